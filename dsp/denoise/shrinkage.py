"""Wavelet shrinkage of one trace: the method that Abdullah and Ekal (2014) set against diffusion.

The paper gives no wavelet or threshold, so those are ours. It takes nine scales, and our default is five.
"""

import math

import numpy as np
import pywt
from numpy.typing import ArrayLike

from dsp.denoise.checks import as_noise, as_trace, check_choice, check_count
from dsp.denoise.quality import robust_deviation
from dsp.errors import SignalError
from dsp.types import Floats

RULES = ("hard", "soft")
_DEFAULT_SCALES = 5


def find_wavelet(name: str) -> pywt.Wavelet:
    if name not in pywt.wavelist(kind="discrete"):
        raise SignalError(f"unknown wavelet {name!r}: use a PyWavelets name such as sym8, db4 or bior4.4")
    return pywt.Wavelet(name)


def shrink(
    trace: ArrayLike,
    *,
    noise: ArrayLike | None = None,
    rule: str = "hard",
    wavelet: str = "sym4",
    scales: int | None = None,
) -> Floats:
    """The trace with wavelet coefficients under σ √(2 ln m) removed ("hard") or all shrunk by it ("soft").

    `noise`, traces of noise alone at the same level (one a row), gives each scale its own σ. Without it the
    noise is taken to be white and σ comes from the finest scale, which filtered EEG leaves almost empty.
    m is n log2(n) at the finest scale, where a stray survivor is a spike, and a quarter of that at each next.
    The transform is undecimated, so a latency does not depend on the wavelet grid. Ends are mirrored.
    """
    trace = as_trace(trace, "wavelet shrinkage")
    check_choice("the rule", rule, RULES)
    basis, n = find_wavelet(wavelet), len(trace)
    scales = min(_DEFAULT_SCALES, n.bit_length() - 2) if scales is None else scales
    check_count("the number of scales", scales, 1, n.bit_length())

    def details_of(values: Floats) -> list[Floats]:
        """The smooth, then the details from the coarsest."""
        margin = n + -(2 * n) % 2**scales
        ends = [(0, 0)] * (values.ndim - 1) + [(n // 2, margin - n // 2)]
        return list(pywt.swt(np.pad(values, ends, mode="symmetric"), basis, scales, trim_approx=True))

    smooth, *details = details_of(trace)
    if noise is None:
        deviations = [robust_deviation(details[-1])] * scales
    else:
        deviations = [float(np.sqrt(np.mean(detail**2))) for detail in details_of(as_noise(noise, trace))[1:]]

    for scale, detail, deviation in zip(range(scales, 0, -1), details, deviations, strict=True):
        threshold = _threshold(deviation, n * math.log2(n) / 4 ** (scale - 1))
        kept = np.abs(detail) > threshold
        detail[:] = kept * (detail - np.sign(detail) * threshold * (rule == "soft"))
    return pywt.iswt([smooth, *details], basis)[n // 2 :][:n]


def _threshold(deviation: float, n_values: float) -> float:
    """About the largest of `n_values` Gaussian values: Donoho and Johnstone's universal threshold."""
    return deviation * math.sqrt(2 * math.log(max(2, n_values)))
