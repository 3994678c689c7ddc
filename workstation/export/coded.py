"""A screening in coded clinical terms. HL7 and FHIR both say exactly this.

Under the panel, each ear that was screened has a panel of its own with its result and duration. INCOMPLETE is
"not performed" for a technical failure, and its cause is in a remark. A PASS states its bound on false
passes, or that the protocol has none. The protocol, the level and the attempt are comments.
"""

import hashlib
from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple, Self

import msgspec

from device.recording.results import EARS, Ear, Outcome
from workstation.export.current import Current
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
"""The LOINC codes of an ear's panel, its result, and the reason why it was not performed."""
_LEFT_DURATION = "73740-3"
_VERDICTS: dict[str, Code] = {Outcome.PASS: PASS, Outcome.REFER: REFER}


class Status(StrEnum):
    """In FHIR's words."""

    FINAL = "final"
    CORRECTED = "corrected"
    WITHDRAWN = "entered-in-error"


class Observation(NamedTuple):
    question: Code
    answer: Code | float | None
    """A number is in seconds. A withdrawal has no answers."""


@dataclass(frozen=True)
class CodedEar:
    ear: Ear
    panel: Code
    observations: list[Observation]
    """The result comes first."""
    remark: str


@dataclass(frozen=True)
class CodedScreening:
    id: str
    box_id: str
    software: str
    simulated: bool
    identifier: str | None
    started: datetime | None
    """None if the box's clock was not set: a wrong date is worse than none."""
    method: Code
    comments: list[str]
    ears: list[CodedEar]
    status: Status = Status.FINAL

    @property
    def digest(self) -> str:
        """Of what it says, whether that goes out as a first report or as a correction."""
        return hashlib.sha256(msgspec.json.encode(replace(self, status=Status.FINAL))).hexdigest()[:20]

    def withdrawal(self, identifier: str | None, why: str) -> Self:
        """Takes back what was reported under `identifier`. It repeats no result, lest one be read as new."""
        ears = [
            CodedEar(
                ear.ear, ear.panel, [one._replace(answer=None) for one in ear.observations], "Withdrawn."
            )
            for ear in self.ears
        ]
        comments = [SIMULATED_NOTICE] * self.simulated + [
            f"WITHDRAWN ({why}). Do not rely on this screening."
        ]
        return replace(self, identifier=identifier, comments=comments, ears=ears, status=Status.WITHDRAWN)


def coded_screening(current: Current, site: SendingSite) -> CodedScreening:
    """Whether it may go out is for the caller to ask."""
    row, outcomes = current.row, current.screening.outcomes
    comments = [SIMULATED_NOTICE] if row.traits.simulated else []
    comments.append("From wavefive, a research instrument and not a certified medical device.")
    kind = current.stored("setup.protocol.stimulus.kind", str)
    level = current.stored("setup.protocol.stimulus.level_db_nhl", float)
    stimulus = f": {kind} at {level:g} dB nHL" if kind and level is not None else ""
    comments.append(f"Protocol {row.protocol}{stimulus}.")
    comments += [f"The {ear} ear was not part of this screening." for ear in EARS if ear not in outcomes]
    if Outcome.PASS in outcomes.values() and overall(outcomes) != Outcome.PASS:
        comments.append("Only one ear passed in this screening, which is not an overall pass.")
    if current.identifier is None:
        comments.append("No patient identifier was entered; the recording's id stands in for it.")
    elif current.screening.attempt:
        comments.append(f"Attempt {current.screening.attempt}.")
    comments += [current.reservation] if current.reservation else []
    if not row.date_trusted:
        read = f"{current.started:%Y-%m-%dT%H:%M:%SZ}"
        comments.append(f"The date is unknown: the box's clock was not set, and read {read}.")
    return CodedScreening(
        id=row.id,
        box_id=row.box_id,
        software=current.stored("setup.software", str) or "unknown",
        simulated=row.traits.simulated,
        identifier=current.identifier,
        started=current.started if row.date_trusted else None,
        method=Code(site.method_code, "Automated auditory brainstem response"),
        comments=comments,
        ears=[_coded_ear(ear, current, site) for ear in EARS if ear in outcomes],
    )


def overall(outcomes: dict[str, str]) -> Outcome:
    """Of one screening. It takes both ears to pass."""
    for outcome in (Outcome.REFER, Outcome.MONITORED):
        if outcome in outcomes.values():
            return outcome
    return Outcome.PASS if all(outcomes.get(ear) == Outcome.PASS for ear in EARS) else Outcome.INCOMPLETE


def _coded_ear(ear: Ear, current: Current, site: SendingSite) -> CodedEar:
    (panel, screen, reason), result = _EAR_CODES[ear], current.row.ears[ear]
    answer = _VERDICTS.get(str(result.outcome), NOT_PERFORMED)
    observations = [Observation(Code(screen, f"Newborn hearing screen of Ear - {ear}"), answer)]
    duration = _LEFT_DURATION if ear == "left" else site.right_duration_code
    if duration and isinstance(result.seconds, int | float):
        question = Code(duration, f"Screening duration of Ear - {ear}")
        observations.append(Observation(question, round(result.seconds, 1)))
    remark = f"{result.outcome} ({result.reason}) after {result.sweeps} sweeps."
    bound = current.stored(f"result.ears.{ear}.false_pass_bound", float)
    if answer == NOT_PERFORMED:
        question = Code(reason, f"Newborn hearing screen reason not performed of Ear - {ear}")
        observations.append(Observation(question, TECHNICAL_FAILURE))
    elif answer == PASS and bound is None:
        remark += " This protocol carries no bound on false passes."
    elif answer == PASS:
        remark += f" The protocol's bound on a false pass is {bound:g} per ear."
    return CodedEar(ear, Code(panel, f"Newborn hearing screen panel of Ear - {ear}"), observations, remark)
