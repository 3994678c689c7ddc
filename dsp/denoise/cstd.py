"""Cyclic shift tree denoising (CSTD) with adaptive thresholds, after Haghighi et al. (2016).

Every frame is wavelet-transformed. At level l each is averaged with the one 2^(l-1) places away, cyclically,
and thresholded; each level halves the noise variance, and the threshold with it. The frames of the last
level are averaged and transformed back. Unusually noisy frames carry less weight through the tree.
"""

import warnings
from typing import Any

import numpy as np
import pywt
from numpy.typing import ArrayLike, NDArray

from dsp.denoise.checks import as_image, check_choice, check_count
from dsp.denoise.quality import robust_deviation
from dsp.denoise.shrinkage import find_wavelet
from dsp.denoise.weights import given_weights, unbiased_weights
from dsp.errors import SignalError
from dsp.types import Floats

MIN_FRAMES = 4
MAX_FRAMES = 1024
"""Beyond this, neighbours are averaged first: the lowest levels of the tree go without thresholds."""
_PADDING = 10
_KEPT_COEFFICIENTS = 16  # eight cycles a frame: with two stimulus cycles a frame, up to the 4th harmonic


def cstd(
    frames: ArrayLike,
    scheme: int = 1,
    *,
    scales: int | None = None,
    wavelet: str = "bior4.4",
    weights: ArrayLike | None = None,
) -> Floats:
    """One denoised frame from many (one a row, any number from 4).

    Scheme 1 keeps a coefficient if it and its two neighbours together exceed the threshold. Scheme 2 also
    drops the finer coefficients under a dropped one. `scales` is how many detail scales are thresholded. By
    default they stop short of the response's own band, where early thresholds would remove it with the noise.
    `weights` are inverse noise variances, where they are known: sub-averages' sweep counts, say.
    """
    frames = as_image(frames, "CSTD", MIN_FRAMES)
    check_choice("the scheme", scheme, (1, 2))
    basis, n = find_wavelet(wavelet), frames.shape[1]
    if scales is not None:
        check_count("the number of scales", scales, 1, (n + _PADDING).bit_length() - 1)

    weights = unbiased_weights(frames) if weights is None else given_weights(weights, len(frames))
    frames, weights = _leaves(frames, weights)
    depth = scales or max(1, ((n + _PADDING) // _KEPT_COEFFICIENTS).bit_length() - 1)
    zeros = _PADDING + -(n + _PADDING) % 2**depth
    offsets = frames.mean(axis=1, keepdims=True)  # zeros beside an offset would be a step
    padded = np.pad(frames - offsets, ((0, 0), (zeros // 2, zeros - zeros // 2)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Level value", UserWarning)  # a periodic transform has no ends
        smooth, *details = pywt.wavedec(padded, basis, "periodization", depth)

    averages = [(weights * detail).sum(axis=0) for detail in details]
    # The noise variance of the average, for each scale. A frame of weight w has this divided by w.
    variances = [
        robust_deviation((detail - average) * np.sqrt(weights)) ** 2 * len(frames) / (len(frames) - 1)
        for detail, average in zip(details, averages, strict=True)
    ]
    spared = 0
    while scales is None and spared < depth and _holds_response(averages[spared], variances[spared]):
        spared += 1
    averages[spared:] = _climb_tree(details[spared:], weights, variances[spared:], scheme)
    frame = pywt.waverec([(weights * smooth).sum(axis=0), *averages], basis, "periodization")
    return frame[zeros // 2 :][:n] + (weights * offsets).sum()


def _leaves(frames: NDArray[Any], weights: Floats) -> tuple[Floats, Floats]:
    """The frames that have weight, merged down to MAX_FRAMES, and their weights as a column."""
    live = np.flatnonzero(weights)
    if len(live) < MIN_FRAMES:
        raise SignalError(f"too few sweeps: CSTD needs {MIN_FRAMES} that are not flat, and has {len(live)}")
    if len(live) <= MAX_FRAMES:
        return frames[live].astype(np.float64), weights[live, None]
    groups = np.array_split(live, MAX_FRAMES)
    totals = np.array([[weights[rows].sum()] for rows in groups])
    return np.array([weights[rows] @ frames[rows] for rows in groups]) / totals, totals


def _holds_response(average: Floats, noise_variance: float) -> bool:
    """Whether a scale has over twice the power of its noise: dropping it would cost more than it saves."""
    return bool(np.mean(average**2) > noise_variance * max(2.0, 1 + 4 * np.sqrt(2 / len(average))))


def _climb_tree(details: list[Floats], weights: Floats, variances: list[float], scheme: int) -> list[Floats]:
    """The average of each scale (coarsest first) after pairing and thresholding at every level."""
    sums = [detail * weights for detail in details]
    for level in range(len(weights).bit_length() - 1):
        weights = weights + np.roll(weights, 2**level, axis=0)
        parents = None
        for total, variance in zip(sums, variances, strict=True):
            total += np.roll(total, 2**level, axis=0)
            energy = total**2 / weights
            energy += np.roll(energy, 1, axis=1) + np.roll(energy, -1, axis=1)
            kept = energy > 2 * np.log(total.shape[1]) * variance
            if scheme == 2 and parents is not None:
                kept &= np.repeat(parents, 2, axis=1)
            total *= kept
            parents = kept
    return [total.sum(axis=0) / weights.sum() for total in sums]
