"""Follow the sound card's clock in the loop-back, and confirm each stimulus.

A slot's place in the recording is predicted from earlier slots alone, and only then measured. So the
EEG cut for a slot cannot depend on that slot's draw, as the false-pass bound requires.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsp.loops import loops
from dsp.stream.frames import any_set
from dsp.stream.lock import MAX_CLOCK_ERROR, find_match
from dsp.stream.loopback import fit_slot, imprint
from dsp.stream.schedule import Schedule
from dsp.types import Flags, Floats, Ints

USUAL, OWN = 0, 1
"""Along the middle axis of `Slots.gains`."""
SLIP_SAMPLES = 8
"""After a gap the stimulus is looked for this far each way before the lock is given up."""
_MISSES_TO_UNLOCK = 6
_MEMORY_SLOTS = 96.0
_MIN_POWER_RATIO = 16.0

# The clock: where the next slot begins, samples per slot, slots fitted, misses in a row, then two gains.
_ORIGIN, _PERIOD, _FITTED, _MISSES, _GAINS = range(5)


@dataclass
class Slots:
    """Consecutive slots. Two-column arrays are left and right; gains are in loop-back counts."""

    first_slot: int
    positions: Ints
    signs: Ints
    origins: Floats
    """The ADC sample of each slot's earliest possible latency zero."""
    period: float
    """ADC samples per slot."""
    trusted: Flags
    """Whether the slot before was where it was expected."""
    gains: Floats
    """(slots, 2, ears): what earlier slots showed, then the slot itself (NaN if it was not found)."""


