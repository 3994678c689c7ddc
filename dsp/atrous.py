"""The B3-spline à trous (undecimated wavelet) transform, after Sita and Ramakrishnan (2000).

Row i of the result is w(i+1) = c(i) - c(i+1) and the last row is the final smooth c(L), so the rows sum
to the input. The transform has zero phase. Edges are mirrored without repeating the end sample.
"""

import math

import numpy as np

from dsp.errors import SignalError
from dsp.loops import loops
from dsp.types import Floats
from wavefive_base.kernels import kernel

B3_SPLINE = np.array([1, 4, 6, 4, 1]) / 16


def scales_for(rate_hz: float, lowest_hz: float = 50.0) -> int:
    """How many detail scales reach down to about `lowest_hz`, where the final smooth is at half height."""
    return max(1, round(math.log2(0.325 * rate_hz / lowest_hz)))


def atrous(signal: Floats, n_scales: int) -> Floats:
    """Transform one trace; the result has shape (n_scales + 1, samples)."""
    signal = np.ascontiguousarray(signal, dtype=np.float64)
    if signal.ndim != 1 or len(signal) < 2:
        raise SignalError("the à trous transform takes one trace of at least 2 samples")
    if not 1 <= n_scales <= 16:
        raise SignalError(f"the number of scales must be from 1 to 16, not {n_scales}")
    scales = np.empty((n_scales + 1, len(signal)))
    split_scales(signal, room_for(*scales.shape), scales, np.empty(len(scales)))
    return scales


def room_for(n_rows: int, n_samples: int) -> Floats:
    """Where `split_scales` keeps two smooths, with their mirrored edges."""
    return np.empty((2, n_samples + (1 << n_rows)))


@kernel()
def atrous_kernel(signal: Floats, scales: Floats) -> None:
    """Fill `scales`, of shape (n_scales + 1, samples). Unchecked: for other kernels to call."""
    room = np.empty((2, len(signal) + (1 << len(scales))))
    split_scales(signal, room, scales, np.empty(len(scales)))


@loops
def split_scales(signal: Floats, room: Floats, scales: Floats, squares: Floats) -> None:
    """The same, and each row's sum of `squares`, with no allocation."""
    n, edge = len(signal), 1 << len(scales) - 1
    period = 2 * n - 2
    for i in range(n):
        room[0, np.uint64(edge + i)] = signal[i]
    for level in range(len(scales) - 1):
        step, smooth, detail = 1 << level, room[level & 1], scales[level]
        coarser = scales[level + 1] if level == len(scales) - 2 else room[~level & 1, edge:]
        for i in range(1, 2 * step + 1):
            folded = i if i < period else i % period
            folded = folded if folded < n else period - folded
            smooth[np.uint64(edge - i)] = smooth[np.uint64(edge + folded)]
            smooth[np.uint64(edge + n - 1 + i)] = smooth[np.uint64(edge + n - 1 - folded)]
        padded, total, rest = smooth[edge - 2 * step :], 0.0, 0.0
        for i in range(n):  # with no index that could be negative, the loop is vectorised
            near = padded[np.uint64(i + step)] + padded[np.uint64(i + 3 * step)]
            middle, far = padded[np.uint64(i + 2 * step)], padded[i] + padded[np.uint64(i + 4 * step)]
            coarse = far * 0.0625 + near * 0.25 + middle * 0.375
            detail[i], coarser[i] = middle - coarse, coarse
            total += (middle - coarse) * (middle - coarse)
            rest += coarse * coarse
        squares[level], squares[level + 1] = total, rest


def atrous_twin(signal: Floats, n_scales: int) -> Floats:
    """The same transform in plain NumPy: the kernel's oracle."""
    rows, smooth = [], np.asarray(signal, dtype=np.float64)
    for level in range(n_scales):
        holed = np.zeros(4 * 2**level + 1)
        holed[:: 2**level] = B3_SPLINE
        coarser = np.convolve(np.pad(smooth, 2 * 2**level, mode="reflect"), holed, mode="valid")
        rows.append(smooth - coarser)
        smooth = coarser
    return np.array([*rows, smooth])
