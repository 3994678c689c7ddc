import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from dsp.errors import SignalError
from dsp.stream import front, mains
from dsp.stream.bandpass import BandPass, design
from dsp.stream.conditioning import is_flat
from dsp.stream.frames import GOOD, LEAD_OFF, LOST, FlagHistory, Framer, History
from dsp.stream.loopback import upsample
from dsp.stream.low_spectra import LowSpectra
from tests.support.twins.stream import resample_twin, subtract_twin

CUTS = st.lists(st.integers(0, 1000), max_size=8).map(sorted)


@given(CUTS, st.sampled_from([1, 2]))
def test_bandpass_is_sosfilt_in_any_pieces(cuts, stride):
    values = 5000 + np.random.default_rng(0).standard_normal(1000)
    bandpass = BandPass(16_000, 30, 1500, stride)
    pieces = [bandpass.process(piece) for piece in np.split(values, cuts)]
    whole = signal.sosfilt(design(16_000, 30, 1500), values - values[0])
    np.testing.assert_allclose(np.concatenate(pieces), whole[::stride], atol=1e-9)


def test_undoing_the_phase_puts_a_peak_back():
    bump = np.exp(-0.5 * ((np.arange(480) - 300) / 8) ** 2)
    bandpass = BandPass(16_000, 30, 1500, 2)
    filtered = bandpass.process(bump)
    assert filtered.argmax() > 150
    assert (filtered @ bandpass.phase_correction(240, 8000)).argmax() == 150


@given(CUTS, st.integers(1, 700), st.integers(1, 250))
def test_frames_hold_every_sample_in_its_place(cuts, gap_at, n_lost):
    counts = np.arange(2000, dtype=np.int32).reshape(-1, 2)
    framer, seen, marks, lost, gaps = Framer(100), [], [], 0, 0
    for part in np.split(np.arange(1000), sorted([*cuts, gap_at, gap_at + n_lost])):
        if len(part) and not gap_at <= part[0] < gap_at + n_lost:
            for frame in framer.process(int(part[0]), counts[part], lead_off=part[0] > gap_at):
                assert frame.first_sample == 100 * len(seen)
                assert frame.marked == frame.marks.any()
                assert (frame.lost is None) == (LOST not in frame.marks)
                seen.append(frame.counts.copy())
                marks.append(frame.marks.copy())
                lost, gaps = lost + frame.lost_samples, gaps + frame.gaps
    counts[gap_at : gap_at + n_lost] = counts[gap_at - 1]
    np.testing.assert_array_equal(np.concatenate(seen), counts)
    expected = np.repeat([GOOD, LOST, LEAD_OFF], [gap_at, n_lost, 1000 - gap_at - n_lost])
    np.testing.assert_array_equal(np.concatenate(marks), expected)
    assert (lost, gaps) == (n_lost, 1)


def test_samples_that_go_back_in_time_are_refused():
    framer, counts = Framer(100), np.zeros((10, 2), np.int32)
    list(framer.process(0, counts))
    with pytest.raises(SignalError, match="back in time"):
        list(framer.process(5, counts))


@given(st.integers(1, 20), st.integers(0, 30))
def test_history_keeps_the_latest_values(step, n_steps):
    history, n = History(20, step), step * n_steps
    for values in np.arange(n).reshape(n_steps, step):
        history.extend(values)
    assert history.first_sample == n - 20
    np.testing.assert_array_equal(history.values, np.maximum(np.arange(n - 20, n), 0))


@given(st.integers(1, 20), st.lists(st.sampled_from([None, None, None, 0, 1]), max_size=30))
def test_flags_are_kept_whether_or_not_they_are_written(step, pieces):
    history, flags = FlagHistory(20, step), [True] * 20
    for flag in pieces:
        history.mark(None if flag is None else np.full(step, bool(flag)))
        flags += [bool(flag)] * step
        assert history.values.tolist() == flags[-20:] and history.first_sample == len(flags) - 40
        assert not (history.clear and any(flags[-20:]))


