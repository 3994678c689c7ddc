import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dsp.denoise.cstd import cstd
from dsp.denoise.quality import snr_db
from dsp.denoise.steady_state import AmplitudeMonitor, SteadyStateFilter, cut_epoch, fit_trend
from dsp.denoise.weights import noise_traces, weighted_average
from tests.support.ablations import without
from tests.support.haghighi import RUNS, TABLE_1, frames_at
from tests.support.signals import coloured, response, white

RATE_HZ, CYCLE = 2400, 60


def mean_snr_db(method, input_db, n_frames, runs=RUNS, **settings):
    cases = (frames_at(seed, input_db, n_frames) for seed in range(runs))
    return np.mean([snr_db(method(frames, **settings), truth) for frames, truth in cases])


@pytest.mark.parametrize("input_db", TABLE_1)
def test_the_averages_are_those_of_table_1(input_db):
    ours = [mean_snr_db(weighted_average, input_db, n_frames) for n_frames in (64, 128)]
    assert_allclose(ours, TABLE_1[input_db][:2], atol=0.25)


@pytest.mark.parametrize(("input_db", "n_frames"), [(-12, 64), (-6, 128)])
@pytest.mark.parametrize("scheme", [1, 2])
@pytest.mark.parametrize("algorithm", ["paper", "halving"])
def test_the_tree_reaches_table_1_and_nothing_is_left_without_it(algorithm, scheme, input_db, n_frames):
    printed_db = TABLE_1[input_db][2 * scheme + (n_frames == 128)]
    settings = {"scheme": scheme, "algorithm": algorithm}
    assert mean_snr_db(cstd, input_db, n_frames, **settings) > printed_db - 0.25  # sampling error, as above
    with without("tree"):
        assert mean_snr_db(cstd, input_db, n_frames, 5, **settings) < 1


@pytest.mark.parametrize(
    ("algorithm", "mechanism", "least_db", "most_db"),
    [
        ("lowpass", "tree", -0.02, 0.02),
        ("paper", "later levels", 0.2, 1),
        ("halving", "later levels", 1, 9),
    ],
)
def test_which_part_earns_the_gain(algorithm, mechanism, least_db, most_db):
    whole_db = mean_snr_db(cstd, -12, 64, 20, algorithm=algorithm)
    with without(mechanism):
        assert least_db < whole_db - mean_snr_db(cstd, -12, 64, 20, algorithm=algorithm) < most_db


@pytest.mark.parametrize("scheme", [1, 2])
def test_the_default_beats_table_1(scheme):
    assert mean_snr_db(cstd, -12, 64, 20, scheme=scheme) > TABLE_1[-12][2 * scheme] + 1
    assert mean_snr_db(cstd, -6, 128, 20, scheme=scheme) > TABLE_1[-6][2 * scheme + 1] + 1


def test_the_papers_algorithm_is_equations_5_to_7():
    frames, _ = frames_at(0, -9, 16)
    frames -= frames.mean(axis=1, keepdims=True)
    bands = [np.pad(frames, ((0, 0), (5, 5)))]
    for _ in range(7):
        bands[:1] = pywt.dwt(bands[0], "bior2.6", "periodization")
    for level in (1, 2, 3, 4):
        bands = [(band + np.roll(band, 2 ** (level - 1), axis=0)) / 2 for band in bands]
        for frame, finest in enumerate(bands[-1]):
            sigma = np.median(np.abs(finest - finest.mean())) / 0.6745
            for x in (band[frame] for band in bands[1:]):
                threshold = np.sqrt(2) ** level * sigma**2 * 2 * np.log(len(x))
                x *= np.roll(x, 1) ** 2 + x**2 + np.roll(x, -1) ** 2 > threshold
    expected = pywt.waverec([band.mean(axis=0) for band in bands], "bior2.6", "periodization")[5:-5]
    assert_allclose(cstd(frames, algorithm="paper", weights=np.ones(16)), expected, atol=1e-12)


@pytest.mark.parametrize("algorithm", ["paper", "halving"])
@pytest.mark.parametrize("n_samples", [118, 119, 256])
def test_noise_is_measured_whatever_the_frame_is_padded_to(algorithm, n_samples):
    noise = white((64, n_samples))
    assert cstd(noise, algorithm=algorithm).std() < 0.75 * noise.mean(axis=0).std()


def test_the_zero_tree_drops_fine_detail_that_has_nothing_above_it():
    burst = np.zeros(118)
    burst[40:72] = 3 * np.hanning(32) * (-1) ** np.arange(32)
    frames = burst + white((64, 118))
    assert snr_db(cstd(frames, 1, scales=3), burst) > 15
    assert np.abs(cstd(frames, 2, scales=3)).max() < 0.5


