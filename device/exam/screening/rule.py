"""When the figures of an ear amount to a verdict."""

import math
from dataclasses import dataclass

from device.recording.protocol import Decision
from device.recording.results import Reason
from dsp.averaging import Quality

SHOWS_AT = 5.0
"""A response this many standard deviations out of the noise has, as a rule, been found."""
_MARGIN = 1.25
_RMS_PER_UV = 0.27
"""The rms over the Fsp window of a response that is 1 µV from wave V to its trough."""
_PICK_UP_EXCESS = 2.0
_PLAIN_PICK_UP_EXCESS = 6.0


@dataclass(frozen=True)
class EarStatistics:
    sweeps: int = 0
    quality: Quality | None = None
    log_evidence: float | None = None
    """None under the Fsp rule, like the next."""
    detectability: float | None = None
    """Of a response of the protocol's `refer_response_uv`."""
    pick_up: tuple[float, float] = (0.0, 0.0)
    """How strongly the EEG follows the draws during the stimulus, and where a response belongs."""

    @property
    def picked_up(self) -> bool:
        """Whether the earphone's own signal is in the EEG, strongly enough to be mistaken for a response."""
        during, later = self.pick_up
        return during > _PICK_UP_EXCESS and during - 1 > (later - 1) / 2


def to_pass(decision: Decision, figures: EarStatistics) -> float:
    """How far the ear is on the way to a PASS: 1 or more when it is there."""
    if figures.quality is None:
        return 0.0
    ways = [figures.sweeps / decision.min_sweeps]
    if decision.fsp_gate:
        ways.append(figures.quality.fsp / decision.fsp_gate)
    if figures.log_evidence is not None:
        ways.append(figures.log_evidence / -math.log(decision.alpha))
    return max(0.0, min(ways))


def to_refer(decision: Decision, figures: EarStatistics) -> float:
    """How far the noise has fallen towards where a small normal response would have shown: 1 when it has."""
    if figures.quality is None:
        return 0.0
    if figures.detectability is None:
        expected_excess = (decision.refer_response_uv * _RMS_PER_UV / figures.quality.residual_uv) ** 2
        way = expected_excess / (decision.fsp_gate - 1)
    else:
        way = (figures.detectability / SHOWS_AT) ** 2
    return min(way, figures.sweeps / decision.min_sweeps)


def judge(decision: Decision, figures: EarStatistics, out_of_time: bool) -> Reason | None:
    """Why the ear is finished, or None to go on."""
    picked_up = figures.picked_up
    if picked_up and figures.pick_up[0] > _PLAIN_PICK_UP_EXCESS:
        return Reason.ARTEFACT
    if to_pass(decision, figures) >= 1 and not picked_up:
        return Reason.RESPONSE
    # Before time is up, a REFER needs a margin. The more noise has gone, the less faint evidence counts.
    way = to_refer(decision, figures)
    quiet = way >= 1
    hopeless = figures.log_evidence is None or (
        way >= _MARGIN and figures.log_evidence < min(10 * (way - 1.55), 0)
    )
    if not (out_of_time or (quiet and hopeless and not picked_up)):
        return None
    if picked_up:
        return Reason.ARTEFACT
    found = figures.log_evidence is not None and figures.log_evidence >= -math.log(decision.alpha)
    return Reason.NO_RESPONSE if quiet and not found else Reason.TOO_NOISY
