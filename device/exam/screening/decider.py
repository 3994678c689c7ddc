"""From sweeps to a reason to end an ear: the detector, the statistics and the rule of one signal chain."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from device.exam.loop import conditioning
from device.exam.screening import rule
from device.exam.screening.ear import EarTest
from device.exam.screening.rule import EarStatistics
from device.recording.protocol import Decision
from device.recording.results import Reason, Setup
from dsp.averaging import RunningAverage, ScaleWeigher
from dsp.evidence.deadline import Deadline
from dsp.evidence.detector import Detector
from dsp.stream.front import SWEEP_RATE_HZ, SWEEP_TIME_MS, SlotBatch, sweep_window
from dsp.stream.sorting import SweepSelection


@dataclass(frozen=True)
class DecisionParts:
    """What differs in the decision from one signal chain to the next."""

    detector: Callable[[int, int, tuple[float, float]], Detector]
    """Given the number of positions, the ADC's rate and the pass band."""
    fsp_window_ms: tuple[float, float]
    judge: Callable[[Decision, EarStatistics, bool], Reason | None]


DECISION_1 = DecisionParts(Detector, (6.5, 12), rule.judge)
DECISION_2 = DECISION_1


class Decider:
    """It knows nothing of the equipment: whether a verdict may be given is the screener's to say."""

    def __init__(self, setup: Setup, parts: DecisionParts, n_positions: int) -> None:
        self._parts, self._decision = parts, setup.protocol.decision
        self._weigher = ScaleWeigher(SWEEP_RATE_HZ)
        self.detector = None
        if self._decision.rule == "evidence":
            self.detector = parts.detector(n_positions, setup.amplifier.rate_hz, conditioning(setup).band_hz)

    def new_average(self) -> RunningAverage:
        window = sweep_window(*self._parts.fsp_window_ms)
        return RunningAverage(self._weigher.n_scales, len(SWEEP_TIME_MS), window)

    def take(self, batch: SlotBatch, sweeps: SweepSelection, active: dict[int, EarTest]) -> None:
        """Add a frame's slots to the average and the evidence of each active ear."""
        scales, weights = self._weigher.process(batch.eeg_uv)
        positions = np.ascontiguousarray(batch.slots.positions.T)
        if self.detector:
            self.detector.listen(batch.eeg_uv, sweeps.quiet)
        for side, ear in active.items():
            ear.add(scales, weights, positions[side], sweeps.halves[side], sweeps.tally[side])
            if self.detector:
                deadline = Deadline(self._decision.alpha, ear.seconds / self._decision.max_seconds)
                heard = sweeps.halves[side] >= 0
                self.detector.score(side, positions[side], sweeps.scored[side], heard, deadline)

    def look(self, side: int, ear: EarTest, out_of_time: bool) -> Reason | None:
        """Renew the ear's statistics. Returns why it is finished, or None to go on."""
        decision, detector = self._decision, self.detector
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
        return self._parts.judge(decision, ear.statistics, out_of_time)