@given(st.floats(2.5, 100), st.floats(0.975, 1.025) | st.just(1.0))
def test_resampling_matches_its_twin_and_refuses_bad_samples(start, step):
    eeg, bad = np.random.default_rng(0).standard_normal(600), np.arange(1200) == 900
    slots, peaks = np.zeros((2, 200)), np.zeros(2)
    front._resample(eeg, bad, 2 * np.array([start, start + 280]) - 7, 7.0, step, slots, peaks)
    np.testing.assert_allclose(slots[0], resample_twin(eeg, start, step, 200), atol=1e-9)
    assert peaks.tolist() == [np.abs(slots[0]).max(), np.inf]


def cancel(eeg, n_bad=0):
    canceller, bad = mains.MainsCanceller(8000), np.arange(2048) < n_bad
    cleaned = [canceller.process(frame, bad) for frame in eeg.reshape(-1, 1024)]
    return np.concatenate(cleaned), canceller


@pytest.mark.parametrize(("hum_hz", "drift_hz_per_s"), [(50, 0), (60, 0), (50.3, 0), (59.7, 0.02)])
def test_hum_is_cancelled(hum_hz, drift_hz_per_s):
    noise, time_s = 2 * np.random.default_rng(1).standard_normal(102_400), np.arange(102_400) / 8000
    phase = 2 * np.pi * (hum_hz + drift_hz_per_s * time_s / 2) * time_s
    hum = sum(5 / k * np.sin(k * phase + k) for k in (1, 3, 5, 7, 11))
    cleaned, canceller = cancel(noise + hum)
    assert (cleaned - noise)[-50_000:].std() < 0.08 * hum.std()
    assert canceller.hum() == pytest.approx((hum_hz + drift_hz_per_s * 12.8, hum.std()), abs=0.15)


def test_noise_without_hum_is_left_alone():
    noise = 2 * np.random.default_rng(2).standard_normal(102_400)
    assert (cancel(noise)[0] - noise)[8000:].std() < 0.03 * noise.std()


def test_mains_kernels_match_plain_numpy(monkeypatch):
    rng = np.random.default_rng(3)
    eeg = rng.standard_normal(10_240) + 4 * np.sin(2 * np.pi * 50.1 * np.arange(10_240) / 8000)
    compiled = cancel(eeg, 301)[0]
    monkeypatch.setattr(mains, "_subtract", subtract_twin)
    monkeypatch.setattr(mains, "_learn", mains._learn.py_func)
    np.testing.assert_allclose(compiled, cancel(eeg, 301)[0], atol=1e-4)


@pytest.mark.parametrize(
    ("rate_hz", "band_hz"), [(8000, (30, 1500)), (48_000, (1, 200)), (8000, (150, 3000))]
)
def test_the_design_is_scipys_butterworth(rate_hz, band_hz):
    high = signal.butter(2, band_hz[0], "highpass", fs=rate_hz, output="sos")
    low = signal.butter(4, band_hz[1], "lowpass", fs=rate_hz, output="sos")
    frequency_hz = np.linspace(0.5, 3900, 200)
    expected = signal.sosfreqz(np.vstack([high, low]), frequency_hz, fs=rate_hz)[1]
    np.testing.assert_allclose(BandPass(rate_hz, *band_hz).response(frequency_hz), expected, rtol=1e-7)


@given(st.integers(1, 300), st.integers(2, 16))
def test_upsampling_is_scipys(n, factor):
    values = np.random.default_rng(n).normal(size=n)
    np.testing.assert_allclose(upsample(values, factor), signal.resample_poly(values, factor, 1), atol=1e-12)


@given(st.sampled_from([1080, 2700, 3375]), st.floats(0.01, 0.14))
def test_low_spectra_are_the_start_of_the_whole_transform(n, highest):
    rows, n_bins = np.random.default_rng(n).standard_normal((4, n), np.float32), int(highest * n)
    rows[:, -56:] = 0
    whole = np.fft.rfft(rows.astype(float), norm="forward")
    found = LowSpectra(n, n_bins).transform(rows)
    np.testing.assert_allclose(found, whole[:, :n_bins], rtol=0, atol=1e-4 * whole.std())


@given(st.floats(0.1, 0.2))
def test_a_frame_is_flat_below_a_limit_of_its_rms(size_uv):
    eeg_uv = size_uv * np.random.default_rng(0).standard_normal(1024)
    assert is_flat(eeg_uv) == (np.sqrt(np.mean(eeg_uv**2)) < 0.15)
