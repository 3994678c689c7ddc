"""The screening: each ear's evidence and average grow frame by frame, until the rule gives a verdict."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from device.exam.loop import SWITCH_S, Examination, Tables, conditioning
from device.exam.screening.decider import Decider, DecisionParts
from device.exam.screening.ear import EarTest
from device.exam.screening.stimuli import stimulus_rows
from device.exam.states import EarEvent
from device.exam.views import State
from device.exam.wiring import NO_FAULTS, Faults, WiringWatch, right_weight
from device.recording.results import EARS, Reason, Result, Setup
from dsp.evidence.detector import Detector
from dsp.stimulus import waveform
from dsp.stream.frames import Frame
from dsp.stream.front import SWEEP_RATE_HZ, SWEEP_TIME_MS, FrontEnd, SlotBatch
from dsp.stream.onsets import USUAL
from dsp.stream.schedule import Player, Schedule
from dsp.stream.sorting import LEVEL_TOLERANCE, SweepSelection, sort_sweeps
from hal.interface import SOUND_RATE_HZ

_VERDICTS = (Reason.RESPONSE, Reason.NO_RESPONSE)
_OF_ONE_CHANNEL = (Reason.NO_STIMULUS, Reason.WRONG_LEVEL)
_STIMULUS_FAULTS = (*_OF_ONE_CHANNEL, Reason.CHANNELS_SWAPPED, Reason.WIRING, Reason.CALIBRATION)
_DOUBTFUL_SILENCE_S = 1.0


@dataclass(frozen=True)
class ScreenerParts:
    """What differs from one signal chain to the next."""

    decision: DecisionParts
    watch: type[WiringWatch] | None
    """Without one, only the screened ears are played to, and each stands or falls by itself."""


class Cut(NamedTuple):
    """A frame's slots, as the decider gets them."""

    batch: SlotBatch
    sweeps: SweepSelection
    seconds: dict[int, float]
    """For each ear under test, its time at the end of the frame."""
    detector: Detector | None
    """The screening's own, which has just listened to them."""


