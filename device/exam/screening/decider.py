"""From sweeps to a reason to end an ear: the detector, the statistics and the rule of one signal chain."""

import math
from dataclasses import dataclass

from device.exam.loop import conditioning
from device.exam.screening import rule
from device.exam.screening.ear import EarTest
from device.exam.screening.learnt import detector_prior
from device.exam.screening.rule import EarStatistics, ReferRule
from device.recording.results import Reason, Setup
from dsp.averaging import RunningAverage, ScaleWeigher
from dsp.evidence.deadline import Deadline
from dsp.evidence.detector import Detector, DetectorParts, Sweeping
from dsp.evidence.guard import ExcessGuard
from dsp.evidence.shapes import chain_1_prior
from dsp.stream.front import SAMPLES_PER_POSITION, SWEEP_RATE_HZ, SWEEP_TIME_MS, SlotBatch, sweep_window
from dsp.stream.sorting import SweepSelection


@dataclass(frozen=True)
class DecisionParts:
    """What differs in the decision from one signal chain to the next."""

    detector: DetectorParts
    fsp_window_ms: tuple[float, float]
    refer: ReferRule


DECISION_1 = DecisionParts(
    DetectorParts(
        chain_1_prior, ExcessGuard, renew_at=1.0, fade_ms=0.1, measures_band=False, blind_to_flips=False
    ),
    fsp_window_ms=(6.5, 12),
    refer=ReferRule(information=(1.25, 1.55), log_evidence=(-3, 0)),
)
DECISION_2 = DecisionParts(
    DetectorParts(),
    fsp_window_ms=(6, 15),
    refer=ReferRule(information=(1.25, 4.0), log_evidence=(-6.5, 0)),
)


def sweeping(setup: Setup, n_positions: int) -> Sweeping:
    slot_ms = 1000 / setup.protocol.stimulus.rate_hz
    return Sweeping(n_positions, slot_ms, setup.amplifier.rate_hz, conditioning(setup).band_hz)


class Decider:
    """It knows nothing of the equipment: whether a verdict may be given is the screener's to say."""

    def __init__(self, setup: Setup, parts: DecisionParts, n_positions: int) -> None:
        self._parts, self._decision = parts, setup.protocol.decision
        self._log_limit = -math.log(self._decision.alpha)
        self._weigher = ScaleWeigher(SWEEP_RATE_HZ)
        self.detector = None
        if self._decision.rule == "evidence":
            learnt, shipped = setup.protocol.prior, parts.detector.prior()
            prior = detector_prior(shipped, learnt, setup.gestational_weeks) if learnt else None
            self.detector = Detector(sweeping(setup, n_positions), parts.detector, prior)

    def new_average(self) -> RunningAverage:
        window = sweep_window(*self._parts.fsp_window_ms)
        return RunningAverage(self._weigher.n_scales, len(SWEEP_TIME_MS), window)

    def take(self, batch: SlotBatch, sweeps: SweepSelection, active: dict[int, EarTest]) -> None:
        """Add a frame's slots to the average and the evidence of each active ear."""
        scales, weights = self._weigher.process(batch.eeg_uv)
        positions, signs = batch.slots.positions.T.copy(), batch.slots.signs.T.copy()
        decision, detector = self._decision, self.detector
        if detector:
            detector.listen(batch.eeg_uv, sweeps.quiet)
        for side, ear in active.items():
            drawn, halves, tally = positions[side], sweeps.halves[side], sweeps.tally[side]
            starts = detector.starts(side, drawn) if detector else drawn * SAMPLES_PER_POSITION
            ear.add(scales, weights, starts, halves, tally)
            if detector:
                deadline = Deadline(decision.alpha, ear.seconds / decision.max_seconds)
                heard = [True] * len(halves) if tally.used == len(halves) else (halves >= 0).tolist()
                detector.score(side, drawn, signs[side], sweeps.scored[side], heard, deadline)

    def look(self, side: int, ear: EarTest, out_of_time: bool) -> Reason | None:
        """Renew the ear's statistics. Returns why it is finished, or None to go on."""
        decision, detector = self._decision, self.detector
        count, quality = ear.average.count, ear.average.quality()
        if detector:
            information = (detector.detectability(side, decision.refer_response_uv) / rule.SHOWS_AT) ** 2
            evidence, pick_up = detector.ears[side], detector.pick_up(side)
            # Once it has touched 1/α, if only between two looks, the evidence stands at its highest.
            log_evidence = evidence.log_peak if evidence.log_peak >= self._log_limit else evidence.log_value
            ear.look(EarStatistics(count, quality, log_evidence, information, pick_up))
        else:
            ear.look(EarStatistics(count, quality))
        return rule.judge(decision, self._parts.refer, ear.statistics, out_of_time)