@pytest.mark.parametrize(("n_frames", "n_samples"), [(4, 256), (100, 255), (37, 150), (2500, 150)])
def test_a_clean_response_of_any_size_passes_unchanged(n_frames, n_samples):
    truth = 500 + response()[:n_samples]
    assert_allclose(cstd(truth + 1e-5 * white((n_frames, n_samples))), truth, atol=1e-4)
    assert_allclose(cstd(np.tile(truth, (n_frames, 1))), truth, atol=1e-6)


@pytest.mark.parametrize("method", [weighted_average, cstd])
def test_bursts_and_dropouts_do_not_spoil_the_result(method):
    frames, truth = frames_at(0, -6, 128)
    spoilt = frames.copy()
    spoilt[10:16] += 100 * white((6, 118))
    spoilt[50:53] = 0
    assert snr_db(method(spoilt), truth) > snr_db(method(frames), truth) - 1.5


def test_sub_averages_are_weighted_by_their_counts():
    rows = white((2, 16))
    assert_allclose(weighted_average(rows, np.array([500, 1500])), 0.25 * rows[0] + 0.75 * rows[1])


@pytest.mark.parametrize("n_rows", [2, 8, 200])
def test_noise_traces_are_as_large_as_the_error_of_the_average(n_rows):
    noise, counts = coloured((n_rows, 4096)), np.ones(n_rows, dtype=int)
    assert noise_traces(noise + 10 * white(4096, 1), counts).std() == pytest.approx(n_rows**-0.5, rel=0.25)


def tone(hz, seconds, amplitude=0.5):
    return amplitude * np.sin(2 * np.pi * hz * np.arange(seconds * RATE_HZ) / RATE_HZ)


@given(st.lists(st.integers(0, RATE_HZ), max_size=6))
def test_chunking_does_not_change_the_filter(cuts):
    eeg, stage = 100 + white(RATE_HZ) ** 3, SteadyStateFilter(RATE_HZ)
    pieces = [stage.process(piece) for piece in np.split(eeg, sorted(cuts))]
    assert_allclose(np.concatenate(pieces), SteadyStateFilter(RATE_HZ).process(eeg), atol=1e-9)


@pytest.mark.parametrize(("hz", "gain"), [(40, 1), (80, 1), (10, 0), (60, 0), (200, 0)])
def test_the_filter_keeps_two_harmonics_whatever_the_offset(hz, gain):
    filtered = SteadyStateFilter(RATE_HZ).process(50_000 + tone(hz, 2))
    assert np.ptp(filtered[RATE_HZ:]) == pytest.approx(gain, abs=0.04)


def test_a_spike_is_clipped_before_it_rings_the_filter():
    eeg = white(4 * RATE_HZ)
    eeg[3 * RATE_HZ] = 1000
    assert np.abs(SteadyStateFilter(RATE_HZ).process(eeg)).max() < 1.5


def readings_of(eeg):
    filtered, monitor, readings = SteadyStateFilter(RATE_HZ).process(eeg), AmplitudeMonitor(), []
    for epoch, start in enumerate(range(RATE_HZ, len(eeg) - 2 * CYCLE, 2 * CYCLE), start=1):
        monitor.add(cut_epoch(filtered, start, CYCLE))
        if epoch == 63:
            assert monitor.read() is None
        if epoch % 64 == 0:
            readings.append(monitor.read())
    return readings


def test_the_amplitude_is_not_biased_by_the_weights():
    readings = readings_of(tone(40, 100) + 4 * white(100 * RATE_HZ))
    assert np.mean([reading.amplitude_uv for reading in readings]) == pytest.approx(1, abs=0.1)
    assert np.mean([reading.average_amplitude_uv for reading in readings]) < 0.85


def test_known_noise_variances_set_rejection_and_weights():
    monitor, wave = AmplitudeMonitor(), np.sin(np.arange(118) * 2 * np.pi / 59)
    for gain, variance in [(1, 1.0)] * 31 + [(6, 4.0)] * 31 + [(50, 1000.0), (50, 0.0)]:
        monitor.add(gain * wave, variance)
    reading = monitor.read()
    assert reading.epochs == 62
    assert_allclose([reading.amplitude_uv, reading.average_amplitude_uv], 2 * 2, rtol=0.05)


def test_pure_noise_reads_as_its_own_floor_and_silence_as_nothing():
    readings = readings_of(4 * white(200 * RATE_HZ))
    amplitude, floor = np.mean([(r.amplitude_uv, r.noise_amplitude_uv) for r in readings], axis=0)
    assert amplitude == pytest.approx(floor, rel=0.2)
    assert readings_of(np.zeros(5 * RATE_HZ)) == [None]


def test_the_trend_follows_a_fall_through_noise():
    times_s = np.arange(300.0)
    truth = 1 - 0.7 / (1 + np.exp((150 - times_s) / 15))
    assert np.std(fit_trend(times_s, truth + 0.1 * white(300)) - truth) < 0.04
    assert_allclose(fit_trend([0, 1], [2, 3]), [2, 3])
