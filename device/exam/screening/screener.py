"""The screening: each ear's evidence and average grow frame by frame, until the rule gives a verdict."""

from dataclasses import dataclass

import numpy as np

from device.exam.loop import SWITCH_S, Examination, Tables, conditioning
from device.exam.screening.decider import Decider, DecisionParts
from device.exam.screening.ear import EarTest
from device.exam.states import EarEvent
from device.exam.views import State
from device.recording.results import EARS, STIMULUS_ROW, Reason, Setup
from dsp.stimulus import waveform
from dsp.stream.frames import Frame
from dsp.stream.front import SWEEP_RATE_HZ, SWEEP_TIME_MS, FrontEnd, SlotBatch
from dsp.stream.onsets import USUAL, Slots
from dsp.stream.schedule import Player, Schedule
from dsp.stream.sorting import LEVEL_TOLERANCE, sort_sweeps
from hal.interface import SOUND_RATE_HZ


@dataclass(frozen=True)
class ScreenerParts:
    """What differs from one signal chain to the next."""

    decision: DecisionParts


class Screener(Examination):
    def __init__(self, setup: Setup, parts: ScreenerParts, *, keep: bool = False) -> None:
        stimulus, calibration, rate_hz = setup.protocol.stimulus, setup.calibration, setup.amplifier.rate_hz
        key, shape = bytes.fromhex(setup.schedule_key), waveform(stimulus.kind, SOUND_RATE_HZ)
        self._schedule = Schedule(key, shape, SOUND_RATE_HZ, stimulus.rate_hz, stimulus.jitter_ms)
        (left, right), uv_per_count = setup.half_spans(), setup.amplifier.loopback_uv_per_count
        self._gains = (
            left * calibration.left.loopback_uv / uv_per_count,
            right * calibration.right.loopback_uv / uv_per_count,
        )
        """The height, in loop-back counts, that each ear's stimulus should have."""
        self._front = FrontEnd(self._schedule, conditioning(setup), self._gains, calibration.delay_ms)
        self._decider = Decider(setup, parts.decision, self._schedule.n_positions)
        conditioner, search_s = self._front.conditioner, self._front.tracker.lock_samples / rate_hz
        phase_correction = conditioner.bandpass.phase_correction(len(SWEEP_TIME_MS), SWEEP_RATE_HZ)
        self._ears: dict[int, EarTest] = {}
        for ear in setup.ears:
            average = self._decider.new_average()
            self._ears[EARS.index(ear)] = EarTest(setup.protocol, average, phase_correction, search_s, keep)
        named = {EARS[side]: ear for side, ear in self._ears.items()}
        super().__init__(setup, Player(self._schedule, (left, right)).render, conditioner, named)
        self._usual_gains = np.zeros(2)
        self._start_waiting_ears(first_slot=0, now_s=0.0)

    def _clock_ratio(self) -> float | None:
        return self._front.tracker.clock_ratio if self._front.tracker.next_slot else None

    def _step(self, frame: Frame) -> Tables:
        batch, spoilt = self._front.process(frame)
        fault = self._health.check(spoilt)
        active = {side: ear for side, ear in self._ears.items() if ear.active}
        rows, missing = self._take(batch, active) if batch else (None, [1.0, 1.0])
        for side, ear in active.items():
            ear.seconds = max(0.0, self._seconds - ear.started_s)
            reason = fault or self._stimulus_fault(side, missing[side]) or self._look(side)
            if reason:
                ear.end(reason)
            if ear.result:
                self._hand_over(side, fault)
        return [] if rows is None else [("stimuli", rows)]

    def _take(self, batch: SlotBatch, active: dict[int, EarTest]) -> tuple[np.ndarray, list[float]]:
        """Use a frame's slots. Returns their rows, and each ear's share of stimuli that went missing."""
        slots, n_slots = batch.slots, len(batch.peak_uv)
        wanted = np.array([gain if side in active else 0.0 for side, gain in enumerate(self._gains)])
        sweeps = sort_sweeps(batch, wanted, self.setup.protocol.filter.reject_uv)
        self._usual_gains = slots.gains[-1, USUAL]
        self._decider.take(batch, sweeps, active)
        return self._rows(slots, sweeps.halves.T >= 0), [tally.missing / n_slots for tally in sweeps.tally]

    def _rows(self, slots: Slots, used: np.ndarray) -> np.ndarray:
        index, side = chosen = slots.signs.nonzero()
        rows = np.empty(len(index), STIMULUS_ROW)
        rows["slot"], rows["ear"], rows["used"] = slots.first_slot + index, side, used[chosen]
        rows["position"] = positions = slots.positions[chosen]
        rows["polarity"] = slots.signs[chosen]
        samples_per_frame = slots.period / self._schedule.slot_frames
        delay_frames = self.setup.calibration.delay_ms * self._schedule.sound_rate_hz / 1000
        frames = positions * self._schedule.step_frames + delay_frames
        rows["onset_sample"] = slots.origins[index] + frames * samples_per_frame
        return rows

    def _stimulus_fault(self, side: int, missing_share: float) -> Reason | None:
        """Why the ear's stimulus has been missing for too long, if it has."""
        ear = self._ears[side]
        if ear.seconds > 0 and missing_share < 0.5:
            ear.on(EarEvent.STIMULUS_FOUND)
        elif missing_share == 1:
            ear.on(EarEvent.STIMULUS_LOST)
        if not ear.silence.spend(missing_share):
            return None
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
        if reason is None or (ear.state is State.AVERAGING and not self._health.doubt):
            return reason
        # No verdict while the equipment is in doubt or the baby is restless.
        if not out_of_time:
            return None
        return self._health.doubt or (Reason.TOO_NOISY if ear.state is State.PAUSED else Reason.NO_STIMULUS)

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
