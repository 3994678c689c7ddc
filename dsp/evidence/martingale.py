"""The evidence: a product that noise, of whatever kind, raises to 1/α with probability at most α.

For each sweep every candidate position gets a positive score, fixed before the draw is looked at. The
evidence is multiplied by the drawn position's score over the mean score. If the ear does not respond the
draw is independent of the scores, so that factor's expectation is exactly 1.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dsp.types import Floats, Ints
from wavefive_base.kernels import kernel

_LARGEST_SCORE = 1.5
"""Log-likelihoods are clipped this far from their mean, so that one wild sweep cannot cost much."""


class Evidence:
    """One ear's evidence, and the sums from which its template is learnt."""

    def __init__(self, n_samples: int, n_positions: int) -> None:
        self._n_positions = n_positions
        self.log_value = 0.0
        self.log_peak = 0.0
        """The highest it has been after any sweep. The bound holds for this too."""
        self.precision = 0.0
        self.contrast = np.zeros(n_samples)
        """At each latency: the sum over sweeps of the drawn position's value less the mean position's."""
        self.contrast_variance = np.full(n_samples, 1e-12)

    def add(
        self,
        rows: Floats,
        precisions: Floats,
        positions: Ints,
        scored: NDArray[np.bool_],
        template: Floats,
        first: int,
    ) -> None:
        """Score whitened rows with a template that begins `first` samples into a sweep.

        Neither `scored` nor `template` may depend on these rows' positions.
        """
        change, highest = _update_evidence(
            rows,
            positions,
            scored,
            template,
            first,
            self._n_positions,
            self.contrast,
            self.contrast_variance,
        )
        self.log_peak = max(self.log_peak, self.log_value + highest)
        self.log_value += change
        self.precision += float(precisions.dot(scored))


@kernel(fastmath={"reassoc", "arcp"})
def _update_evidence(
    rows: Floats,
    positions: Ints,
    scored: NDArray[np.bool_],
    template: Floats,
    first: int,
    n_positions: int,
    contrast: Floats,
    contrast_variance: Floats,
) -> tuple[float, float]:
    highest = 0.0
    log_factor, scores, sums = 0.0, np.empty(n_positions), np.zeros(rows.shape[1] + 1)
    squares = np.zeros(rows.shape[1] + 1)
    for i in range(len(rows)):
        if not scored[i]:
            continue
        row, mean = rows[i], 0.0
        scores[:] = 0.0
        for t in range(len(template)):
            weight, part = template[t], row[first + t :]
            for j in range(n_positions):
                scores[j] += weight * part[j]
        for j in range(n_positions):
            mean += scores[j] / n_positions
        total = 0.0
        for j in range(n_positions):
            scores[j] = math.exp(min(max(scores[j] - mean, -_LARGEST_SCORE), _LARGEST_SCORE))
            total += scores[j]
        log_factor += math.log(scores[positions[i]] * n_positions / total)
        highest = max(highest, log_factor)
        for t in range(len(row)):
            sums[t + 1] = sums[t] + row[t]
            squares[t + 1] = squares[t] + row[t] * row[t]
        drawn, later_sums, later_squares = row[positions[i] :], sums[n_positions:], squares[n_positions:]
        for t in range(len(contrast)):
            mean = (later_sums[t] - sums[t]) / n_positions
            contrast[t] += drawn[t] - mean
            contrast_variance[t] += (later_squares[t] - squares[t]) / n_positions - mean * mean
    return log_factor, highest