class OnsetTracker:
    """`gains` are the expected heights of the two ears' stimuli; only their ratio matters."""

    def __init__(self, schedule: Schedule, rate_hz: int, gains: tuple[float, float]) -> None:
        self._schedule = schedule
        self._imprint = imprint(schedule.waveform, schedule.sound_rate_hz, rate_hz)
        self._nominal_period = schedule.slot_s * rate_hz
        self._scratch = np.zeros((3, 2 * round(self._nominal_period) + self._imprint.table.shape[2]))
        self._expected_gains = np.array(gains)
        self._clock = np.array([0.0, self._nominal_period, 0.0, _MISSES_TO_UNLOCK, *gains])
        self.next_slot = 0
        self.locks = 0
        """How often the schedule has been found. Unreported loss of samples raises it."""
        # Without jitter only the polarities tell slots apart, so it takes more of them.
        self.lock_samples = int((22 if schedule.n_positions > 8 else 40) * self._nominal_period)

    @property
    def locked(self) -> bool:
        return self._clock.item(_MISSES) < _MISSES_TO_UNLOCK

    @property
    def clock_ratio(self) -> float:
        """The ADC's true rate over its nominal rate."""
        return self._clock.item(_PERIOD) / self._nominal_period

    def slot_at(self, sample: int) -> int:
        """The slot that is reaching the ADC at `sample`, as far as is known."""
        return self.next_slot + math.floor((sample - self._clock[_ORIGIN]) / self._clock[_PERIOD])

    def process(self, loopback: Floats, lost: Flags, first_sample: int, ahead: int) -> Slots | None:
        """Place every new slot whose origin is `ahead` samples or more before the end of this history."""
        if not self.locked:
            if first_sample + len(loopback) >= self.lock_samples:
                self._lock(loopback, lost, first_sample, ahead)
            return None
        return self._advance(loopback, lost, first_sample, ahead)

    def recognises(self, values: Floats, end_sample: int) -> bool:
        """Whether the scheduled stimuli are in another channel's latest values."""
        expected_slot = self.slot_at(end_sample - self.lock_samples // 2)
        stretch = values[-self.lock_samples :]
        return (
            find_match(stretch, self._imprint, self._schedule, self._nominal_period, expected_slot)
            is not None
        )

    def _advance(self, loopback: Floats, lost: Flags, first_sample: int, ahead: int) -> Slots | None:
        period = self._clock.item(_PERIOD)
        n_slots = math.ceil((first_sample + len(loopback) - ahead - self._clock.item(_ORIGIN)) / period)
        if n_slots <= 0:
            return None
        schedule, first_slot = self._schedule, self.next_slot
        positions, signs = schedule.draws(first_slot, n_slots)
        origins, trusted, gains = np.empty(n_slots), np.empty(n_slots, np.bool_), np.empty((n_slots, 2, 2))
        table, lead = self._imprint.table, self._imprint.anchor + first_sample
        step, clock, scratch = schedule.step_frames / schedule.slot_frames, self._clock, self._scratch
        _track(loopback, lost, table, lead, positions, step, signs, clock, scratch, origins, trusted, gains)
        self.next_slot += n_slots
        return Slots(first_slot, positions, signs, origins, period, trusted, gains)

    def _lock(self, loopback: Floats, lost: Flags, first_sample: int, ahead: int) -> None:
        """Match the latest stretch, then track through it. Its slots only serve to set the clock."""
        start = first_sample + len(loopback) - self.lock_samples
        expected_slot = self.slot_at(start + self.lock_samples // 2)
        stretch = loopback[-self.lock_samples :]
        match = find_match(stretch, self._imprint, self._schedule, self._nominal_period, expected_slot)
        if match is None:
            return
        seen = np.nanargmax(np.abs(match.gains))
        guessed = self._expected_gains * match.gains[seen] / self._expected_gains[seen]
        gains = np.where(np.isnan(match.gains), guessed, match.gains)
        back = int(match.origin / match.period) - 1
        before = self._clock, self.next_slot
        self._clock = np.array([start + match.origin - back * match.period, match.period, 2, 0, *gains])
        self.next_slot = match.slot - back
        slots = self._advance(loopback, lost, first_sample, ahead)
        plausible = abs(self.clock_ratio - 1) < 1.1 * MAX_CLOCK_ERROR
        if slots is None or not plausible or np.isfinite(slots.gains[:, OWN, 0]).mean() < 0.6:
            self._clock, self.next_slot = before
            return
        self.locks += 1
        if self.next_slot < before[1]:  # no draw may be used twice
            self._clock[_ORIGIN] += (before[1] - self.next_slot) * self._clock[_PERIOD]
            self.next_slot = before[1]


@loops
def _track(
    loopback: Floats,
    lost: Flags,
    table: Floats,
    lead: float,
    positions: Ints,
    step_slots: float,
    signs: Ints,
    clock: Floats,
    scratch: Floats,
    origins: Floats,
    trusted: Flags,
    shown: Floats,
) -> None:
    """A line fit of slot time against slot number, with fading memory. It runs unchanged as plain Python.

    It fills the last three arrays, which become the `origins`, `trusted` and `gains` of Slots.
    """
    for slot in range(len(positions)):
        origins[slot], trusted[slot] = clock[_ORIGIN], clock[_MISSES] == 0
        origin, period, gains = clock[_ORIGIN] - lead, clock[_PERIOD], (clock[_GAINS], clock[_GAINS + 1])
        for ear in range(2):
            shown[slot, USUAL, ear], shown[slot, OWN, ear] = abs(gains[ear]), np.nan
        clock[_ORIGIN] += period
        left_lag, right_lag = (
            positions[slot, 0] * step_slots * period,
            positions[slot, 1] * step_slots * period,
        )
        latest = max(left_lag, right_lag)
        low, high = int(origin) - SLIP_SAMPLES, int(origin + latest) + table.shape[2] + SLIP_SAMPLES + 2
        left_size, right_size = abs(signs[slot, 0]) * gains[0], abs(signs[slot, 1]) * gains[1]
        usual = left_size * gains[0] + right_size * gains[1]
        if low < 0 or high > len(loopback) or usual == 0 or any_set(lost, low, high):
            continue
        clock[_MISSES] += 1
        if high - low > scratch.shape[1]:  # the clock has run away
            continue
        best = 0.0
        # Try the predicted place first, then half a sample further each way in turn. A stimulus found
        # elsewhere moves the clock but still counts as a miss, so the next slot is not trusted.
        for attempt in range(4 * SLIP_SAMPLES + 1):
            slip = (attempt + 1) // 2 * (0.5 if attempt % 2 else -0.5)
            starts = origin + slip + left_lag, origin + slip + right_lag
            left, right, late, ratio = fit_slot(loopback, table, starts, signs[slot], gains, scratch)
            size = (left * left_size + right * right_size) / usual
            if not (ratio > max(best, _MIN_POWER_RATIO) and 0.6 < size < 1.7 and abs(late) < 1):
                continue
            if attempt > 0:
                clock[_ORIGIN] = origin + lead + period + slip + late
                best = ratio
                continue
            # A recursive least-squares line through the last n slots (an alpha-beta filter).
            n = clock[_FITTED] = min(clock[_FITTED] + 1, _MEMORY_SLOTS)
            clock[_ORIGIN] += late * (4 * n + 4) / (n * (n + 1))
            clock[_PERIOD] += late * 6 / (n * (n + 1))
            clock[_MISSES] = 0
            shown[slot, OWN, 0], shown[slot, OWN, 1] = abs(left), abs(right)
            clock[_GAINS] += (left - gains[0]) / min(n - 1, 16.0)
            clock[_GAINS + 1] += (right - gains[1]) / min(n - 1, 16.0)
            break
