"""The screening chain: sample blocks in, a verdict for each ear out. It has no I/O and no clock.

Everything happens at the ends of fixed frames of samples, and follows from the set-up and the samples
alone. That is why a replay, or any other chunking of the stream, gives the same result.
"""

import math

import numpy as np

from device.exam.health import Health
from device.exam.screening.ear import EarTest
from device.exam.screening.rule import EarStatistics, judge
from device.exam.screening.states import EarEvent
from device.exam.screening.stimulus_chain import StimulusChain
from device.exam.views import EarReview, Progress, State
from device.recording.results import EARS, STIMULUS_ROW, Ear, Reason, Result, Setup
from dsp.averaging import ScaleWeigher
from dsp.evidence.deadline import Deadline
from dsp.evidence.detector import Detector
from dsp.stream.frames import Frame, Framer
from dsp.stream.front import FRAME_S, SWEEP_RATE_HZ, SWEEP_TIME_MS, SlotBatch
from dsp.stream.onsets import Slots
from dsp.stream.sorting import LEVEL_TOLERANCE, sort_sweeps
from hal.interface import Render, SampleBlock

SWITCH_S = 1.0
"""A decided ear falls silent, and the next one starts, this much later: the sound is rendered ahead."""
_LONGEST_SILENCE_S = 3.0


