"""Noise-weighted averaging in fixed memory, with two half-averages, Fsp, Fmp and residual noise.

Each sweep is split into à trous scales, and each scale is weighted by the inverse of its own noise
variance, so a muscle burst that spoils the fine scales does not cost the coarse ones. Weights depend on
power alone: flipping a sweep's sign leaves them as they were.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.aligned import aligned_zeros
from dsp.atrous import atrous_kernel, atrous_twin, room_for, scales_for, split_scales
from dsp.errors import SignalError
from dsp.loops import loops
from dsp.types import Floats, Ints

N_POINTS = 7
"""Fmp takes its noise from this many points across the window; Fsp from the middle one."""
_MEMORY_SWEEPS = 128
QUIETEST = 0.1
"""No sweep counts as quieter than this share of the usual variance, so a dropout cannot take over."""


@dataclass(frozen=True)
class Quality:
    fsp: float
    fmp: float
    residual_uv: float
    """The rms noise left in the average."""


class ScaleWeigher:
    """Splits sweeps into scales and weighs them. Memory: one running noise level per scale.

    The final smooth, below about `lowest_hz`, is left out: a zero-phase high-pass. With `lowest_hz=None`
    it is kept, and the scales sum to the sweep.
    """

    def __init__(self, rate_hz: float, lowest_hz: float | None = 80.0) -> None:
        self._n_rows = scales_for(rate_hz, lowest_hz or 80.0) + 1
        self.n_scales = self._n_rows - (lowest_hz is not None)
        self._log_power = np.zeros(self.n_scales)
        self._seen = np.zeros(1, dtype=np.int64)
        # A coarse scale has too few independent values to know its own level, so it borrows from its
        # neighbours, in proportion to the values they have.
        scale = np.arange(self.n_scales)
        pool = 0.25 ** np.abs(scale[:, None] - scale) * 0.5**scale
        self._pool = pool / pool.sum(axis=1, keepdims=True)
        self._scratch = np.empty((2, self._n_rows))

    def process(self, sweeps_uv: Floats) -> tuple[Floats, Floats]:
        """For sweeps (n, samples): scales (n, rows, samples) and the weights of the first `n_scales` rows."""
        sweeps_uv = np.ascontiguousarray(sweeps_uv, dtype=np.float64)
        shape = sweeps_uv.shape
        if len(shape) != 2 or shape[1] < 2:
            raise SignalError(f"expected sweeps of at least 2 samples, not shape {shape}")
        scales, weights = np.empty((shape[0], self._n_rows, shape[1])), np.empty((shape[0], self.n_scales))
        room = room_for(self._n_rows, shape[1])
        _weigh(sweeps_uv, self._pool, self._log_power, self._seen, self._scratch, room, scales, weights)
        return scales, weights

    def twin(self, sweeps_uv: Floats) -> tuple[Floats, Floats]:
        """What `process` gives on a new weigher, in plain NumPy."""
        scales = np.array([atrous_twin(sweep, self._n_rows - 1) for sweep in sweeps_uv])
        usual, weights = np.zeros(self.n_scales), []
        for seen, power in enumerate(np.mean(scales[:, : self.n_scales] ** 2, axis=2), start=1):
            usual += (np.log(power) - usual) / min(seen, _MEMORY_SWEEPS)
            weights.append(np.exp(-usual) / np.maximum(self._pool @ (power * np.exp(-usual)), QUIETEST))
        return scales, np.array(weights)


class RunningAverage:
    """The weighted sums of scales. `window` is the range of samples over which Fsp is measured."""

    def __init__(self, n_scales: int, n_samples: int, window: slice) -> None:
        start, stop, _ = window.indices(n_samples)
        if stop - start < N_POINTS:
            raise SignalError(
                f"the response window holds {max(0, stop - start)} samples; it needs {N_POINTS}"
            )
        self.window = slice(start, stop)
        self.count = 0
        self._variances = (0.0, 0.0, 0.0)
        self._points = _noise_points(self.window)
        self._sums = aligned_zeros(2, n_scales, n_samples)
        self._totals = np.zeros((2, n_scales))
        # With u = weight × value at a point, and w the weights: the sums of u·u', u·w' and w·w'. The last is
        # the same at every point, and is kept at the first.
        self._moments = np.zeros((3, n_scales, n_scales, N_POINTS))
        self._scratch = np.empty((n_scales + 1, stop - start + 1))
        """For each scale, a value at each point and one more; then room for the window."""

    def add(self, scales: Floats, weights: Floats, starts: Ints, halves: Ints) -> None:
        """Add sweeps. Sweep i begins at column `starts[i]` of its scales and joins half `halves[i]`.

        A sweep whose half is -1 is skipped.
        """
        added, variances = _accumulate(
            scales,
            weights,
            np.asarray(starts),
            np.asarray(halves),
            self._points,
            self.window.start,
            self._scratch,
            self._sums,
            self._totals,
            self._moments,
        )
        if added < 0:
            _, n_scales, n_samples = self._sums.shape
            raise SignalError(
                f"each sweep needs {n_scales} scales and weights, a half of -1, 0 or 1, "
                f"and {n_samples} samples from its start"
            )
        self.count, self._variances = self.count + added, variances

    @property
    def scale_totals(self) -> Floats:
        return np.maximum(self._totals.sum(axis=0), 1e-300)

    def average(self) -> Floats:
        return (1 / self.scale_totals) @ self._sums.sum(axis=0)

    def halves(self) -> Floats:
        """Two independent averages, shape (2, samples)."""
        return (self._sums / np.maximum(self._totals, 1e-300)[:, :, None]).sum(axis=1)

    def quality(self) -> Quality | None:
        """None until there are two sweeps that differ."""
        signal, single, multiple = self._variances
        if self.count < 2 or not (single > 1e-12 * signal and multiple > 0):
            return None
        return Quality(signal / single, signal / multiple, math.sqrt(multiple))


class Averager:
    """The weigher and the running average together, for sweeps that are already aligned."""

    def __init__(self, n_samples: int, rate_hz: float, window: slice, lowest_hz: float | None = 80.0) -> None:
        self._n_samples = n_samples
        self._weigher = ScaleWeigher(rate_hz, lowest_hz)
        self._running = RunningAverage(self._weigher.n_scales, n_samples, window)
        self.average, self.halves = self._running.average, self._running.halves
        self.quality = self._running.quality

    @property
    def count(self) -> int:
        return self._running.count

    def add(self, sweeps_uv: Floats, weights: Floats | None = None) -> Floats:
        """Add sweeps (n, samples) and return their weights (n, scales).

        `weights`, one per sweep, replaces noise weighting: the sweep counts of sub-averages, say.
        """
        self._check_shape(sweeps_uv)
        if not np.isfinite(sweeps_uv).all():
            raise SignalError("the sweeps hold NaN or infinite values")
        used = np.empty((len(sweeps_uv), self._weigher.n_scales))
        for first in range(0, len(sweeps_uv), 64):
            rows = slice(first, first + 64)
            scales, used[rows] = self._weigher.process(sweeps_uv[rows])
            if weights is not None:
                used[rows] = np.asarray(weights)[rows, None]
            # Polarity often alternates, so the halves take pairs: an odd/even split would count the
            # stimulus artefact as noise.
            halves = (self.count + np.arange(len(scales))) // 2 % 2
            self._running.add(scales, used[rows], np.zeros(len(scales), dtype=np.int64), halves)
        return used

    def terms(self, sweeps_uv: Floats, weights: Floats) -> Floats:
        """Each sweep's share of the final average, given the weights that `add` returned for it."""
        if len(sweeps_uv):
            self._check_shape(sweeps_uv)
        shares = weights / self._running.scale_totals
        scales = np.empty((self._weigher._n_rows, self._n_samples))
        terms = np.empty((len(sweeps_uv), self._n_samples))
        for term, sweep, share in zip(terms, sweeps_uv, shares, strict=True):
            atrous_kernel(np.ascontiguousarray(sweep, dtype=np.float64), scales)
            term[:] = share @ scales[: len(share)]
        return terms

    def _check_shape(self, sweeps_uv: Floats) -> None:
        if np.ndim(sweeps_uv) != 2 or np.shape(sweeps_uv)[1] != self._n_samples:
            raise SignalError(
                f"expected sweeps of {self._n_samples} samples, not shape {np.shape(sweeps_uv)}"
            )


