"""When the statistics of an ear amount to a verdict."""

import math
from dataclasses import dataclass

from device.recording.protocol import Decision
from device.recording.results import Reason
from dsp.averaging import Quality
from dsp.evidence.guard import PickUp

SHOWS_AT = 5.0
"""A response this many standard deviations out of the noise has, as a rule, been found."""
_RMS_PER_UV = 0.27
"""The rms over the Fsp window of a response that is 1 µV from wave V to its trough."""


@dataclass(frozen=True)
class ReferRule:
    """An ear that reaches the time limit is referred if the noise is low enough. Before then it is referred
    only if its evidence also gives no hope of a PASS: a faint true response may well have evidence near 1
    when the noise has only just become low enough."""

    information: tuple[float, float]
    """From the first of these multiples of what a REFER needs to the second ..."""
    log_evidence: tuple[float, float]
    """... the evidence must be below a limit that runs from the first of these to the second."""

    def gives_up(self, information: float, log_evidence: float) -> bool:
        (least, most), (lowest, highest) = self.information, self.log_evidence
        if information < least:
            return False
        limit = lowest + (highest - lowest) / (most - least) * (information - least)
        return log_evidence < min(limit, highest)


@dataclass(slots=True)
class EarStatistics:
    sweeps: int = 0
    quality: Quality | None = None
    log_evidence: float | None = None
    """None under the Fsp rule, like the next."""
    information: float | None = None
    """What the sweeps have told, as a multiple of what a REFER needs."""
    pick_up: PickUp = PickUp.NONE

    @property
    def picked_up(self) -> bool:
        """Whether the earphone's own signal is in the EEG, strongly enough to be mistaken for a response."""
        return self.pick_up is not PickUp.NONE


def to_pass(decision: Decision, statistics: EarStatistics) -> float:
    """How far the ear is on the way to a PASS: 1 or more when it is there."""
    if statistics.quality is None:
        return 0.0
    share = statistics.sweeps / decision.min_sweeps
    if decision.fsp_gate:
        share = min(share, statistics.quality.fsp / decision.fsp_gate)
    if statistics.log_evidence is not None:
        share = min(share, statistics.log_evidence / -math.log(decision.alpha))
    return max(0.0, share)


def to_refer(decision: Decision, statistics: EarStatistics) -> float:
    """How far the noise has fallen towards where a small normal response would have shown: 1 when it has."""
    if statistics.quality is None:
        return 0.0
    if statistics.information is None:
        expected_excess = (decision.refer_response_uv * _RMS_PER_UV / statistics.quality.residual_uv) ** 2
        progress = expected_excess / (decision.fsp_gate - 1)
    else:
        progress = statistics.information
    return min(progress, statistics.sweeps / decision.min_sweeps)


def judge(
    decision: Decision, refer: ReferRule, statistics: EarStatistics, out_of_time: bool
) -> Reason | None:
    """Why the ear is finished, or None to go on."""
    if statistics.picked_up:
        return Reason.ARTEFACT if out_of_time or statistics.pick_up is PickUp.PLAIN else None
    log_evidence = statistics.log_evidence
    found = log_evidence is not None and log_evidence >= -math.log(decision.alpha)
    if (found or log_evidence is None) and to_pass(decision, statistics) >= 1:
        return Reason.RESPONSE
    progress = to_refer(decision, statistics)
    quiet = progress >= 1
    if not (out_of_time or (quiet and (log_evidence is None or refer.gives_up(progress, log_evidence)))):
        return None
    return Reason.NO_RESPONSE if quiet and not found else Reason.TOO_NOISY
