import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from dsp.atrous import B3_SPLINE, atrous, atrous_twin
from dsp.averaging import Averager, RunningAverage, ScaleWeigher, quality_twin
from dsp.errors import SignalError

WINDOW = slice(40, 120)
RESPONSE = 0.3 * np.sin(np.arange(160) * 2 * np.pi / 24) * np.hanning(160)


@given(st.integers(2, 400), st.integers(1, 9), st.integers(0, 99))
def test_atrous_matches_its_twin_and_reconstructs(n, n_scales, seed):
    signal = np.random.default_rng(seed).standard_normal(n)
    scales = atrous(signal, n_scales)
    np.testing.assert_allclose(scales, atrous_twin(signal, n_scales), atol=1e-12)
    np.testing.assert_allclose(scales.sum(axis=0), signal, atol=1e-12)


def test_atrous_smooth_is_that_of_pywavelets_away_from_the_edges():
    signal, low = np.random.default_rng(0).standard_normal(256), np.r_[0, B3_SPLINE]
    theirs = pywt.swt(signal, pywt.Wavelet("b3", filter_bank=[low] * 4), 3)[0][0]
    np.testing.assert_allclose(atrous(signal, 3)[-1][30:-30], theirs[30:-30], atol=1e-12)


@given(st.lists(st.integers(0, 150), max_size=5), st.integers(0, 99))
def test_the_running_average_is_the_batch_average_in_any_pieces(cuts, seed):
    rng = np.random.default_rng(seed)
    sweeps = RESPONSE + rng.standard_normal((150, 160)) * rng.lognormal(0, 1, (150, 1))
    averager = Averager(160, 8000, WINDOW)
    weights = np.concatenate([averager.add(piece) for piece in np.split(sweeps, sorted(cuts))])
    average, quality = quality_twin(*ScaleWeigher(8000).twin(sweeps), WINDOW)
    np.testing.assert_allclose(averager.average(), average, atol=1e-10)
    np.testing.assert_allclose(averager.terms(sweeps, weights).sum(axis=0), average, atol=1e-10)
    assert vars(averager.quality()) == pytest.approx(vars(quality))


def test_pure_noise_has_fsp_near_one_and_the_stated_residual():
    rng, found = np.random.default_rng(1), []
    for _ in range(150):
        averager = Averager(160, 8000, WINDOW)
        averager.add(rng.standard_normal((200, 160)) * rng.lognormal(0, 0.6, (200, 1)))
        quality = averager.quality()
        gap = np.diff(averager.halves(), axis=0)[0, WINDOW] / 2
        found.append((quality.fsp, quality.fmp, (gap**2).mean() / quality.residual_uv**2))
    assert np.mean(found, axis=0) == pytest.approx([1, 1, 1], abs=0.08)


def test_a_burst_in_fine_scales_does_not_cost_the_coarse_ones():
    rng = np.random.default_rng(2)
    sweeps = rng.standard_normal((200, 160))
    sweeps[100::2] += 3 * np.diff(rng.standard_normal((50, 163)), 3)
    weights = Averager(160, 8000, WINDOW).add(sweeps)
    kept = np.median(weights[100::2], axis=0) / np.median(weights[101::2], axis=0)
    assert kept[0] < 0.02
    assert kept[-1] > 5 * kept[0]


def test_flat_sweeps_do_not_take_over_the_average():
    sweeps = RESPONSE + 0.1 * np.random.default_rng(3).standard_normal((400, 160))
    sweeps[200], sweeps[300] = 0, 1e-4 * sweeps[300]
    averager = Averager(160, 8000, WINDOW, lowest_hz=None)
    averager.add(sweeps)
    assert averager.count == 399
    assert np.abs(averager.average() - RESPONSE).max() < 0.03


def test_identical_sweeps_have_no_quality_and_nan_is_refused():
    averager = Averager(160, 8000, WINDOW)
    averager.add(np.tile(RESPONSE, (20, 1)))
    assert averager.quality() is None
    with pytest.raises(SignalError, match="NaN"):
        averager.add(np.full((1, 160), np.nan))


@pytest.mark.parametrize("shape", [(3, 0), (3, 1), (160,), (1, 3, 160)])
def test_the_weigher_refuses_what_is_not_sweeps(shape):
    with pytest.raises(SignalError, match="at least 2 samples"):
        ScaleWeigher(8000).process(np.ones(shape))


@pytest.mark.parametrize("n_samples", [159, 161])
def test_terms_need_sweeps_of_the_same_length(n_samples):
    averager = Averager(160, 8000, WINDOW)
    weights = averager.add(np.tile(RESPONSE, (3, 1)))
    with pytest.raises(SignalError, match="of 160 samples"):
        averager.terms(np.ones((3, n_samples)), weights)


@pytest.mark.parametrize(
    "wrong",
    [
        {"starts": [0, 11]},
        {"starts": [0, -1]},
        {"starts": [0]},
        {"halves": [0, 2]},
        {"halves": [0]},
        {"weights": np.ones((1, 3))},
        {"weights": np.ones((2, 2))},
        {"scales": np.ones((2, 2, 170))},
    ],
)
def test_a_running_average_takes_lists_and_refuses_to_reach_outside_its_arrays(wrong):
    scales = np.random.default_rng(4).standard_normal((2, 3, 170))
    right = {"scales": scales, "weights": np.ones((2, 3)), "starts": [0, 10], "halves": [0, 1]}
    running = RunningAverage(3, 160, WINDOW)
    running.add(**right)
    quality = running.quality()
    with pytest.raises(SignalError, match="3 scales and weights"):
        running.add(**right | wrong)
    assert (running.count, running.quality()) == (2, quality)
    np.testing.assert_allclose(running.halves(), [scales[0, :, :160].sum(0), scales[1, :, 10:].sum(0)])