class Screener(Examination):
    def __init__(
        self,
        setup: Setup,
        parts: ScreenerParts,
        *,
        keep: bool = False,
        tap: Callable[[Cut], None] | None = None,
    ) -> None:
        self._tap = tap
        stimulus, calibration, rate_hz = setup.protocol.stimulus, setup.calibration, setup.amplifier.rate_hz
        key, shape = bytes.fromhex(setup.schedule_key), waveform(stimulus.kind, SOUND_RATE_HZ)
        self._schedule = Schedule(key, shape, SOUND_RATE_HZ, stimulus.rate_hz, stimulus.jitter_ms)
        left, right = setup.half_spans(checks=parts.watch is not None)
        self._watch, weight = None, 1.0
        if parts.watch:
            self._schedule.add_checks(alone=not stimulus.both_ears_at_once)
            level_db = stimulus.level_db_nhl
            self._watch = parts.watch(self._schedule, (left, right), setup.amplifier, calibration, level_db)
            weight = right_weight(calibration)
        uv_per_count = setup.amplifier.loopback_uv_per_count
        self._gains = (
            left * calibration.left.loopback_uv / uv_per_count,
            right * calibration.right.loopback_uv / uv_per_count * weight,
        )
        """The height, in loop-back counts, that each ear's stimulus should have."""
        self._front = FrontEnd(self._schedule, conditioning(setup), self._gains, calibration.delay_ms, weight)
        self._decider = Decider(setup, parts.decision, self._schedule.n_positions)
        conditioner, search_s = self._front.conditioner, self._front.tracker.lock_samples / rate_hz
        phase_correction = conditioner.bandpass.phase_correction(len(SWEEP_TIME_MS), SWEEP_RATE_HZ)
        self._ears: dict[int, EarTest] = {}
        for ear in setup.ears:
            average = self._decider.new_average()
            self._ears[EARS.index(ear)] = EarTest(setup.protocol, average, phase_correction, search_s, keep)
        named = {EARS[side]: ear for side, ear in self._ears.items()}
        super().__init__(setup, Player(self._schedule, (left, right)).render, conditioner, named)
        self._usual_gains = [0.0, 0.0]
        self._start_waiting_ears(first_slot=0, now_s=0.0)

    def finish(self, ended: Reason | None) -> Result:
        """Cut short, a verdict that was withheld stands unless the stimulus was in doubt just then."""
        if self._watch and not self.done:
            self._watch.is_sound()
            faults = (ended, ended) if ended in _STIMULUS_FAULTS else self._suspected_faults()
            if any(faults) and any(ear.state is State.HELD for ear in self._ears.values()):
                self._void(faults)
        for ear in self._ears.values():
            ear.release()
        return super().finish(ended)

    def _clock_ratio(self) -> float | None:
        return self._front.tracker.clock_ratio if self._front.tracker.next_slot else None

    def _step(self, frame: Frame) -> Tables:
        batch, spoilt = self._front.process(frame)
        fault = self._health.check(spoilt)
        active = {side: ear for side, ear in self._ears.items() if ear.active}
        rows, missing = self._take(batch, active) if batch else (None, [1.0, 1.0])
        if self._watch:
            self._watch.take(frame, batch.slots if batch else None)
        reasons, now_s = {}, self._seconds
        for side, ear in active.items():
            ear.seconds = max(0.0, now_s - ear.started_s)
            reasons[side] = fault or self._stimulus_fault(side, missing[side]) or self._look(side)
        if any(faults := self._voiding_faults(reasons)):
            self._void(faults)
        elif any(reasons.values()):
            self._end_ears(reasons, fault)
        return [] if rows is None else [("stimuli", rows)]

    def _end_ears(self, reasons: dict[int, Reason | None], fault: Reason | None) -> None:
        for side, reason in reasons.items():
            ear = self._ears[side]
            if reason:
                ear.end(reason)
            if ear.result:
                self._hand_over(side, fault)
            if self._watch:
                ear.hold()
        if all(ear.result or ear.state is State.HELD for ear in self._ears.values()):
            for ear in self._ears.values():
                ear.release()

    def _voiding_faults(self, reasons: dict[int, Reason | None]) -> Faults:
        """Each channel's fault, once one of them, or an ear's own reason to end, voids both ears."""
        if self._watch is None:
            return NO_FAULTS
        if any(self._watch.faults):
            return self._watch.faults
        ended = {side: ear.result.reason for side, ear in self._ears.items() if ear.result} | reasons
        if not any(ended.values()):
            return NO_FAULTS
        states = {ear.state for ear in self._ears.values()}
        left, right = (reason if reason in _STIMULUS_FAULTS else None for reason in map(ended.get, (0, 1)))
        if (left or right) in _OF_ONE_CHANNEL:
            # An ear that waits its turn is played to first, to learn whether its channel has failed too.
            untried = not any(reasons[side] or self._ears[side].average.count for side in reasons)
            if State.WAITING in states or untried:
                return NO_FAULTS
        # The last ear may also end for another reason, while a fault shows but has not yet been named.
        if not (left or right or (State.HELD in states and all(reasons.values()))):
            return NO_FAULTS
        suspected = self._suspected_faults()
        return suspected[0] or left, suspected[1] or right

    def _suspected_faults(self) -> Faults:
        faults = list(self._watch.finding.faults if self._watch else NO_FAULTS)
        for side, ear in self._ears.items():
            if ear.active and ear.silence.used_s > _DOUBTFUL_SILENCE_S and not faults[side]:
                reason = self._why_missing(side)
                faults[side] = reason if reason in _STIMULUS_FAULTS else None
        return faults[0], faults[1]

    def _void(self, faults: Faults) -> None:
        for side, ear in self._ears.items():
            other = faults[1 - side]
            ear.void(faults[side] or (other if other and other not in _OF_ONE_CHANNEL else Reason.OTHER_EAR))

    def _take(self, batch: SlotBatch, active: dict[int, EarTest]) -> tuple[np.ndarray, list[float]]:
        """Use a frame's slots. Returns their rows, and each ear's share of stimuli that went missing."""
        slots, n_slots = batch.slots, len(batch.peak_uv)
        if not self._schedule.both_playing(slots.first_slot, n_slots):
            slots.signs[~self._schedule.playing(slots.first_slot, n_slots)] = 0  # checks are not sweeps
        wanted = np.zeros(2)
        for side in active:
            gain = self._gains[side]
            treble = self._watch.treble(side, self._usual_gains[side] / gain) if self._watch else 1.0
            wanted[side] = gain * treble
        sweeps = sort_sweeps(batch, wanted, self.setup.protocol.filter.reject_uv)
        self._usual_gains = slots.gains[-1, USUAL].tolist()
        self._decider.take(batch, sweeps, active)
        if self._tap:
            seconds = {side: max(0.0, self._seconds - ear.started_s) for side, ear in active.items()}
            self._tap(Cut(batch, sweeps, seconds, self._decider.detector))
        rows = stimulus_rows(slots, sweeps.halves, self._schedule, self.setup.calibration.delay_ms)
        return rows, [sweeps.tally[0].missing / n_slots, sweeps.tally[1].missing / n_slots]

    def _stimulus_fault(self, side: int, missing_share: float) -> Reason | None:
        """Why the ear's stimulus has been missing for too long, if it has."""
        ear = self._ears[side]
        if ear.state is State.AVERAGING and not (missing_share or ear.silence.used_s):
            return None
        if ear.seconds > 0 and missing_share < 0.5:
            ear.on(EarEvent.STIMULUS_FOUND)
        elif missing_share == 1:
            ear.on(EarEvent.STIMULUS_LOST)
        return self._why_missing(side) if ear.silence.spend(missing_share) else None

    def _why_missing(self, side: int) -> Reason:
        tracker, level = self._front.tracker, self._usual_gains[side] / self._gains[side]
        if not tracker.locked and self._front.stimulus_in_eeg():
            return Reason.CHANNELS_SWAPPED
        if 1 / LEVEL_TOLERANCE < level < LEVEL_TOLERANCE:  # it was right when last seen
            return self._health.doubt or (Reason.GAPS if tracker.locks > 3 else Reason.NO_STIMULUS)
        if len(self._ears) == 2 and np.allclose(self._usual_gains[::-1], self._gains, rtol=0.2):
            return Reason.CHANNELS_SWAPPED
        return Reason.WRONG_LEVEL if level > 0.1 else self._health.doubt or Reason.NO_STIMULUS

    def _look(self, side: int) -> Reason | None:
        ear = self._ears[side]
        out_of_time = self._out_of_time(ear)
        reason = self._decider.look(side, ear, out_of_time)
        if reason in _VERDICTS and not self._wiring_is_sound():
            return Reason.WIRING if out_of_time else None
        if reason is None or (ear.state is State.AVERAGING and not self._health.doubt):
            return reason
        # No verdict while the equipment is in doubt or the baby is restless.
        if not out_of_time:
            return None
        return self._health.doubt or (Reason.TOO_NOISY if ear.state is State.PAUSED else Reason.NO_STIMULUS)

    def _wiring_is_sound(self) -> bool:
        return self._watch is None or self._watch.is_sound()

    def _hand_over(self, side: int, fault: Reason | None) -> None:
        slot = self._front.tracker.slot_at(self._samples) + round(SWITCH_S / self._schedule.slot_s)
        slot += slot % 2  # polarities are balanced in pairs
        if not self.setup.keep_playing:
            self._schedule.silence(side, slot)
        if fault is None:
            self._start_waiting_ears(slot, self._seconds + SWITCH_S)
            return
        for ear in self._ears.values():
            if ear.state is State.WAITING:
                ear.end(fault)

    def _start_waiting_ears(self, first_slot: int, now_s: float) -> None:
        for side, ear in self._ears.items():
            if ear.state is State.WAITING:
                ear.on(EarEvent.TURN_CAME)
                ear.started_s = now_s
                self._schedule.play(side, first_slot)
                if not self.setup.protocol.stimulus.both_ears_at_once:
                    return
