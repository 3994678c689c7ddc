"""Cyclic shift tree denoising (CSTD) with adaptive thresholds, after Haghighi et al. (2016).

Every frame is wavelet-transformed. At level l each is averaged with the one 2^(l-1) places away, cyclically,
and thresholded. The frames of the last level are averaged and transformed back. There are three algorithms:

    lowpass  The tree sees only the scales above the response's band, and empties them: in effect a low-pass
             whose corner follows the data. It is the most accurate on a smooth response.
    paper    Equations 5 to 7 as printed, on every scale. They measure the noise on the finest scale, which
             the first level mostly empties, so the later levels add under 1 dB.
    halving  Every scale too, with a threshold that halves with the noise variance, so that each level works.

Where the paper is unclear:

- Equation 5 raises the threshold with each level, and the text lowers it. `paper` follows the equation. The
  others take 2 ln(n) times the noise variance between frames: of each scale for `lowpass`, and of the finest
  for `halving`.
- It does not say how later levels pair the frames, so the cyclic pairing above is ours.
- It swaps "parent" and "child" once. Here a dropped coefficient drops the two finer ones under it.
- It weights frames by their own variance, which reads a response too low (see `weights.unbiased_weights`).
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

ALGORITHMS = {"lowpass": "bior4.4", "paper": "bior2.6", "halving": "bior3.5"}
"""Each with its default wavelet. The paper names only the family, and the choice is worth several dB."""
MIN_FRAMES = 4
_MAX_LEVELS = 10
MAX_FRAMES = 2**_MAX_LEVELS
"""Beyond this, neighbours are averaged first: the lowest levels of the tree go without thresholds."""
_PADDING = 10
_KEPT_COEFFICIENTS = 16  # eight cycles a frame: with two stimulus cycles a frame, up to the 4th harmonic


def cstd(
    frames: ArrayLike,
    scheme: int = 1,
    *,
    scales: int | None = None,
    wavelet: str | None = None,
    weights: ArrayLike | None = None,
    algorithm: str = "lowpass",
) -> Floats:
    """One denoised frame from many (one a row, any number from 4).

    Scheme 1 keeps a coefficient if it and its two neighbours together exceed the threshold. Scheme 2 also
    drops the finer coefficients under a dropped one. `scales` is how many detail scales are thresholded: by
    default all, except that "lowpass" stops short of the response's own band. Noisy frames carry less weight;
    `weights` are inverse noise variances, where they are known: sub-averages' sweep counts, say.
    """
    frames = as_image(frames, "CSTD", MIN_FRAMES)
    check_choice("the scheme", scheme, (1, 2))
    check_choice("the algorithm", algorithm, tuple(ALGORITHMS))
    basis, n = find_wavelet(ALGORITHMS[algorithm] if wavelet is None else wavelet), frames.shape[1]
    all_scales = (n + _PADDING).bit_length() - 1
    if scales is not None:
        check_count("the number of scales", scales, 1, all_scales)
    elif algorithm != "lowpass":
        scales = all_scales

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
    # Filling up to a multiple of 2^depth can double a frame, and those zeros must not pass for quiet.
    filling = (zeros - _PADDING) // 4
    unfilled = slice(filling, details[-1].shape[1] - filling)
    spared = 0
    if algorithm == "lowpass":
        variances = [_noise_variance(detail, weights) for detail in details]
        while scales is None and spared < depth and _holds_response(averages[spared], variances[spared]):
            spared += 1
    else:
        variances = [_noise_variance(details[-1][:, unfilled], weights)] * depth
    remeasure = unfilled if algorithm == "paper" else None
    averages[spared:] = _climb_tree(details[spared:], weights, variances[spared:], scheme, remeasure)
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


def _noise_variance(detail: Floats, weights: Floats) -> float:
    """Of one scale's average, from the spread between frames. A frame of weight w has this divided by w."""
    spread = (detail - (weights * detail).sum(axis=0)) * np.sqrt(weights)
    return robust_deviation(spread) ** 2 * len(detail) / (len(detail) - 1)


def _holds_response(average: Floats, noise_variance: float) -> bool:
    """Whether a scale has over twice the power of its noise: dropping it would cost more than it saves."""
    return bool(np.mean(average**2) > noise_variance * max(2.0, 1 + 4 * np.sqrt(2 / len(average))))


def _climb_tree(
    details: list[Floats], weights: Floats, variances: list[Any], scheme: int, remeasure: slice | None
) -> list[Floats]:
    """The average of each scale (coarsest first) after pairing and thresholding at every level.

    Frames are carried as weighted sums. A sum squared over its weight has the same noise variance at every
    level, so a fixed variance here is a threshold that halves on the frames' averages. With `remeasure`,
    equations 5 to 7 replace it at each level, from those coefficients of each frame's finest scale.
    """
    sums = [detail * weights for detail in details]
    for level in range(min(len(weights).bit_length() - 1, _MAX_LEVELS)):
        weights = weights + np.roll(weights, 2**level, axis=0)
        sums = [total + np.roll(total, 2**level, axis=0) for total in sums]
        if remeasure:
            finest = sums[-1][:, remeasure] / np.sqrt(weights)
            deviations = robust_deviation(finest - finest.mean(axis=1, keepdims=True), axis=1)
            variances = [np.sqrt(2) ** (level + 1) * deviations[:, None] ** 2] * len(sums)
        parents = None
        for total, variance in zip(sums, variances, strict=True):
            energy = total**2 / weights
            energy += np.roll(energy, 1, axis=1) + np.roll(energy, -1, axis=1)
            kept = energy > 2 * np.log(total.shape[1]) * variance
            if scheme == 2 and parents is not None:
                kept &= np.repeat(parents, 2, axis=1)
            total *= kept
            parents = kept
    return [total.sum(axis=0) / weights.sum() for total in sums]
