"""Test one level of a series against a template that owes nothing to that level's own noise.

The statistic is the best output of a whitened matched filter over the allowed delays. It is ranked among
those of averages that noise alone would as likely have given. With many groups, those come from flipping
the groups' signs. With few, or one, they come from turning the phase of each frequency of each group at
random, which leaves stationary noise of any colour as it was. Neither changes a power spectrum, and the
filter depends on this level through its power spectra alone. So a poor template or noise estimate costs
sensitivity, and never validity.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from dsp.presence.prewhiten import filtered, prediction_filter
from dsp.presence.signflip import deviations
from dsp.presence.sweepfilter import band_gain
from dsp.types import Floats

N_DRAWS = 1_999
FIRST_DRAWS = 200
"""The rest are drawn only if these leave the p-value under a tenth."""
SIGNS_FROM_GROUPS = 12
ORDER, MOST_ORDER_SHARE = 24, 0.2
"""Of the prewhitening, and the share of a short trace that it may cost."""
TONE_ABOVE_HZ, TONE_STANDS_OUT, TONE_MARGIN = 150, 300, 1.2
LOUD_BIN = 3.0
"""A frequency with this many times its usual noise, as under a tone, begins to count by phase alone."""


@dataclass(frozen=True, eq=False)
class Level:
    """One level's band-passed sweeps over the tested latencies, as groups that add up to their average."""

    time_ms: Floats
    sums_uv: Floats
    shares: Floats
    noise_uv: float
    band_hz: tuple[float, float]
    unfiltered_uv: Floats | None = None
    """The same groups before the band-pass, whose edges would spoil a test by phases."""

    @functools.cached_property
    def average_uv(self) -> Floats:
        return self.sums_uv.sum(axis=0)

    @property
    def n_transformed(self) -> int:
        """The spectra are of so many samples, from the first."""
        return len(self.time_ms) - min(ORDER, int(MOST_ORDER_SHARE * len(self.time_ms)))

    @functools.cached_property
    def hz(self) -> Floats:
        """The frequencies that are used, from the first above zero."""
        hz = np.fft.rfftfreq(self.n_transformed, (self.time_ms[1] - self.time_ms[0]) / 1000)[1:-1]
        return hz[hz <= self.band_hz[1]]

    @functools.cached_property
    def spectra(self) -> NDArray[np.complex128]:
        if self.unfiltered_uv is None:
            return self.spectrum(self.sums_uv)
        return self.spectrum(self.unfiltered_uv) * band_gain(self.hz, self.band_hz)

    @functools.cached_property
    def noise_power(self) -> Floats:
        """Of the average, by frequency. One trace has no replicate, so its response counts as noise."""
        parts = np.hstack([self.spectra.real, self.spectra.imag])
        noise = parts if len(self.shares) == 1 else deviations(parts, self.shares)
        return smoothed_power(np.sum(noise.reshape(-1, len(self.hz)) ** 2, axis=0))

    def spectrum(self, traces_uv: Floats) -> NDArray[np.complex128]:
        """Taken after prewhitening, which is then undone."""
        taps, used = self._taps, slice(1, len(self.hz) + 1)
        gains = np.fft.rfft(taps, self.n_transformed)[used].conj()
        return np.fft.rfft(filtered(traces_uv, taps))[..., used] / gains

    @functools.cached_property
    def _taps(self) -> Floats:
        uv = self.sums_uv if self.unfiltered_uv is None else self.unfiltered_uv
        return prediction_filter(uv, len(self.time_ms) - self.n_transformed)


@dataclass(frozen=True)
class Match:
    p_value: float
    delay_ms: float
    size_uv: float
    """Of the fitted template, from its highest point to its lowest."""
    error_uv: float
    """The standard error of that size."""


def smoothed_power(power: Floats) -> Floats:
    return ndimage.convolve1d(power, [0.25, 0.5, 0.25], mode="nearest") + 1e-9 * power.max() + 1e-100


