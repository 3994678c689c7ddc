"""The papers' measures: α and β (Schubert), and SNR, MSE and PSNR against a known truth (Abdullah).

α and β flatter a denoised image, whose rows are no longer independent. They are no evidence of a response.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsp.denoise.checks import as_image, check_positive
from dsp.errors import SignalError
from dsp.types import Floats

_NOISE_PAIRS = 512


def robust_deviation(values: Floats, axis: int | None = None) -> Any:
    """The standard deviation of zero-mean Gaussian noise, from the median of its magnitudes."""
    return np.median(np.abs(values), axis) / 0.6745


def sweep_noise(sweeps: ArrayLike) -> float:
    """The typical rms noise of one sweep, of any colour, from differences in which the response cancels.

    It takes the median over up to 512 pairs of neighbouring sweeps, so artefacts and dropouts do not count.
    """
    image = as_image(sweeps, "estimating the noise")
    first = np.linspace(0, len(image) - 2, min(len(image) - 1, _NOISE_PAIRS)).astype(np.int64)
    powers = np.array([np.mean(np.subtract(image[i + 1], image[i], dtype=np.float64) ** 2) for i in first])
    if not powers.any():
        raise SignalError("the sweeps are identical, so there is no noise to set the strength from")
    return math.sqrt(np.median(powers[powers > 0]) / 2)


def residual_noise(sweeps: ArrayLike) -> float:
    """α, equations 3 and 4: the squared standard error of the average, summed over its samples."""
    image = as_image(sweeps, "the residual noise")
    return float(image.var(axis=0, ddof=1, dtype=np.float64).sum() / len(image))


def reproducibility(sweeps: ArrayLike) -> float:
    """β, equation 5: the correlation of the averages of the odd and the even sweeps. NaN if one is flat."""
    image = as_image(sweeps, "the reproducibility")
    return float(correlation(*(image[first::2].mean(axis=0, dtype=np.float64) for first in (0, 1))))


def correlation(first: Floats, second: Floats) -> Floats:
    """Pearson's coefficient along the last axis; NaN where either is flat."""
    first, second = (x - x.mean(axis=-1, keepdims=True) for x in (first, second))
    with np.errstate(invalid="ignore", divide="ignore"):
        return (first * second).sum(axis=-1) / np.sqrt((first**2).sum(axis=-1) * (second**2).sum(axis=-1))


def mse(estimate: ArrayLike, truth: ArrayLike) -> float:
    if np.shape(estimate) != np.shape(truth):
        raise SignalError(f"cannot compare shape {np.shape(estimate)} with shape {np.shape(truth)}")
    return float(np.mean(np.subtract(estimate, truth, dtype=np.float64) ** 2))


def snr_db(estimate: ArrayLike, truth: ArrayLike) -> float:
    """The truth's power over the error's."""
    return _decibels(float(np.mean(np.square(truth, dtype=np.float64))), mse(estimate, truth))


def psnr_db(estimate: ArrayLike, truth: ArrayLike, peak: float) -> float:
    """`peak` squared over the error's power. Abdullah's tables take 255 whatever the signal."""
    check_positive("the peak", peak)
    return _decibels(peak**2, mse(estimate, truth))


def _decibels(power: float, error: float) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(10 * np.log10(np.float64(power) / error))
