"""The evidence: a product that noise, of whatever kind, raises to 1/α with probability at most α.

For each sweep every candidate position gets a positive score, fixed before the draw is looked at. The
evidence is multiplied by the drawn position's score over the mean score. If the ear does not respond the
draw is independent of the scores, so that factor's expectation is exactly 1.
"""

import math

import numpy as np

from dsp.evidence.prior import Adaptation
from dsp.stream.schedule import POSITIONS_PER_S
from dsp.types import Flags, Floats, Ints
from wavefive_base.kernels import kernel

_LARGEST_SCORE = 1.5
"""Log-likelihoods are clipped this far from their mean, so that one wild sweep cannot cost much."""
_POSITION_MS = 1000 / POSITIONS_PER_S


def interval_tables(adaptations: tuple[Adaptation, ...], n_positions: int, slot_ms: float) -> Floats:
    """(2, adaptations, steps): a response's size, and its lateness in positions, after each interval.

    Step k is a stimulus k - (n_positions - 1) positions later in its slot than the last one was.
    """
    interval_ms = slot_ms + _POSITION_MS * np.arange(1 - n_positions, n_positions)
    sizes, lateness_ms = np.stack([adaptation.after(interval_ms, slot_ms) for adaptation in adaptations], 1)
    return np.array([sizes, lateness_ms / _POSITION_MS])


class Evidence:
    """That the EEG in one `span` of the sweep follows the draws, and the sums that teach its template.

    There is one template, one contrast and one precision for each adaptation in `tables`.
    """

    def __init__(self, span: slice, tables: Floats) -> None:
        self._first, self._tables = span.start, tables
        self.last_position = tables.shape[2] // 4
        self.log_value = 0.0
        self.log_peak = 0.0
        """The highest it has been after any sweep. The bound holds for this too."""
        self.precisions = np.zeros(tables.shape[1])
        self.contrasts = np.zeros((tables.shape[1], span.stop - span.start))
        """At each latency: the sum over sweeps of the drawn position's value less the mean position's."""
        self.flips = np.zeros(span.stop - span.start)
        """The same with no adaptation, and with each sweep multiplied by its stimulus's polarity."""

    def add(
        self,
        rows: Floats,
        precisions: Floats,
        positions: Ints,
        scored: Flags,
        templates: Floats,
        signs: Ints | None = None,
    ) -> None:
        """Score the whitened rows of consecutive slots.

        Neither `scored` nor `templates` may depend on these rows' positions.
        """
        change, highest = _update_evidence(
            rows,
            precisions,
            positions,
            np.zeros_like(positions) if signs is None else signs,
            self.last_position,
            scored,
            templates,
            self._first,
            self._tables,
            self.contrasts,
            self.flips,
            self.precisions,
        )
        self.last_position = int(positions[-1])
        self.log_peak = max(self.log_peak, self.log_value + highest)
        self.log_value += change


# A candidate position fixes the interval since the last stimulus, whose draw is already known. So each
# candidate is scored for the response that it would have brought: smaller and later if it comes soon.
@kernel(fastmath={"reassoc", "arcp"})
def _update_evidence(
    rows: Floats,
    precisions: Floats,
    positions: Ints,
    signs: Ints,
    last_position: int,
    scored: Flags,
    templates: Floats,
    first: int,
    tables: Floats,
    contrasts: Floats,
    flips: Floats,
    summed_precisions: Floats,
) -> tuple[float, float]:
    n_adaptations, n = templates.shape
    n_positions = (tables.shape[2] + 1) // 2
    log_factor, highest, means = 0.0, 0.0, np.empty(n)
    scores, fits, sums = np.empty(n_positions), np.empty(n_positions), np.zeros(n + n_positions)
    for i in range(len(rows)):
        if not scored[i]:
            continue
        row, drawn = rows[i, first:], positions[i]
        step = n_positions - 1 - (positions[i - 1] if i else last_position)
        scores[:] = 0.0
        for h in range(n_adaptations):
            fits[:] = 0.0
            for t in range(n):
                weight, part = templates[h, t], row[t:]
                for j in range(n_positions):
                    fits[j] += weight * part[j]
            for j in range(n_positions):
                k, beyond = _split(j + tables[1, h, step + j], n_positions)
                scores[j] += tables[0, h, step + j] * ((1 - beyond) * fits[k] + beyond * fits[k + 1])
        mean, total = scores.mean(), 0.0
        for j in range(n_positions):
            scores[j] = math.exp(min(max(scores[j] - mean, -_LARGEST_SCORE), _LARGEST_SCORE))
            total += scores[j]
        log_factor += math.log(scores[drawn] * n_positions / total)
        highest = max(highest, log_factor)
        for t in range(len(sums) - 1):
            sums[t + 1] = sums[t] + row[t]
        for t in range(n):
            means[t] = (sums[t + n_positions] - sums[t]) / n_positions
            flips[t] += signs[i] * (row[drawn + t] - means[t])
        for h in range(n_adaptations):
            size = tables[0, h, step + drawn]
            k, beyond = _split(drawn + tables[1, h, step + drawn], n_positions)
            early, late, contrast = row[k:], row[k + 1 :], contrasts[h]
            for t in range(n):
                value = (1 - beyond) * early[t] + beyond * late[t]
                contrast[t] += size * (value - means[t])
            summed_precisions[h] += size * size * precisions[i]
    return log_factor, highest


@kernel()
def _split(place: float, n_positions: int) -> tuple[int, float]:
    """The position before a place in the slot, and how far beyond it the place is."""
    place = min(max(place, 0.0), n_positions - 1.0)
    before = min(int(place), n_positions - 2)
    return before, place - before
