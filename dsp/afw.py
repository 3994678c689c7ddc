"""Jacquin's adaptive filter on complex wavelets (AFW).

The sweeps are dealt into K sub-averages. Where a dual-tree coefficient has the same phase in all of them,
the response is there and the coefficient is kept; where the phases scatter, it is turned down. The filter
also keeps noise that happens to agree, so its output must never decide whether a response is present.

The paper only cites its filter, so the gain in `_gain` and the constants below are our own, chosen by
measurement. They shrink a faint wave, so an amplitude read after the filter runs low.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp import dualtree
from dsp.averaging import N_POINTS, Quality
from dsp.errors import SignalError
from dsp.groups import Groups, chunks, grouped, interleaved, weigh
from dsp.types import Floats, Ints

MIN_ROWS = 8
N_SUBAVERAGES = 16
NOISE_KEPT = 0.01
"""About this share of pure-noise coefficients has a phase variance under the threshold."""
SLOW_GAIN, SLOW_BELOW_HZ = 0.8, 300.0
"""Slow bands keep this gain whatever their phases: most of a response lies there, in too few coefficients
to judge."""
LOWEST_HZ = 60.0
"""The final smooth holds what lies below about this."""


@dataclass(frozen=True)
class AdaptiveFilter:
    gains: list[Floats]
    """From 0 to 1, one for each dual-tree coefficient."""
    plain_uv: Floats
    """The noise-weighted average before the filter."""

    @property
    def average_uv(self) -> Floats:
        return self.apply(self.plain_uv)

    def apply(self, sweeps_uv: Floats) -> Floats:
        """Filter one trace or rows of them. Once fitted the filter is linear, and it has no delay."""
        if np.shape(sweeps_uv)[-1:] != self.plain_uv.shape:
            raise SignalError(f"the filter was fitted to sweeps of {len(self.plain_uv)} samples")
        rows = np.reshape(sweeps_uv, (-1, len(self.plain_uv)))
        filtered = np.empty(rows.shape)
        for part in chunks(*rows.shape):
            tree = dualtree.forward(rows[part], len(self.gains) - 1)
            for band, gain in zip(tree.bands, self.gains, strict=True):
                band *= gain
            filtered[part] = dualtree.inverse(tree)
        return filtered.reshape(np.shape(sweeps_uv))


def fit(sweeps_uv: np.ndarray, rate_hz: float, counts: Ints | None = None) -> AdaptiveFilter:
    """Fit the filter to band-passed sweeps (n, samples), or to sub-averages of `counts` sweeps each."""
    sweeps_uv = np.asarray(sweeps_uv)
    if sweeps_uv.ndim != 2 or sweeps_uv.shape[1] < N_POINTS:
        raise SignalError(f"expected rows of at least {N_POINTS} samples, not shape {sweeps_uv.shape}")
    if not 2 * LOWEST_HZ <= rate_hz < math.inf:
        raise SignalError(f"the sample rate must be at least {2 * LOWEST_HZ:g} Hz, not {rate_hz:g}")
    _require_rows(len(sweeps_uv))
    return from_groups(
        grouped(sweeps_uv, rate_hz, interleaved(len(sweeps_uv), N_SUBAVERAGES), counts), rate_hz
    )


def from_groups(groups: Groups, rate_hz: float) -> AdaptiveFilter:
    """Fit the filter to sweeps that are already weighted and grouped."""
    n_groups, n_samples = groups.sums_uv.shape
    _require_rows(n_groups)  # flat sweeps have dropped out
    labels = interleaved(n_groups, N_SUBAVERAGES)
    subaverages = (labels == np.arange(labels.max() + 1)[:, None]) @ groups.sums_uv
    n_levels = min(round(math.log2(rate_hz / (2 * LOWEST_HZ))), n_samples.bit_length())
    tree = dualtree.forward(subaverages, int(np.clip(n_levels, 1, dualtree.MAX_LEVELS)))
    centres_hz = rate_hz / 2 ** (np.arange(len(tree.bands)) + 1.5)
    return AdaptiveFilter(list(map(_gain, tree.bands, centres_hz)), groups.average_uv)


def afw(sweeps_uv: np.ndarray, rate_hz: float, counts: Ints | None = None) -> Floats:
    """The denoised average of the sweeps. See `fit`."""
    return fit(sweeps_uv, rate_hz, counts).average_uv


def fsp_before_after(
    sweeps_uv: Floats, rate_hz: float, window: slice, counts: Ints | None = None
) -> tuple[float, float]:
    """Fsp over `window` of the sweeps as given, and of the same sweeps after the filter fitted to them.

    The second figure rises on pure noise too, so no F table applies to it.
    """
    before, after = qualities(fit(sweeps_uv, rate_hz, counts), sweeps_uv, rate_hz, window, counts)
    return before.fsp, after.fsp


def qualities(
    fitted: AdaptiveFilter, sweeps_uv: Floats, rate_hz: float, window: slice, counts: Ints | None = None
) -> tuple[Quality, Quality]:
    """The quality of the sweeps' average before and after each sweep has been through the filter."""
    *_, before = weigh(sweeps_uv, rate_hz, counts, window)
    *_, after = weigh(fitted.apply(sweeps_uv), rate_hz, counts, window)
    return before, after


def _gain(band: dualtree.Complexes, centre_hz: float) -> Floats:
    """For coefficients of shape (sub-averages, positions): a gain that falls with the phase variance."""
    phasors = band / np.maximum(np.abs(band), 1e-300)
    variance = 1 - np.abs(phasors.mean(axis=0)) ** 2
    # A wave spans neighbouring coefficients, and chance agreement seldom does.
    variance = 0.5 * variance + 0.25 * (np.roll(variance, 1) + np.roll(variance, -1))
    least = SLOW_GAIN / (1 + (centre_hz / SLOW_BELOW_HZ) ** 2)
    threshold = 1 + math.log(NOISE_KEPT) / len(band)
    return least + (1 - least) * np.exp(-0.75 * (variance / threshold) ** 4)


def _require_rows(n_rows: int) -> None:
    if n_rows < MIN_ROWS:
        raise SignalError(
            f"too few sweeps: the adaptive filter compares at least {MIN_ROWS} sweeps or sub-averages "
            f"that are not flat, and got {n_rows}"
        )
