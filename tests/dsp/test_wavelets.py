import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from dsp import afw, dualtree
from dsp.errors import SignalError
from dsp.presence.subaverages import interval, spans, subaverages
from tests.support import made

WINDOW = slice(48, 208)


@given(n_samples=st.integers(2, 400), n_levels=st.integers(1, 9))
def test_the_dual_tree_reconstructs(n_samples, n_levels):
    rows = np.random.default_rng(n_samples).normal(size=(2, n_samples))
    assert_allclose(dualtree.inverse(dualtree.forward(rows, n_levels)), rows, atol=1e-9)


def test_the_filters_are_orthonormal_and_half_a_sample_apart():
    first, second = dualtree.hilbert_pair()
    for taps in (first, second):
        assert_allclose(np.correlate(taps, taps, "full")[len(taps) - 1 :: 2], np.eye(7)[0], atol=1e-9)
    passband = np.linspace(0.1, 1.5, 10)
    delay = (
        np.angle(signal.freqz(first, worN=passband)[1] / signal.freqz(second, worN=passband)[1]) / passband
    )
    assert_allclose(delay, 0.5, atol=0.02)


def test_a_shift_hardly_changes_the_energy_of_a_level():
    impulses = np.eye(1024)[500:532]
    ours = [np.sum(np.abs(band) ** 2, axis=1) for band in dualtree.forward(impulses, 5).bands[1:5]]
    plain = [np.sum(band**2, axis=1) for band in pywt.wavedec(impulses, "sym7", "periodization", 5)[1:5]]
    ripple, plain_ripple = (np.ptp(energy, axis=1) / np.mean(energy, axis=1) for energy in (ours, plain))
    assert ripple.max() < 0.2
    assert ripple.max() < plain_ripple.min() / 4


@pytest.mark.parametrize("kind", ["white", "pink"])
def test_the_filter_takes_3_db_off_the_error_of_768_sweeps(kind):
    rng, truth, errors = np.random.default_rng(0), made.response(), np.zeros(2)
    for _ in range(12):
        sweeps = made.noise(kind, rng, 768) + truth
        errors += np.mean(
            (np.array([sweeps.mean(axis=0), afw.afw(sweeps, made.RATE_HZ)]) - truth) ** 2, axis=1
        )
    assert 10 * np.log10(errors[0] / errors[1]) >= 3


def test_it_does_so_for_the_real_response(real_data):
    truth = np.load(real_data / "human-p3-35db-response.npy")
    rng, errors = np.random.default_rng(0), np.zeros(2)
    for _ in range(20):
        noise = made.noise("pink", rng, 768, 256) + made.noise("white", rng, 768, 256)
        sweeps = truth + noise / np.sqrt(2)
        estimates = np.array([sweeps.mean(axis=0), afw.afw(sweeps, made.RATE_HZ)])
        errors += np.mean((estimates - truth) ** 2, axis=1)
    assert 10 * np.log10(errors[0] / errors[1]) >= 3


def test_a_clear_response_comes_through_unchanged():
    truth = made.response()
    sweeps = truth + 0.01 * made.noise("white", np.random.default_rng(1), 64)
    assert_allclose(afw.afw(sweeps, made.RATE_HZ), truth, atol=0.005)


def test_the_fitted_filter_is_linear_and_has_no_unit():
    sweeps = made.response() + made.noise("white", np.random.default_rng(2), 100)
    fitted = afw.fit(sweeps, made.RATE_HZ)
    assert_allclose(fitted.apply(sweeps).mean(axis=0), fitted.apply(sweeps.mean(axis=0)), atol=1e-9)
    assert_allclose(afw.afw(1e-6 * sweeps, made.RATE_HZ), 1e-6 * fitted.average_uv, atol=1e-14)


def test_fsp_rises_on_noise_too_which_is_why_it_decides_nothing():
    rng = np.random.default_rng(3)
    pairs = [afw.fsp_before_after(made.noise("white", rng, 256), made.RATE_HZ, WINDOW) for _ in range(8)]
    before, after = np.mean(pairs, axis=0)
    assert before == pytest.approx(1, abs=0.2)
    assert after > 1.3 * before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda x: (x[:7], 16000), "too few sweeps"),
        (lambda x: (x * (np.arange(20) < 5)[:, None], 16000), "too few sweeps"),
        (lambda x: (x * np.nan, 16000), "NaN"),
        (lambda x: (x * 0, 16000), "flat"),
        (lambda x: (x[0], 16000), "shape"),
        (lambda x: (x, 0), "sample rate"),
        (lambda x: (x, 16000, np.zeros(20)), "count"),
    ],
)
def test_the_filter_names_bad_input(change, cause):
    with pytest.raises(SignalError, match=cause):
        afw.afw(*change(np.random.default_rng(4).normal(size=(20, 64))))


def test_sub_averages_hold_768_sweeps_and_overlap_by_half():
    assert spans(1920) == [slice(start, start + 768) for start in (0, 384, 768, 1152)]
    assert spans(400) == [slice(0, 200), slice(100, 300), slice(200, 400)]
    assert spans(18, 500) == [slice(0, 8), slice(4, 12), slice(8, 16)]
    assert spans(15) == []
    long = spans(200_000)
    assert (len(long), long[0].start) == (32, 0)
    assert long[-1].stop > 199_600


def test_intervals_follow_a_drifting_wave_and_leave_out_a_noisy_stretch():
    rng = np.random.default_rng(5)
    latencies_ms = np.linspace(8.0, 8.8, 3072)
    sweeps = np.array([made.response(wave_v_ms=ms) for ms in latencies_ms]) + 0.3 * made.noise(
        "white", rng, 3072
    )
    sweeps[2304:] = 20 * made.noise("white", rng, 768)
    found = subaverages(sweeps, made.TIME_MS, WINDOW, "newborn", 35)
    assert [sub.peaks is not None for sub in found] == [True] * 6 + [False]
    expected_ms = [8.1, 8.2, 8.3, 8.4, 8.5, 8.55]
    spread = interval(found, "V")
    assert spread.subaverages == 6
    assert spread.mean_ms == pytest.approx(np.mean(expected_ms), abs=0.04)
    assert spread.two_sigma_ms == pytest.approx(2 * np.std(expected_ms, ddof=1), abs=0.1)
    assert interval(found[:1], "V") is None
