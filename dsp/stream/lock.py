"""Find which part of the schedule a stretch of loop-back holds, with latency and clock rate unknown.

The tallest matched-filter peak must be some stimulus of the schedule. Each candidate is tried at each
clock rate, by adding up the filter's output, with its sign, where the neighbouring stimuli would fall.
"""

from dataclasses import dataclass

import numpy as np

from dsp.loops import loops
from dsp.stream.loopback import Imprint
from dsp.stream.schedule import Schedule
from dsp.types import Floats, Ints

MAX_CLOCK_ERROR = 0.027
SEARCH_S = 4.0
"""How far the sound stream may be ahead of or behind where it was expected."""
_NEAR_SLOTS = 3
_FINALISTS = 48


@dataclass(frozen=True)
class Match:
    slot: int
    origin: float
    """The index in the stretch of that slot's earliest possible latency zero."""
    period: float
    """ADC samples per slot."""
    gains: Floats
    """Rough and signed, for each ear; NaN for an ear that was not playing."""


def find_match(
    loopback: Floats, imprint: Imprint, schedule: Schedule, nominal_period: float, expected_slot: int
) -> Match | None:
    """The best alignment of the stretch, whose middle is near `expected_slot`, if any is consistent."""
    template = imprint.table[0, 0] - imprint.table[0, 0].mean()
    output = np.correlate(loopback, template / (template @ template))
    middle, reach = len(output) // 2, int(nominal_period)
    peak = middle - reach + int(np.abs(output[middle - reach : middle + reach]).argmax())
    far_slots = int(len(output) / nominal_period / 2) + 1
    search_slots = int(SEARCH_S / schedule.slot_s) + far_slots
    first_slot = expected_slot - search_slots
    positions, signs = schedule.draws(first_slot, 2 * search_slots + 1)
    times = np.arange(len(signs))[:, None] + positions * (schedule.step_frames / schedule.slot_frames)
    candidates = np.argwhere(signs[far_slots:-far_slots]) + np.array([far_slots, 0])
    if not len(candidates):
        return None
    for slots in (_NEAR_SLOTS, far_slots):
        step = 0.7 / (slots * nominal_period)
        periods = nominal_period * (1 + np.arange(-MAX_CLOCK_ERROR, MAX_CLOCK_ERROR + step, step))
        sums = np.zeros((len(candidates), 2, len(periods)))
        _add_up(output, peak, times, signs, np.ascontiguousarray(candidates), periods, slots, sums)
        scores = np.abs(sums).sum(axis=1)
        order = np.argsort(-scores.max(axis=1), kind="stable")[:_FINALISTS]
        candidates, period = candidates[order], float(periods[scores[order[0]].argmax()])
    row, ear = candidates[0]
    places = np.rint(peak + (times - times[row, ear]) * period).astype(np.int64)
    gains, steadiness = np.full(2, np.nan), 0.0
    for side in range(2):
        seen = (signs[:, side] != 0) & (places[:, side] >= 0) & (places[:, side] < len(output))
        heights = output[places[seen, side]] * signs[seen, side]
        if len(heights) >= far_slots:
            gains[side] = np.median(heights)
            steadiness = max(steadiness, abs(heights.mean()) / (heights.std() + 1e-30))
    if steadiness < 1.2:
        return None
    origin = peak + imprint.anchor - (times[row, ear] - row) * period
    return Match(first_slot + int(row), float(origin), period, gains)


@loops
def _add_up(
    output: Floats,
    peak: int,
    times: Floats,
    signs: Ints,
    candidates: Ints,
    periods: Floats,
    slots: int,
    sums: Floats,
) -> None:
    """For each candidate (row, ear) at the peak, each ear and each period: the sum over `slots` each side."""
    for c in range(len(candidates)):
        row = candidates[c, 0]
        for ear in range(2):
            for other in range(row - slots, row + slots + 1):
                sign, apart = signs[other, ear], times[other, ear] - times[row, candidates[c, 1]]
                for p in range(len(periods) if sign else 0):
                    place = peak + 0.5 + apart * periods[p]
                    if 0 <= place < len(output):
                        sums[c, ear, p] += sign * output[int(place)]
