import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import uniform_filter1d

from dsp.denoise import nlm as module
from dsp.denoise.nlm import default_strength, nlm, nlm_twin
from dsp.denoise.quality import correlation, reproducibility, residual_noise
from dsp.denoise.tracking import track_wave
from tests.support.environment import ROOT
from tests.support.signals import TIME_MS, WAVE_V_MS, coloured, drifting, response, white


def assert_equals_equations(image, strength, tolerance=1e-5, **shape):
    error = nlm(image, strength, **shape) - nlm_twin(image, strength, **shape)
    assert np.abs(error).max() < tolerance * np.ptp(image)


def ridges(shape, seed=0):
    return white(shape, seed) + 2 * np.sin(np.arange(shape[1]) / 3)


@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"search": (21, 21)},
        {"search": (201, 201)},  # the whole image, as equation 1 is written
        {"sigma": (0.5, 5.0)},
        {"patch": (1, 41), "sigma": (1.0, 12.0), "search": (1, 9)},  # wider than two vectors
    ],
)
def test_equals_equations_1_and_2(shape):
    assert_equals_equations(ridges((26, 45)), 2.0, **shape)


@given(st.integers(8, 30), st.integers(8, 50), st.integers(1, 9), st.integers(0, 9), st.floats(-2, 2))
def test_equals_the_equations_for_any_size_search_and_strength(rows, columns, down, along, exponent):
    assert_equals_equations(ridges((rows, columns), rows), 10**exponent, search=(2 * down + 1, 2 * along + 1))


@pytest.fixture
def forget_kernel():
    module._working_kernel.cache_clear()
    yield
    module._working_kernel.cache_clear()


def test_the_fast_kernel_is_the_one_in_use(forget_kernel, recwarn):
    nlm(ridges((12, 16)))
    assert not [warning for warning in recwarn if "did not build" in str(warning.message)]


@pytest.mark.parametrize("failure", ["import", "build"])
def test_the_plain_kernel_takes_over_when_the_fast_one_fails(failure, forget_kernel, monkeypatch):
    if failure == "import":
        monkeypatch.setitem(sys.modules, "dsp.denoise._nlm_kernel", None)
    else:
        monkeypatch.setattr("dsp.denoise._nlm_kernel.nlm_kernel", njit(lambda *tile: tile.no_such_member))
    monkeypatch.setattr(module, "_TILE", (9, 20))
    with pytest.warns(UserWarning, match="did not build") as caught:
        for shape, search in (((26, 45), (61, 7)), ((8, 8), (201, 201)), ((20, 33), (1, 21))):
            assert_equals_equations(ridges(shape), 2.0, search=search)
    assert len(caught) == 1


def test_tile_seams_do_not_show(monkeypatch):
    monkeypatch.setattr(module, "_TILE", (9, 20))
    assert_equals_equations(ridges((40, 70)), 2.0, search=(21, 21))


@pytest.mark.parametrize("features", ["+avx,+avx2,+fma", ""])
def test_narrower_vectors_give_the_same_answer(features, tmp_path):
    from llvmlite.binding import get_host_cpu_features

    if features and not get_host_cpu_features().get("avx2"):
        pytest.skip("this processor has no AVX2")
    script = (
        "import numpy as np; from dsp.denoise.nlm import nlm, nlm_twin;"
        "from dsp.denoise._nlm_kernel import LANES;"
        "x = np.random.default_rng(0).normal(size=(20, 37)); s = {'sigma': (2.0, 2.0)};"
        "print(LANES, np.abs(nlm(x, 2.0, **s) - nlm_twin(x, 2.0, **s)).max())"
    )
    numba = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output(
        [sys.executable, "-W", "error::UserWarning", "-c", script], env=os.environ | numba, cwd=ROOT
    )
    lanes, error = map(float, printed.split())
    assert lanes == (8 if features else 4)
    assert error < 1e-5


@pytest.mark.parametrize("height", [30, 1e3, 1e4, 1e6])
def test_an_artefact_costs_no_accuracy(height):
    image = ridges((24, 40))
    image[10, 20] += height
    assert_equals_equations(image, 2.0, tolerance=1e-4)


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (1, 3e5)])
def test_unit_and_offset_do_not_matter(scale, offset):
    image = ridges((30, 40))
    assert_allclose((nlm(scale * image + offset) - offset) / scale, nlm(image), atol=1e-4)


def test_limits_of_strength():
    image = ridges((12, 16))
    assert_allclose(nlm(image, 1e-300), image, atol=1e-5)
    assert_allclose(nlm(image, 1e30, search=201), image.mean(), atol=1e-5)


def test_threads_layout_and_type_do_not_change_the_answer():
    image, seen = np.round(100 * ridges((400, 40))), []
    expected = nlm(image, threads=1)
    assert_array_equal(nlm(image, threads=3, progress=lambda *done: seen.append(done)), expected)
    assert seen == [(1, 3), (2, 3), (3, 3)]
    assert_array_equal(nlm(np.asfortranarray(image.astype(np.int16))), expected)
    assert nlm(image.astype(np.float32)).dtype == np.float32


def test_working_memory_does_not_grow_with_sweeps():
    def working_bytes(n_sweeps):
        image = white((n_sweeps, 128)).astype(np.float32)
        tracemalloc.start()
        result = nlm(image, search=3, threads=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - result.nbytes

    working_bytes(8)  # loads the kernel
    assert working_bytes(16_000) < working_bytes(1600) + 200_000


@pytest.mark.parametrize("noise", [white, coloured])
def test_strength_follows_the_noise_and_not_the_response_or_artefacts(noise):
    image = 100 * response() + 3 * noise((400, 256))
    image[::20] *= 50
    assert default_strength(image) == pytest.approx(2 * 3**2, rel=0.1)


@pytest.mark.parametrize("noise", [white, coloured])
def test_sweeps_at_snr_1_are_recovered_and_a_drift_is_followed(noise):
    image, truth, latency_ms = drifting(noise=noise)
    denoised = nlm(image)
    assert correlation(denoised, truth).mean() > 0.98
    track = track_wave(denoised, TIME_MS, WAVE_V_MS)
    assert np.sqrt(np.mean((track.latency_ms - latency_ms) ** 2)) < 0.06
    assert np.median(track.amplitude_uv) == pytest.approx(np.ptp(response()), rel=0.15)
    assert residual_noise(denoised) < 0.3 * residual_noise(image)


def test_a_jump_is_kept_sharper_than_by_a_moving_average():
    truth = response(TIME_MS - (np.arange(200) // 50 % 2 - 0.5)[:, None])
    image = truth + truth.std() * white(truth.shape)
    best_moving = min(np.mean((uniform_filter1d(image, n, axis=0) - truth) ** 2) for n in (5, 11, 21, 61))
    assert np.mean((nlm(image) - truth) ** 2) < 0.7 * best_moving


def test_pure_noise_comes_out_reproducible_which_is_why_it_never_decides():
    noise = white((200, 256))
    assert abs(reproducibility(noise)) < 0.2 < 0.5 < reproducibility(nlm(noise))


def test_tracking_resolves_fractions_of_a_sample_and_admits_no_peak():
    shifts_ms = np.array([-0.41, 0.02, 0.33])
    image = np.vstack([response(TIME_MS - shifts_ms[:, None]), TIME_MS])
    track = track_wave(image, TIME_MS, WAVE_V_MS, smoothing_ms=0)
    assert_allclose(track.latency_ms, [*(WAVE_V_MS + shifts_ms), np.nan], atol=0.01)
    assert_allclose(track.amplitude_uv, [0.45, 0.45, 0.45, np.nan], atol=0.005)
