import numpy as np
import pytest

from dsp.denoise.cstd import cstd
from dsp.denoise.diffusion import diffuse_image, diffuse_trace
from dsp.denoise.masks import enhance
from dsp.denoise.nlm import nlm
from dsp.denoise.quality import mse, psnr_db
from dsp.denoise.shrinkage import shrink
from dsp.denoise.steady_state import AmplitudeMonitor, SteadyStateFilter, cut_epoch, fit_trend
from dsp.errors import SignalError
from tests.support.signals import white

IMAGE = white((16, 64))
TRACE = IMAGE[0]
ON_IMAGES = [nlm, cstd, diffuse_image]
ON_TRACES = [lambda trace: enhance(trace, 16_000), diffuse_trace, shrink]


@pytest.mark.parametrize(
    ("method", "good"), [(m, IMAGE) for m in ON_IMAGES] + [(m, TRACE) for m in ON_TRACES]
)
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: np.where(np.arange(64) == 4, np.nan, x), "NaN.*sample 5"),
        (lambda x: np.where(np.arange(64) == 4, -np.inf, x), "infinite"),
        (lambda x: 0 * x + 3, "flat"),
        (lambda x: x[..., :5], "too few samples"),
        (lambda x: x[..., :0], "too few samples"),
        (lambda x: x[None, None], "shape"),
        (lambda x: x * 1j, "real numbers"),
        (lambda x: x * 1e200, "check the unit"),
    ],
)
def test_bad_data(method, good, spoil, message):
    with pytest.raises(SignalError, match=message):
        method(spoil(good))


@pytest.mark.parametrize("method", ON_IMAGES)
@pytest.mark.parametrize("sweeps", [IMAGE[:0], IMAGE[:1], TRACE])
def test_too_few_sweeps(method, sweeps):
    with pytest.raises(SignalError, match="too few sweeps"):
        method(sweeps)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nlm(IMAGE, 0), "λ"),
        (lambda: nlm(IMAGE, np.nan), "λ"),
        (lambda: nlm(IMAGE, patch=14), "odd"),
        (lambda: nlm(IMAGE, patch=7.0), "whole number"),
        (lambda: nlm(IMAGE, search=(1001, 3)), "1 to 201"),
        (lambda: nlm(IMAGE, search=1), "nothing to average"),
        (lambda: nlm(IMAGE, sigma=(5, -1)), "σ"),
        (lambda: nlm(IMAGE, sigma=5), "two numbers"),
        (lambda: nlm(IMAGE, threads=0), "threads"),
        (lambda: nlm(np.tile(TRACE, (16, 1))), "identical"),
        (lambda: nlm([[1, 2], [3]]), "equal length"),
        (lambda: cstd(IMAGE, 3), "scheme"),
        (lambda: cstd(IMAGE, algorithm="best"), "algorithm.*lowpass, paper, halving"),
        (lambda: cstd(IMAGE, scales=12), "scales"),
        (lambda: cstd(IMAGE, wavelet="morl"), "unknown wavelet"),
        (lambda: cstd(IMAGE * (np.arange(16) < 2)[:, None]), "too few sweeps"),
        (lambda: diffuse_trace(TRACE, time_step=1), "unstable.*0.5"),
        (lambda: diffuse_image(IMAGE, time_step=0.3), "unstable.*0.25"),
        (lambda: diffuse_image(IMAGE, steps=10**9), "steps"),
        (lambda: diffuse_trace(TRACE, -1), "γ"),
        (lambda: enhance(TRACE, 0), "sample rate"),
        (lambda: enhance(TRACE, 16_000, mask="round"), "mask"),
        (lambda: enhance(TRACE, 16_000, noise=TRACE[1:]), "as long as"),
        (lambda: shrink(TRACE, scales=0), "scales"),
        (lambda: shrink(TRACE, rule="firm"), "rule"),
        (lambda: mse(TRACE, IMAGE), "shape"),
        (lambda: psnr_db(TRACE, TRACE, 0), "peak"),
        (lambda: SteadyStateFilter(2400, 1000), "modulation"),
        (lambda: AmplitudeMonitor(window=2), "window"),
        (lambda: cut_epoch(TRACE, 10, 60), "outside"),
        (lambda: fit_trend([1, 1], [2, 3]), "increase"),
    ],
)
def test_impossible_parameter(call, message):
    with pytest.raises(SignalError, match=message):
        call()
