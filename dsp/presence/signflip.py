"""Tests for a response in sweeps that come without the box's random draws.

Both take the groups of a noise-weighted average: rows that add up to it. With no response, each group is
as likely to have come out upside down, and the weights, which depend on power alone, would be the same.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from dsp.errors import SignalError
from dsp.presence.sweepfilter import cosine_frequencies
from dsp.types import Floats

N_FLIPS = 9_999
EXACT_UP_TO = 15
"""With so few groups, every pattern of signs is tried."""
LOUD_DIRECTIONS = 6
"""Noise stronger than this many of its own principal components is turned down to their level."""
BAND_WIDTH = 4
"""Cosine coefficients in each band of the replicate test."""
MOST_Z = 3.5
"""One band, which a tone could fill, cannot carry that test alone."""
PINK_BELOW_HZ = 400.0
"""Two traces cannot show their own noise spectrum, so it is taken to fall as 1/f up to here."""


@dataclass(frozen=True)
class Significance:
    p_value: float
    whitener: Floats
    """A trace times this matrix has roughly white noise."""
    noise_energy: float
    """What noise alone is expected to give the whitened average."""


def sign_patterns(n_groups: int) -> Floats:
    """Rows of ±1, the same on every call: at random, or all but the unflipped one and mirror images."""
    if n_groups <= EXACT_UP_TO:
        return 1.0 - 2 * (np.arange(1, 1 << n_groups - 1)[:, None] >> np.arange(n_groups) & 1)
    return np.where(np.random.default_rng(0).integers(2, size=(N_FLIPS, n_groups), dtype=bool), 1.0, -1.0)


def smallest_p(n_groups: int) -> float:
    """The sign-flip test can say no more than this."""
    return 2.0 ** (1 - n_groups) if n_groups <= EXACT_UP_TO else 1 / (N_FLIPS + 1)


def sign_flip_test(sums_uv: Floats, shares: Floats) -> Significance:
    """How often random signs give an average with as much whitened energy as the real one.

    The whitening comes from the groups' uncentred products, which no flip changes. So the p-value is exact
    for independent groups of symmetric noise, whatever its colour and however its level varies.
    """
    _check(sums_uv)
    left, singular, _ = np.linalg.svd(sums_uv, full_matrices=False)
    power = singular**2
    scores = left * np.sqrt(power / (power + _knee(power, len(sums_uv))))
    observed = np.sum(scores.sum(axis=0) ** 2)
    flipped = np.sum((sign_patterns(len(scores)) @ scores) ** 2, axis=1)
    p_value = (1 + np.count_nonzero(flipped >= observed * (1 - 1e-9))) / (1 + len(flipped))

    noise = deviations(sums_uv, shares)
    power, directions = np.linalg.eigh(noise.T @ noise)
    whitener = directions / np.sqrt(np.maximum(power, 0) + _knee(power[::-1], len(noise)))
    return Significance(float(p_value), whitener, float(np.sum((noise @ whitener) ** 2)))


def replicate_test(
    sums_uv: Floats, shares: Floats, rate_hz: float, band_hz: tuple[float, float]
) -> Significance:
    """For too few traces to flip: F tests of their mean against their differences, band by band.

    Within a narrow band the noise is nearly white, whatever its colour. The bands' z scores are summed, the
    low ones counting most, as they do in a response. The test assumes Gaussian noise, so it is not exact.
    """
    _check(sums_uv)
    hz = cosine_frequencies(sums_uv.shape[1], rate_hz)
    whitener = fft.dct(np.eye(len(hz)), norm="ortho") * np.sqrt(np.minimum(hz, PINK_BELOW_HZ))
    white = sums_uv @ whitener
    noise_energy = float(np.sum(deviations(white, shares) ** 2))
    # The traces count equally here. By their sweep counts, a long and noisy one would agree with itself.
    traces = white / shares[:, None]
    mean, noise = traces.mean(axis=0), traces.var(axis=0, ddof=1) / len(traces)

    useful = np.flatnonzero((hz > band_hz[0] / 2) & (hz < 0.8 * band_hz[1]))
    bands = useful[: len(useful) // BAND_WIDTH * BAND_WIDTH].reshape(-1, BAND_WIDTH)
    if not len(bands):
        return Significance(1.0, whitener, noise_energy)
    ratios = np.sum(mean[bands] ** 2, axis=1) / np.maximum(noise[bands].sum(axis=1), 1e-300)
    scores = -special.ndtri(special.fdtrc(BAND_WIDTH, BAND_WIDTH * (len(shares) - 1), ratios))
    weights = 1 / np.hypot(1, hz[bands].mean(axis=1) / (band_hz[1] / 4))
    score = np.clip(scores, -MOST_Z, MOST_Z) @ weights / np.linalg.norm(weights)
    return Significance(float(special.ndtr(-score)), whitener, noise_energy)


def deviations(sums_uv: Floats, shares: Floats) -> Floats:
    """The groups without the response. With random signs they add up to noise like the average's own."""
    return (sums_uv - shares[:, None] * sums_uv.sum(axis=0)) / np.sqrt(1 - shares @ shares)


def _knee(falling_power: Floats, n_groups: int) -> float:
    rank = min(LOUD_DIRECTIONS, n_groups // 3, len(falling_power) // 3)
    return float(max(falling_power[rank], 1e-12 * falling_power[0]))


def _check(sums_uv: Floats) -> None:
    if sums_uv.ndim != 2 or len(sums_uv) < 2 or not np.isfinite(sums_uv).all() or not sums_uv.any():
        raise SignalError("a test for a response needs at least 2 traces that are finite and not flat")