def _noise_points(window: slice) -> Ints:
    return window.start + ((np.arange(N_POINTS) + 0.5) * (window.stop - window.start) / N_POINTS).astype(int)


# The streaming form of `dsp.groups.noise_weights`. A median needs every sweep, so a scale's usual power is a
# running geometric mean, which a burst hardly moves. A sweep's level is its power over the usual, pooled
# across neighbouring scales, and its weight is 1 / (usual power × level).
@loops
def _weigh(
    sweeps: Floats,
    pool: Floats,
    log_power: Floats,
    seen: Ints,
    scratch: Floats,
    room: Floats,
    scales: Floats,
    weights: Floats,
) -> None:
    n_scales, n_samples = len(log_power), sweeps.shape[1]
    power, inverse = scratch[0], scratch[1]
    for i in range(len(sweeps)):
        split_scales(sweeps[i], room, scales[i], power)
        flat = False
        for k in range(n_scales):
            power[k], weights[i, k] = power[k] / n_samples, 0.0
            flat |= power[k] < 1e-60
        if flat:  # it says nothing about the response
            continue
        seen[0] += 1
        for k in range(n_scales):
            log_power[k] += (math.log(power[k]) - log_power[k]) / min(seen[0], _MEMORY_SWEEPS)
            inverse[k] = math.exp(-log_power[k])
        for k in range(n_scales):
            level = 0.0
            for m in range(n_scales):
                level += pool[k, m] * power[m] * inverse[m]
            weights[i, k] = inverse[k] / max(level, QUIETEST)


