"""The evidence: a product that noise, of whatever kind, raises to 1/α with probability at most α.

For each sweep every candidate position gets a positive score, fixed before the draw is looked at. The
evidence is multiplied by the drawn position's score over the mean score. If the ear does not respond the
draw is independent of the scores, so that factor's expectation is exactly 1.
"""

import math

import numpy as np

from dsp.aligned import aligned_zeros
from dsp.evidence.arithmetic import slide, slide_three, small_exp
from dsp.evidence.prior import Adaptation
from dsp.loops import loops
from dsp.stream.schedule import POSITIONS_PER_S
from dsp.types import Flags, Floats, Ints

_LARGEST_SCORE = 1.5
"""Log-likelihoods are clipped this far from their mean, so that one wild sweep cannot cost much."""
_POSITION_MS = 1000 / POSITIONS_PER_S
_NO_SIGNS = np.zeros(0, np.int64)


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
        self._n_positions = (tables.shape[2] + 1) // 2
        self._scratch = np.empty((2, self._n_positions + span.stop - span.start))
        self._fits = np.empty((tables.shape[1], 0))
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
        columns: Floats,
        precisions: Floats,
        positions: Ints,
        scored: Flags,
        templates: Floats,
        signs: Ints | None = None,
        scale: float = 1.0,
    ) -> None:
        """Score consecutive whitened slots, which are the `columns` of a contiguous array.

        Neither `scored`, `templates` nor their `scale` may depend on these slots' positions.
        """
        if self._fits.shape[1] < len(positions) * self._n_positions:
            self._fits = aligned_zeros(len(self._fits), len(positions) * self._n_positions)
        change, highest = _update(
            columns[self._first :],
            precisions,
            positions,
            _NO_SIGNS if signs is None else signs,
            self.last_position,
            scored,
            templates,
            scale,
            self._tables,
            self._fits,
            self._scratch,
            self.contrasts,
            self.flips,
            self.precisions,
        )
        self.last_position = positions.item(-1)
        self.log_peak = max(self.log_peak, self.log_value + highest)
        self.log_value += change


@loops
def _update(
    columns: Floats,
    precisions: Floats,
    positions: Ints,
    signs: Ints,
    last: int,
    scored: Flags,
    templates: Floats,
    scale: float,
    tables: Floats,
    fits: Floats,
    scratch: Floats,
    contrasts: Floats,
    flips: Floats,
    summed_precisions: Floats,
) -> tuple[float, float]:
    """One call from Python for the three steps, since a call costs about as much as a step."""
    n_fits, n_together = len(positions) * ((tables.shape[2] + 1) // 2), 3 if len(templates) >= 3 else 0
    if n_together:
        slide_three(templates, columns, fits, n_fits)
    for h in range(n_together, len(templates)):
        slide(templates[h], columns, fits[h, :n_fits])
    _learn(
        columns,
        precisions,
        positions,
        signs,
        last,
        scored,
        tables,
        scratch,
        contrasts,
        flips,
        summed_precisions,
    )
    return _score(fits, scale, positions, last, scored, tables, scratch[0])


# A candidate position fixes the interval since the last stimulus, whose draw is already known. So each
# candidate is scored for the response that it would have brought: smaller and later if it comes soon.
@loops
def _score(
    fits: Floats, scale: float, positions: Ints, last: int, scored: Flags, tables: Floats, scores: Floats
) -> tuple[float, float]:
    """The logarithm of the slots' factors together, and the highest that it was on the way."""
    n_slots, n_positions = len(positions), (tables.shape[2] + 1) // 2
    log_factor, highest = 0.0, 0.0
    for i in range(n_slots):
        step, last = n_positions - 1 - last, positions[i]
        if not scored[i]:
            continue
        for j in range(n_positions):
            scores[j] = 0.0
        for h in range(len(fits)):
            sizes, lateness, fit = tables[0, h, step:], tables[1, h, step:], fits[h, i:]
            if tables[1, h, 0] == 0:  # it is not late even after the shortest interval
                for j in range(n_positions):
                    scores[j] += sizes[j] * fit[np.uint64(j * n_slots)]
                continue
            for j in range(n_positions):
                before, after, beyond = _split(j + lateness[j], n_positions)
                early, late = fit[np.uint64(before * n_slots)], fit[np.uint64(after * n_slots)]
                scores[j] += sizes[j] * (early + beyond * (late - early))
        mean, total = 0.0, 0.0
        for j in range(n_positions):
            mean += scores[j] / n_positions
        for j in range(n_positions):
            scores[j] = small_exp(min(max(scale * (scores[j] - mean), -_LARGEST_SCORE), _LARGEST_SCORE))
            total += scores[j]
        log_factor += math.log(scores[positions[i]] * n_positions / total)
        highest = max(highest, log_factor)
    return log_factor, highest


@loops
def _learn(
    columns: Floats,
    precisions: Floats,
    positions: Ints,
    signs: Ints,
    last: int,
    scored: Flags,
    tables: Floats,
    scratch: Floats,
    contrasts: Floats,
    flips: Floats,
    summed_precisions: Floats,
) -> None:
    """Add the slots to the last three arrays."""
    n_adaptations, n = contrasts.shape
    n_positions = (tables.shape[2] + 1) // 2
    row, means = scratch[0], scratch[1]
    for i in range(len(positions)):
        drawn = positions[i]
        step, last = n_positions - 1 + drawn - last, drawn
        if not scored[i]:
            continue
        total = 0.0
        for t in range(n_positions - 1):
            row[t] = columns[t, i]
            total += row[t]
        for t in range(n):
            at_last = np.uint64(t + n_positions - 1)
            row[at_last] = value = columns[at_last, i]
            means[t] = (total + value) / n_positions
            total += value - row[t]
        if len(signs):
            sign, at_draw = float(signs[i]), row[drawn:]
            for t in range(n):
                flips[t] += sign * (at_draw[t] - means[t])
        for h in range(n_adaptations):
            size = tables[0, h, step]
            before, after, beyond = _split(drawn + tables[1, h, step], n_positions)
            early, late, contrast = row[before:], row[after:], contrasts[h]
            for t in range(n):
                contrast[t] += size * (early[t] + beyond * (late[t] - early[t]) - means[t])
            summed_precisions[h] += size * size * precisions[i]


@loops
def _split(place: float, n_positions: int) -> tuple[int, int, float]:
    """The positions either side of a place in the slot, and how far beyond the first the place is."""
    place = min(max(place, 0.0), n_positions - 1.0)
    before = int(place)
    return before, min(before + 1, n_positions - 1), place - before
