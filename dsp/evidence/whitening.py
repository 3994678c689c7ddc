"""Turn slots of EEG into rows whose dot product with a template is the log-likelihood of a response.

With A the prediction-error filter of this baby's own noise and v the local variance of what it leaves,
a row is Aᵀ (A x / v). Nothing here sees a draw, so nothing here can break the false-pass bound.
"""

import numpy as np

from dsp.aligned import aligned_zeros
from dsp.evidence.arithmetic import slide, slide_three, symmetric_toeplitz
from dsp.loops import loops
from dsp.types import Flags, Floats

ORDER = 10
_MEMORY_SLOTS = 600
_SPAN = 12
_SPIKE = 2.5
"""A span of this many samples with more than this many times the slot's variance is turned down."""
_WHITE_FLOOR = 1e-3


class Whitener:
    """Works at the rate of the candidate positions. `refit` puts what has been learnt to use.

    Of each slot it takes `n_samples`, which are `stride` apart.
    """

    def __init__(self, n_samples: int, stride: int = 1) -> None:
        self._stride = stride
        self.filter = np.r_[1.0, np.zeros(ORDER)]
        self._covariance = np.zeros(ORDER + 1)
        self._locked = np.zeros(n_samples)
        self._weights = np.zeros(1)
        taper = np.minimum(1, np.minimum(np.arange(1, n_samples + 1), np.arange(n_samples, 0, -1)) / 20)
        self._taper = np.sin(np.pi / 2 * taper) ** 2
        self._scratch = np.zeros((4, n_samples + 2 * ORDER))

    def process(self, slots_uv: Floats, usable: Flags) -> tuple[Floats, Floats]:
        """The rows as the columns of an array, and each slot's mean precision 1/v. Both are 0 if unusable."""
        columns, precisions = np.zeros((len(self._locked), len(slots_uv))), np.zeros(len(slots_uv))
        _whiten(
            np.ascontiguousarray(slots_uv),
            self._stride,
            usable,
            self.filter,
            self._taper,
            self._covariance,
            self._locked,
            self._weights,
            self._scratch,
            columns,
            precisions,
        )
        return columns, precisions

    def refit(self) -> None:
        covariance = self._covariance
        if covariance[0] > 0:
            lags = symmetric_toeplitz(covariance[:-1]) + _WHITE_FLOOR * covariance[0] * np.eye(ORDER)
            self.filter = np.concatenate([[1.0], -np.linalg.solve(lags, covariance[1:])])


class BandLevel:
    """Corrects the rows by the noise that is really in the response's band.

    Ten taps cannot flatten every spectrum. Behind a steep low-pass their errors are small because a part of
    the band is empty, and the rows would claim too much: a slow PASS, and a REFER too soon. So the variance
    of a few typical responses' scores is measured, and held to what the model expects of it.
    """

    def __init__(self, probes: Floats, first: int, n_positions: int) -> None:
        self.probes, self._first, self._n_positions = np.ascontiguousarray(probes), first, n_positions
        self._information = 0.0
        self._scores = np.empty((len(probes), 0))
        self._sums = np.full(2, 4.0)
        """Fading sums of each slot's measured variance over the expected one, and of the slots."""

    def expect(self, information: float) -> None:
        """Set the variance that the probes' scores should have, summed, at unit precision."""
        self._information = information

    def correct(self, columns: Floats, precisions: Floats) -> None:
        """Scale both in place."""
        if self._scores.shape[1] < self._n_positions * len(precisions):
            self._scores = aligned_zeros(len(self.probes), self._n_positions * len(precisions))
        first, n_positions, scores = self._first, self._n_positions, self._scores
        _correct(columns, precisions, self.probes, first, n_positions, self._information, scores, self._sums)


@loops
def _correct(
    columns: Floats,
    precisions: Floats,
    probes: Floats,
    first: int,
    n_positions: int,
    information: float,
    room: Floats,
    sums: Floats,
) -> None:
    n_scores, n_together = n_positions * len(precisions), 3 if len(probes) >= 3 else 0
    if n_together:
        slide_three(probes, columns[first:], room, n_scores)
    variance, precision, n_slots = 0.0, 0.0, 0
    for p in range(len(probes)):
        scores = room[p, :n_scores]
        if p >= n_together:
            slide(probes[p], columns[first:], scores)
        for q in range(len(scores)):
            variance += scores[q] * scores[q] / n_positions
        for i in range(len(precisions)):
            mean = 0.0
            for j in range(n_positions):
                mean += scores[np.uint64(j * len(precisions) + i)] / n_positions
            variance -= mean * mean
    for i in range(len(precisions)):
        precision += precisions[i]
        n_slots += precisions[i] > 0
    if n_slots:
        kept = 1 - n_slots / _MEMORY_SLOTS
        sums[0] = kept * sums[0] + variance / (information * precision / n_slots)
        sums[1] = kept * sums[1] + n_slots
    correction, samples = sums[1] / sums[0], columns.reshape(columns.size)
    for q in range(len(samples)):
        samples[q] *= correction
    for i in range(len(precisions)):
        precisions[i] *= correction


@loops
def _whiten(
    slots: Floats,
    stride: int,
    usable: Flags,
    taps: Floats,
    taper: Floats,
    covariance: Floats,
    locked: Floats,
    weights: Floats,
    scratch: Floats,
    columns: Floats,
    precisions: Floats,
) -> None:
    n = len(locked)
    n_spans = (n - ORDER) // _SPAN
    m = n_spans * _SPAN
    skip = n - m  # the errors are those of the last m samples
    # Whatever is not written below stays zero, so the filters may run over the ends of `x` and `padded`.
    x, padded, levels, row = scratch[0], scratch[1], scratch[2], scratch[3]
    errors, history = padded[skip:], x[skip - ORDER :]
    for i in range(len(slots)):
        if not usable[i]:
            continue
        for t in range(n):
            x[t] = slots[i, np.uint64(t * stride)] - locked[t]
        for t in range(m):
            total = 0.0
            for lag in range(ORDER + 1):
                total += taps[lag] * history[np.uint64(t + ORDER - lag)]
            errors[t] = total
        level = 1e-6
        for span in range(n_spans):
            total, part = 0.0, errors[span * _SPAN :]
            for t in range(_SPAN):
                total += part[t] * part[t]
            levels[span] = total / _SPAN
            level += total / m
        for _ in range(3):  # the level of the slot without its spikes
            limit, level = _SPIKE * level, 1e-6
            for span in range(n_spans):
                level += min(levels[span], limit) / n_spans
        for span in range(n_spans):
            precision, part = (
                1 / (level if levels[span] < _SPIKE * level else levels[span]),
                errors[span * _SPAN :],
            )
            precisions[i] += precision / n_spans
            for t in range(_SPAN):
                part[t] *= precision
        for t in range(n):
            total = 0.0
            for lag in range(ORDER + 1):
                total += taps[lag] * padded[np.uint64(t + lag)]
            row[t] = total
        for t in range(n):
            columns[t, i] = row[t]
        # Whatever repeats in every slot is interference locked to the stimulus rate: learn it away.
        weights[0] = weights[0] * (1 - 1 / _MEMORY_SLOTS) + 1 / level
        share, power = 1 / (level * weights[0] + 100), 1e-6
        for t in range(n):
            locked[t] += share * x[t]
            x[t] *= taper[t]
            power += x[t] * x[t]
        for lag in range(ORDER + 1):
            total, later = 0.0, x[lag:]
            for t in range(n + 1):
                total += x[t] * later[t]
            covariance[lag] = covariance[lag] * (1 - 1 / _MEMORY_SLOTS) + total / power
