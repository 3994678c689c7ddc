"""A screening in coded clinical terms. HL7 and FHIR both say exactly this."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from device.recording.format import Header
from device.recording.reader import Recording
from device.recording.results import EARS, Ear, EarResult, Outcome, Result
from wavefive_base.errors import InputError
from workstation.export.site import SendingSite

SIMULATED_NOTICE = "SIMULATED: no baby was screened. This is not a patient result."


class Code(NamedTuple):
    loinc: str
    text: str
    snomed: str = ""


PANEL = Code("54111-0", "Newborn hearing loss panel")
COMMENT = Code("57700-7", "Hearing loss newborn screening comment-discussion")
METHOD = Code("54106-0", "Newborn hearing screen method")
PASS = Code("LA10392-1", "Pass", "164059009")
REFER = Code("LA10393-9", "Refer", "183924009")
NOT_PERFORMED = Code("LA7304-4", "Not performed", "262008008")
TECHNICAL_FAILURE = Code("LA12408-3", "Attempted, but unsuccessful - technical fail", "103709008")

_EAR_CODES = {"left": ("73741-1", "54108-6", "73739-5"), "right": ("73744-5", "54109-4", "73742-9")}
_LEFT_DURATION = "73740-3"
_ANSWERS = {Outcome.PASS: PASS, Outcome.REFER: REFER, Outcome.INCOMPLETE: NOT_PERFORMED}


class Observation(NamedTuple):
    question: Code
    answer: Code | float
    """A number is in seconds."""


@dataclass(frozen=True)
class CodedEar:
    ear: Ear
    panel: Code
    observations: list[Observation]
    """The result comes first."""
    remark: str


@dataclass(frozen=True)
class CodedScreening:
    header: Header
    started: datetime | None
    """None if the box's clock was not set: a wrong date is worse than none."""
    method: Code
    comments: list[str]
    ears: list[CodedEar]


def trusted_start(header: Header) -> datetime | None:
    return datetime.fromisoformat(header.started) if header.date_trusted else None


def stored_result(recording: Recording) -> Result:
    if recording.result is None:
        raise InputError("it is unfinished, so it has no result yet")
    return recording.result


def coded_screening(recording: Recording, site: SendingSite) -> CodedScreening:
    header, result = recording.header, stored_result(recording)
    protocol = header.setup.protocol
    if protocol.decision.rule == "none" or any(one.outcome not in _ANSWERS for one in result.ears.values()):
        raise InputError("it monitored a steady-state response, which is not a hearing screen")
    comments = [SIMULATED_NOTICE] if header.setup.simulated else []
    comments.append("From wavefive, a research instrument and not a certified medical device.")
    stimulus = f"{protocol.stimulus.kind} at {protocol.stimulus.level_db_nhl:g} dB nHL"
    comments.append(f"Protocol {protocol.name}: {stimulus}.")
    comments += [f"The {ear} ear was not part of this screening." for ear in EARS if ear not in result.ears]
    if header.attempt is not None:
        comments.append(f"Attempt {header.attempt} on this box.")
    if header.subject is None:
        comments.append("No patient identifier was entered; the recording's id stands in for it.")
    if not header.date_trusted:
        comments.append(f"The date is unknown: the box's clock was not set, and read {header.started}.")
    ears = [_coded_ear(ear, result.ears[ear], site) for ear in EARS if ear in result.ears]
    method = Code(site.method_code, "Automated auditory brainstem response")
    return CodedScreening(header, trusted_start(header), method, comments, ears)


def _coded_ear(ear: Ear, result: EarResult, site: SendingSite) -> CodedEar:
    panel, screen, reason = _EAR_CODES[ear]
    observations = [
        Observation(Code(screen, f"Newborn hearing screen of Ear - {ear}"), _ANSWERS[result.outcome])
    ]
    if duration := _LEFT_DURATION if ear == "left" else site.right_duration_code:
        observations.append(
            Observation(Code(duration, f"Screening duration of Ear - {ear}"), round(result.seconds, 1))
        )
    remark = f"{result.outcome} ({result.reason}) after {result.sweeps} sweeps."
    if result.outcome is Outcome.INCOMPLETE:
        question = Code(reason, f"Newborn hearing screen reason not performed of Ear - {ear}")
        observations.append(Observation(question, TECHNICAL_FAILURE))
    elif result.outcome is Outcome.PASS and result.false_pass_bound is None:
        remark += " This protocol carries no bound on false passes."
    elif result.outcome is Outcome.PASS:
        remark += f" The protocol's bound on a false pass is {result.false_pass_bound:g} per ear."
    return CodedEar(ear, Code(panel, f"Newborn hearing screen panel of Ear - {ear}"), observations, remark)