class Screener:
    def __init__(self, setup: Setup, *, keep: bool = False) -> None:
        self._setup = setup
        playing = StimulusChain(setup)
        self._schedule, self._front, self._player = playing.schedule, playing.front, playing.player
        self._gains = playing.gains
        self._framer = Framer(self._front.frame_samples)
        self._weigher = ScaleWeigher(SWEEP_RATE_HZ)
        self._detector = None
        if setup.protocol.decision.rule == "evidence":
            self._detector = Detector(self._schedule.n_positions, setup.amplifier.rate_hz, playing.band_hz)
        self._health = Health()
        phase_correction = self._front.bandpass.phase_correction(len(SWEEP_TIME_MS), SWEEP_RATE_HZ)
        silence_s = _LONGEST_SILENCE_S + self._front.tracker.lock_samples / setup.amplifier.rate_hz
        self._ears = {
            EARS.index(ear): EarTest(
                setup.protocol, self._weigher.n_scales, phase_correction, silence_s, keep
            )
            for ear in setup.ears
        }
        self._usual_gains = np.zeros(2)
        self._samples = self._lost_samples = self._gaps = 0
        self._start_waiting_ears(first_slot=0, now_s=0.0)

    @property
    def render(self) -> Render:
        return self._player.render

    @property
    def done(self) -> bool:
        return all(ear.result for ear in self._ears.values())

    def feed(self, block: SampleBlock) -> list[tuple[str, np.ndarray]]:
        tables: list[tuple[str, np.ndarray]] = []
        if self.done:
            return tables
        for frame in self._framer.process(block.first_sample, block.counts, block.lead_off):
            tables += self._step(frame)
            if self.done:
                break
        return tables

    def progress(self) -> Progress:
        mains_hz, mains_uv = self._front.mains.hum() if self._front.mains else (None, None)
        ears = {EARS[side]: ear.progress() for side, ear in self._ears.items()}
        return Progress(self._seconds, ears, self._lost_samples, self._gaps, mains_hz, mains_uv)

    def finish(self, ended: Reason | None) -> Result:
        for ear in self._ears.values():
            ear.end(ended or Reason.STOPPED)
        ratio = self._front.tracker.clock_ratio if self._front.tracker.next_slot else None
        return Result(
            ears={EARS[side]: ear.result for side, ear in self._ears.items() if ear.result},
            ended=ended,
            samples=self._samples,
            lost_samples=self._lost_samples,
            gaps=self._gaps,
            true_rate_hz=ratio and ratio * self._setup.amplifier.rate_hz,
        )

    def review(self) -> dict[Ear, EarReview]:
        return {EARS[side]: ear.review() for side, ear in self._ears.items()}

    @property
    def _seconds(self) -> float:
        return self._samples / self._setup.amplifier.rate_hz

    def _step(self, frame: Frame) -> list[tuple[str, np.ndarray]]:
        self._samples += len(frame.counts)
        self._lost_samples += frame.lost_samples
        self._gaps += frame.gaps
        cut, trouble = self._front.process(frame)
        fault = self._health.check(trouble)
        active = {side: ear for side, ear in self._ears.items() if ear.active}
        rows, missing = self._take(cut, active) if cut else (None, [1.0, 1.0])
        for side, ear in active.items():
            ear.seconds = max(0.0, self._seconds - ear.started_s)
            reason = fault or self._stimulus_fault(side, missing[side]) or self._look(side)
            if reason:
                ear.end(reason)
            if ear.result:
                self._hand_over(side, fault)
        return [] if rows is None else [("stimuli", rows)]

    def _take(self, cut: SlotBatch, active: dict[int, EarTest]) -> tuple[np.ndarray, list[float]]:
        """Use a frame's slots. Returns their rows, and each ear's share of stimuli that went missing."""
        slots, n_slots, decision = cut.slots, len(cut.peak_uv), self._setup.protocol.decision
        wanted = np.array([gain * (side in active) for side, gain in enumerate(self._gains)])
        sweeps = sort_sweeps(cut, wanted, self._setup.protocol.filter.reject_uv)
        self._usual_gains = slots.gains[-1, 0]
        scales, weights = self._weigher.process(cut.eeg_uv)
        positions = np.ascontiguousarray(slots.positions.T)
        if self._detector:
            self._detector.listen(cut.eeg_uv, sweeps.quiet)
        for side, ear in active.items():
            ear.add(scales, weights, positions[side], sweeps.halves[side], sweeps.tally[side])
            if self._detector:
                deadline = Deadline(decision.alpha, ear.seconds / decision.max_seconds)
                heard = sweeps.halves[side] >= 0
                self._detector.score(side, positions[side], sweeps.scored[side], heard, deadline)
        return self._rows(slots, sweeps.halves.T >= 0), [tally[2] / n_slots for tally in sweeps.tally]

    def _rows(self, slots: Slots, used: np.ndarray) -> np.ndarray:
        index, side = chosen = slots.signs.nonzero()
        rows = np.empty(len(index), STIMULUS_ROW)
        rows["slot"], rows["ear"], rows["used"] = slots.first_slot + index, side, used[chosen]
        rows["position"] = positions = slots.positions[chosen]
        rows["polarity"] = slots.signs[chosen]
        samples_per_frame = slots.period / self._schedule.slot_frames
        delay_frames = self._setup.calibration.delay_ms * self._schedule.sound_rate_hz / 1000
        frames = positions * self._schedule.step_frames + delay_frames
        rows["onset_sample"] = slots.origins[index] + frames * samples_per_frame
        return rows

    def _stimulus_fault(self, side: int, missing_share: float) -> Reason | None:
        ear = self._ears[side]
        if ear.seconds > 0 and missing_share < 0.5:
            ear.on(EarEvent.STIMULUS_FOUND)
        elif missing_share == 1:
            ear.on(EarEvent.STIMULUS_LOST)
        if not ear.stimulus_patience.spend(missing_share):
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
        ear, decision, detector = self._ears[side], self._setup.protocol.decision, self._detector
        count, quality = ear.average.count, ear.average.quality()
        if detector:
            detectability = detector.detectability(side, decision.refer_response_uv)
            evidence, pick_up = detector.ears[side], detector.pick_up(side)
            # Once it has touched 1/α, if only between two looks, the evidence stands at its highest.
            reached = evidence.log_peak >= -math.log(decision.alpha)
            log_evidence = evidence.log_peak if reached else evidence.log_value
            ear.look(EarStatistics(count, quality, log_evidence, detectability, pick_up))
        else:
            ear.look(EarStatistics(count, quality))
        out_of_time = ear.seconds + FRAME_S > decision.max_seconds
        reason = judge(decision, ear.figures, out_of_time)
        if reason is None or (ear.state is State.AVERAGING and not self._health.doubt):
            return reason
        # No verdict while the equipment is in doubt or the baby is restless.
        if not out_of_time:
            return None
        return self._health.doubt or (Reason.TOO_NOISY if ear.state is State.PAUSED else Reason.NO_STIMULUS)

    def _hand_over(self, side: int, fault: Reason | None) -> None:
        slot = self._front.tracker.slot_at(self._samples) + round(SWITCH_S / self._schedule.slot_s)
        slot += slot % 2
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
                if not self._setup.protocol.stimulus.both_ears_at_once:
                    return
