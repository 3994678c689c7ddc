"""Masks, diffusion, shrinkage and the measures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

from dsp.denoise import diffusion, masks, quality
from dsp.denoise.diffusion import diffuse_image, diffuse_trace
from dsp.denoise.quality import snr_db
from dsp.denoise.shrinkage import shrink
from tests.support.signals import RATE_HZ, TIME_MS, WAVE_V_MS, coloured, drifting, response, white

METHODS = {
    "gaussian": lambda trace, **noise: masks.enhance(trace, RATE_HZ, **noise),
    "binary": lambda trace, **noise: masks.enhance(trace, RATE_HZ, mask="binary", **noise),
    "diffusion": diffuse_trace,
    "hard": shrink,
    "soft": lambda trace, **noise: shrink(trace, rule="soft", **noise),
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@each_method
def test_white_noise_is_lowered_and_wave_v_stays_put(method):
    results = np.array([method(response() + 0.04 * row) for row in white((20, 256))])
    truths = np.broadcast_to(response(), results.shape)
    assert snr_db(results, truths) > snr_db(truths + 0.04, truths) + 2
    assert TIME_MS[results.mean(axis=0).argmax()] == pytest.approx(WAVE_V_MS, abs=0.07)


@each_method
def test_known_coloured_noise_is_lowered(method):
    noise = 0.06 * coloured((36, 256))
    results = np.array([method(response() + row, noise=noise[20:]) for row in noise[:20]])
    assert np.std(results - response()) < 0.85 * 0.06


@each_method
def test_a_clean_trace_is_hardly_touched_when_the_noise_is_known(method):
    noise = 1e-4 * white((2, 256))
    assert snr_db(method(response() + noise[0], noise=noise[1]), response()) > 30


@each_method
def test_unit_sign_and_offset_do_not_matter(method):
    trace = response() + 0.04 * white(256)
    assert_allclose((method(5e-6 - 1e-6 * trace) - 5e-6) / -1e-6, method(trace), atol=1e-6)


@each_method
@pytest.mark.parametrize("n_samples", [8, 17, 255, 1601])
def test_pure_noise_of_any_length_only_shrinks(method, n_samples):
    noise = white(n_samples)
    result = method(noise)
    assert result.shape == noise.shape
    assert result.std() < noise.std()


def test_the_variance_check_is_the_papers():
    row, k = white(60) * np.repeat([1, 5], 30), 4
    before, after = (np.array([row[n + a : n + a + k].var() for n in range(k, 60 - k)]) for a in (-k, 1))
    expected = np.abs(before - after) >= 0.5 * before
    assert 0 < expected.sum() < len(expected)
    assert (masks.variance_changes(row, k, 0.5)[k:-k] == expected).all()


def test_the_gaussian_mask_peaks_at_one_on_each_edge():
    mask = masks.gaussian_mask(np.isin(np.arange(40), (10, 30)), 2.0)
    assert_allclose(mask[[10, 30, 12, 26]], [1, 1, np.exp(-0.5), np.exp(-2)])
    assert not masks.gaussian_mask(np.zeros(9, dtype=bool), 2.0).any()


def test_the_masked_band_is_the_same_at_any_rate_and_lower_for_middle_latencies():
    assert [masks.masked_scales(rate, rate // 50) for rate in (8000, 16_000, 32_000)] == [3, 4, 5]
    assert masks.masked_scales(16_000, 1600) == 6


def test_diffusion_with_no_edges_is_a_gaussian_blur():
    trace = white(200)
    assert_allclose(diffuse_trace(trace, 1e9, steps=32), gaussian_filter1d(trace, 4), atol=0.01)


def test_diffusion_keeps_a_step_the_mean_and_the_range_at_the_largest_time_step():
    trace = np.repeat([0.0, 10.0], 50) + 0.1 * white(100)
    result = diffuse_trace(trace, steps=100, time_step=0.5)
    assert result[50] - result[49] > 9
    assert result.mean() == pytest.approx(trace.mean())
    assert trace.min() <= result.min() and result.max() <= trace.max()


def test_diffusion_of_an_image_recovers_sweeps_and_blocks_do_not_show(monkeypatch):
    image, truth, _ = drifting()
    assert quality.correlation(diffuse_image(image), truth).mean() > 0.97
    whole = diffuse_image(image, steps=3)
    monkeypatch.setattr(diffusion, "_BLOCK_VALUES", 1)
    assert_allclose(diffuse_image(image, steps=3), whole, atol=1e-14)


def test_measures_against_worked_values():
    wave = np.array([1.0, -1] * 4)
    assert quality.residual_noise([wave, 3 * wave]) == pytest.approx(8)
    assert quality.reproducibility([wave, -wave, wave, -2 * wave]) == pytest.approx(-1)
    assert quality.mse(wave + 0.1, wave) == pytest.approx(0.01)
    assert snr_db(wave + 0.1, wave) == pytest.approx(20)
    assert quality.psnr_db(wave + 0.1, wave, peak=255) == pytest.approx(68.13, abs=0.01)
    assert snr_db(wave, wave) == np.inf
