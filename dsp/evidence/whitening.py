"""Turn slots of EEG into rows whose dot product with a template is the log-likelihood of a response.

With A the prediction-error filter of this baby's own noise and v the local variance of what it leaves,
a row is Aᵀ (A x / v). Nothing here sees a draw, so nothing here can break the false-pass bound.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import convolution_matrix, solve_toeplitz

from dsp.types import Floats
from wavefive_base.kernels import kernel

ORDER = 10
_MEMORY_SLOTS = 600
_SPAN = 12
_SPIKE = 2.5
"""A span of this many samples with more than this many times the slot's variance is turned down."""
_WHITE_FLOOR = 1e-3


class Whitener:
    """Works at the rate of the candidate positions. `refit` puts what has been learnt to use."""

    def __init__(self, n_samples: int) -> None:
        self.filter = np.r_[1.0, np.zeros(ORDER)]
        self._covariance = np.zeros(ORDER + 1)
        self._locked = np.zeros(n_samples)
        self._weights = np.zeros(1)
        taper = np.minimum(1, np.minimum(np.arange(1, n_samples + 1), np.arange(n_samples, 0, -1)) / 20)
        self._taper = np.sin(np.pi / 2 * taper) ** 2

    def process(self, slots_uv: Floats, usable: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """The rows, and each slot's mean precision 1/v. Both are zero for a slot that is not usable."""
        rows, precisions = np.zeros(slots_uv.shape), np.zeros(len(slots_uv))
        _whiten(
            np.ascontiguousarray(slots_uv),
            usable,
            self.filter,
            self._taper,
            self._covariance,
            self._locked,
            self._weights,
            rows,
            precisions,
        )
        return rows, precisions

    def refit(self) -> None:
        covariance = self._covariance
        if covariance[0] > 0:
            column = np.r_[covariance[0] * (1 + _WHITE_FLOOR), covariance[1:-1]]
            self.filter = np.r_[1.0, -solve_toeplitz(column, covariance[1:])]


class BandLevel:
    """Corrects the rows by the noise that is really in the response's band.

    Ten taps cannot flatten every spectrum. Behind a steep low-pass their errors are small because a part of
    the band is empty, and the rows would claim too much: a slow PASS, and a REFER too soon. So the variance
    of a few typical responses' scores is measured, and held to what the model expects of it.
    """

    def __init__(self, probes: Floats, first: int, n_positions: int) -> None:
        self.probes, self._first = probes, first
        placed = np.array([convolution_matrix(probe, n_positions) for probe in probes])
        self._scoring = np.hstack(list(placed - placed.mean(axis=2, keepdims=True))) / np.sqrt(n_positions)
        self._information = 0.0
        self._measured = self._slots = 4.0

    def expect(self, information: float) -> None:
        """Set the variance that the probes' scores should have, summed, at unit precision."""
        self._information = information

    def correct(self, rows: Floats, precisions: Floats) -> None:
        """Scale both in place."""
        scores = rows[:, self._first : self._first + len(self._scoring)].dot(self._scoring).ravel()
        if n_slots := np.count_nonzero(precisions):
            kept = 1 - n_slots / _MEMORY_SLOTS
            expected = self._information * precisions.sum() / n_slots
            self._measured = kept * self._measured + scores.dot(scores) / expected
            self._slots = kept * self._slots + n_slots
        rows *= self._slots / self._measured
        precisions *= self._slots / self._measured


@kernel(fastmath={"reassoc"})
def _whiten(
    slots: Floats,
    usable: NDArray[np.bool_],
    taps: Floats,
    taper: Floats,
    covariance: Floats,
    locked: Floats,
    weights: Floats,
    rows: Floats,
    precisions: Floats,
) -> None:
    n = slots.shape[1]
    n_spans = (n - ORDER) // _SPAN
    m = n_spans * _SPAN
    skip = n - m  # the errors are those of the last m samples
    x, errors, levels = np.empty(n), np.empty(m), np.empty(n_spans)
    for i in range(len(slots)):
        if not usable[i]:
            continue
        for t in range(n):
            x[t] = slots[i, t] - locked[t]
        errors[:] = 0.0
        for lag in range(ORDER + 1):
            tap, earlier = taps[lag], x[skip - lag :]
            for t in range(m):
                errors[t] += tap * earlier[t]
        level = 1e-6
        for span in range(n_spans):
            total = 0.0
            for value in errors[span * _SPAN : (span + 1) * _SPAN]:
                total += value * value
            levels[span] = total / _SPAN
            level += total / m
        for _ in range(3):  # the level of the slot without its spikes
            limit, level = _SPIKE * level, 1e-6
            for span in range(n_spans):
                level += min(levels[span], limit) / n_spans
        for span in range(n_spans):
            precision = 1 / (level if levels[span] < _SPIKE * level else levels[span])
            precisions[i] += precision / n_spans
            errors[span * _SPAN : (span + 1) * _SPAN] *= precision
        for lag in range(ORDER + 1):
            tap, earlier = taps[lag], rows[i, skip - lag :]
            for t in range(m):
                earlier[t] += tap * errors[t]
        # Whatever repeats in every slot is interference locked to the stimulus rate: learn it away.
        weights[0] = weights[0] * (1 - 1 / _MEMORY_SLOTS) + 1 / level
        share, power = 1 / (level * weights[0] + 100), 1e-6
        for t in range(n):
            locked[t] += share * x[t]
            x[t] *= taper[t]
            power += x[t] * x[t]
        for lag in range(ORDER + 1):
            total, later = 0.0, x[lag:]
            for t in range(n - lag):
                total += x[t] * later[t]
            covariance[lag] = covariance[lag] * (1 - 1 / _MEMORY_SLOTS) + total / power