@loops
def _accumulate(
    scales: Floats,
    weights: Floats,
    starts: Ints,
    halves: Ints,
    points: Ints,
    window_start: int,
    at_points: Floats,
    sums: Floats,
    totals: Floats,
    moments: Floats,
) -> tuple[int, tuple[float, float, float]]:
    """Returns how many sweeps were added and, while the sums are in the cache, the new `_variances`.

    If any sweep would reach outside an array, none is added and the count is -1. Here that test is free.
    """
    _, n_scales, n_samples = sums.shape
    refused = -1, (0.0, 0.0, 0.0)
    if len(weights) < len(scales) or len(starts) < len(scales) or len(halves) < len(scales):
        return refused
    if scales.shape[1] < n_scales or weights.shape[1] < n_scales:
        return refused
    for i in range(len(scales)):
        if halves[i] > 1 or (halves[i] >= 0 and not 0 <= starts[i] <= scales.shape[2] - n_samples):
            return refused
    added = 0
    for i in range(len(scales)):
        half = halves[i]
        if half < 0 or weights[i, 0] == 0:
            continue
        added += 1
        for k in range(n_scales):
            weight, row, total = weights[i, k], scales[i, k, starts[i] :], sums[half, k]
            totals[half, k] += weight
            for t in range(n_samples):
                total[t] += weight * row[t]
            for p in range(N_POINTS):
                at_points[k, p] = weight * row[points[p]]
        for k in range(n_scales):
            for m in range(n_scales):
                weight = weights[i, m]
                moments[2, k, m, 0] += weights[i, k] * weight
                for p in range(N_POINTS):
                    value = at_points[k, p]
                    moments[0, k, m, p] += value * at_points[m, p]
                    moments[1, k, m, p] += value * weight
    return added, _variances(sums, totals, moments, points, window_start, at_points)


@loops
def _variances(
    sums: Floats, totals: Floats, moments: Floats, points: Ints, start: int, scratch: Floats
) -> tuple[float, float, float]:
    """The average's variance across the window, and its noise variance from one point and from all."""
    n_scales, n = sums.shape[1], scratch.shape[1] - 1
    means, average, inverse = scratch, scratch[n_scales], scratch[:n_scales, N_POINTS]
    for t in range(n):
        average[t] = 0.0
    own_share = 0.0
    for k in range(n_scales):
        share = inverse[k] = 1 / max(totals[0, k] + totals[1, k], 1e-150)
        own_share += moments[2, k, k, 0] * share * share / n_scales
        first, second = sums[0, k, start:], sums[1, k, start:]
        for t in range(n):
            average[t] += (first[t] + second[t]) * share
        for p in range(N_POINTS):
            means[k, p] = (sums[0, k, points[p]] + sums[1, k, points[p]]) * share
    mean = signal = single = multiple = 0.0
    for t in range(n):
        mean += average[t] / n
    for t in range(n):
        signal += (average[t] - mean) * (average[t] - mean) / n
    # The noise is the sum over sweeps of (Σ over scales of share × (value - mean))². The means were unknown
    # while the sweeps arrived, so the square is expanded into the three sums of products in `moments`.
    for p in range(N_POINTS):
        noise = 0.0
        for k in range(n_scales):
            for m in range(n_scales):
                centred = moments[0, k, m, p] - 2 * moments[1, k, m, p] * means[m, p]
                noise += (centred + moments[2, k, m, 0] * means[k, p] * means[m, p]) * inverse[k] * inverse[m]
        noise /= max(1 - own_share, 1e-12)  # Bessel's correction, for unequal weights
        single = noise if p == N_POINTS // 2 else single
        multiple += noise / N_POINTS
    return signal, single, multiple


def quality_twin(scales: Floats, weights: Floats, window: slice) -> tuple[Floats, Quality]:
    """The average and its quality from all aligned sweeps at once, in plain NumPy."""
    scales = scales[:, : weights.shape[1]]
    shares = weights / weights.sum(axis=0)
    means = np.einsum("ik,ikt->kt", shares, scales)
    deviations = np.einsum("ik,ikt->it", shares, scales - means)
    noise = (deviations**2).sum(axis=0) / (1 - (shares**2).sum(axis=0).mean())
    points = _noise_points(window)
    average = means.sum(axis=0)
    signal, multiple = average[window].var(), noise[points].mean()
    return average, Quality(signal / noise[points[N_POINTS // 2]], signal / multiple, math.sqrt(multiple))