def pooled_noise(level: Level, others: list[Level]) -> Floats:
    """The colour of the other levels' noise, at this level's frequencies, of no particular size.

    Replicates show the noise itself. Without any, the smaller half of the averages hold least else.
    """
    chosen = [other for other in others if len(other.shares) > 1]
    if not chosen:
        chosen = sorted(others, key=lambda other: other.average_uv.var())[: (len(others) + 1) // 2]
    powers = [np.interp(level.hz, other.hz, other.noise_power) for other in chosen]
    return np.mean([power / np.exp(np.log(power).mean()) for power in powers], axis=0)


def match(level: Level, templates_uv: Floats, delays_ms: Floats, colour: Floats) -> Match:
    """`templates_uv` has the template at each delay, on the level's times. `colour` is `pooled_noise`."""
    own = smoothed_power(np.sum(np.abs(level.spectra) ** 2, axis=0))
    noise = colour * np.median(own / colour)
    shapes = level.spectrum(templates_uv)
    # A faint response is slower than the loud one that the template shows, and the template has noise too.
    power = smoothed_power(np.mean(np.abs(shapes) ** 2, axis=0)) / colour
    gain = power / (power + np.median(power)) / (1 + (2 * level.hz / level.band_hz[1]) ** 4)
    filters = shapes.conj() * gain / np.sqrt(noise * (noise + own / LOUD_BIN))
    filters /= np.sqrt(np.abs(filters) ** 2 @ (noise + own) / 4)[:, None] + 1e-300

    scores = (filters @ level.spectra.sum(axis=0)).real
    best = int(np.argmax(scores))
    for n_draws in (FIRST_DRAWS, N_DRAWS):
        by_chance = (chance_spectra(level, n_draws) @ filters.T).real.max(axis=1) * _margin(level, own)
        p_value = (1 + np.count_nonzero(by_chance >= scores[best] - 1e-9)) / (1 + n_draws)
        if p_value > 0.1:
            break
    uv_per_score = np.ptp(templates_uv[best]) / max((filters[best] @ shapes[best]).real, 1e-300)
    size_uv = scores[best] * uv_per_score
    return Match(float(p_value), _vertex(delays_ms, scores), float(size_uv), float(uv_per_score))


def _margin(level: Level, power: Floats) -> float:
    """Around a strong tone, frequencies stay somewhat in step, so random phases understate chance."""
    power = (power / band_gain(level.hz, level.band_hz) ** 2)[level.hz >= min(TONE_ABOVE_HZ, level.hz[-1])]
    has_tone = power.max() > TONE_STANDS_OUT * np.quantile(power, 0.25)
    return TONE_MARGIN if has_tone and len(level.shares) < SIGNS_FROM_GROUPS else 1.0


def chance_spectra(level: Level, n_draws: int) -> NDArray[np.complex128]:
    """Spectra of averages that are as likely as the level's own, if it holds no response."""
    n_groups, n_bins = level.spectra.shape
    if n_groups >= SIGNS_FROM_GROUPS:
        signs = _signs(n_groups)[:n_draws]
        return signs @ level.spectra.real + 1j * (signs @ level.spectra.imag)
    return np.einsum("dgf,gf->df", _turns(n_groups, n_bins)[:n_draws], level.spectra)


@functools.lru_cache(4)
def _signs(n_groups: int) -> Floats:
    return np.random.default_rng(0).choice((-1.0, 1.0), (N_DRAWS, n_groups))


@functools.lru_cache(4)
def _turns(n_groups: int, n_bins: int) -> NDArray[np.complex128]:
    return np.exp(2j * np.pi * np.random.default_rng(0).random((N_DRAWS, n_groups, n_bins)))


def _vertex(delays_ms: Floats, scores: Floats) -> float:
    """Where the scores peak, between the delays that were tried."""
    best = int(np.argmax(scores))
    if not 0 < best < len(scores) - 1:
        return float(delays_ms[best])
    before, at, after = scores[best - 1 : best + 2]
    step_ms = delays_ms[1] - delays_ms[0]
    return float(delays_ms[best] + step_ms * 0.5 * (before - after) / (before - 2 * at + after))
