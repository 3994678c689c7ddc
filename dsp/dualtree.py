"""The dual-tree complex wavelet transform: two orthonormal transforms whose wavelets are a Hilbert pair.

The filters are designed here, by Selesnick's common-factor method (IEEE Trans. Signal Processing 50(5),
2002). A coefficient's magnitude hardly changes when the signal shifts, and its phase tells the shift.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pywt
from numpy.typing import NDArray

from dsp.errors import SignalError
from dsp.types import Floats

Complexes = NDArray[np.complex128]

VANISHING_MOMENTS = 5
ALLPASS_ORDER = 2
MAX_LEVELS = 14


@dataclass(frozen=True)
class DualTree:
    bands: list[Complexes]
    """Details from finest to coarsest, then the final smooth. Time is the last axis."""
    n_samples: int


def forward(signal: Floats, n_levels: int) -> DualTree:
    """Transform along the last axis. Both ends are mirrored, so the bands span more than the signal."""
    signal = np.asarray(signal, dtype=np.float64)
    if signal.ndim == 0 or signal.shape[-1] < 2:
        raise SignalError("the dual-tree transform needs at least 2 samples")
    if not 1 <= n_levels <= MAX_LEVELS:
        raise SignalError(f"the number of levels must be from 1 to {MAX_LEVELS}, not {n_levels}")
    n_samples = signal.shape[-1]
    padded = np.pad(signal, [(0, 0)] * (signal.ndim - 1) + [_margins(n_samples, n_levels)], "symmetric")
    trees = []
    for delay, wavelets in enumerate(_trees(n_levels)):
        smooth, bands = np.roll(padded, delay, axis=-1), []
        for wavelet in wavelets:
            smooth, detail = pywt.dwt(smooth, wavelet, "periodization")
            bands.append(detail)
        trees.append([*bands, smooth])
    return DualTree([(a + 1j * b) / math.sqrt(2) for a, b in zip(*trees, strict=True)], n_samples)


def inverse(tree: DualTree) -> Floats:
    """The mean of both trees' reconstructions."""
    n_levels = len(tree.bands) - 1
    signals = []
    for delay, wavelets in enumerate(_trees(n_levels)):
        *details, smooth = (band.imag if delay else band.real for band in tree.bands)
        for wavelet, detail in zip(wavelets[::-1], details[::-1], strict=True):
            smooth = pywt.idwt(smooth, detail, wavelet, "periodization")
        signals.append(np.roll(smooth, -delay, axis=-1))
    before, _ = _margins(tree.n_samples, n_levels)
    return (signals[0] + signals[1])[..., before : before + tree.n_samples] / math.sqrt(2)


@cache
def hilbert_pair() -> tuple[Floats, Floats]:
    """Two orthonormal low-pass filters, the second half a sample later than the first."""
    order = ALLPASS_ORDER
    steps = [(order - n) * (order - n - 0.5) / ((n + 1) * (n + 1.5)) for n in range(order)]
    allpass = np.cumprod([1.0, *steps])  # Thiran's denominator for a delay of half a sample
    zeros = np.poly(-np.ones(VANISHING_MOMENTS))
    known = np.convolve(np.convolve(zeros, zeros), np.convolve(allpass, allpass[::-1]))
    # Orthonormality: known * rest must be a half-band filter, zero at every even lag but the middle.
    n = len(known) - 2
    products = np.array([np.convolve(known, unit) for unit in np.eye(n)]).T[1::2]
    roots = np.roots(np.linalg.solve(products, np.eye(n)[n // 2]))
    inner = roots[(np.abs(roots) < 1) & (roots.imag >= 0)]

    def common_factor(outside: tuple[bool, ...]) -> Floats:
        chosen = np.where(outside, 1 / inner, inner)
        return np.convolve(zeros, np.poly([*chosen, *chosen[chosen.imag != 0].conj()]).real)

    # Any choice of roots reconstructs. The most compact filter smears a wave least.
    factor = min(map(common_factor, itertools.product((False, True), repeat=len(inner))), key=_spread)
    first, second = np.convolve(factor, allpass), np.convolve(factor, allpass[::-1])
    return first * math.sqrt(2) / first.sum(), second * math.sqrt(2) / second.sum()


def _spread(taps: Floats) -> float:
    """The variance in time of a filter's energy, rounded so that mirror images tie on every machine."""
    return round(float(np.cov(np.arange(len(taps)), aweights=taps**2, ddof=0)), 6)


@cache
def _trees(n_levels: int) -> tuple[list[pywt.Wavelet], ...]:
    """Each tree's filters by level. They share the first, where the second tree lags by a whole sample."""
    later = [
        pywt.Wavelet(filter_bank=pywt.orthogonal_filter_bank(lowpass[::-1])) for lowpass in hilbert_pair()
    ]
    return tuple([pywt.Wavelet("sym4")] + [wavelet] * (n_levels - 1) for wavelet in later)


def _margins(n_samples: int, n_levels: int) -> tuple[int, int]:
    """Padding that at least doubles the length and makes it halve `n_levels` times."""
    extra = -(-2 * n_samples >> n_levels << n_levels) - n_samples
    return extra // 2, extra - extra // 2
