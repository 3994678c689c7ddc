"""One recording as a row of the index, worked out from its files alone."""

import os
from datetime import datetime
from enum import IntEnum, StrEnum
from math import inf
from typing import Annotated, Any, NamedTuple, Self

import msgspec

from device.common.errors import DamagedRecording
from device.recording import format as fmt
from device.recording.reader import outline_ending, outline_header
from device.recording.results import EARS, Outcome
from device.recording.subjects import subject_key
from wavefive_base.errors import InputError
from workstation.archive.layout import Archive
from workstation.archive.reviews import read_reviews
from workstation.archive.stored_analysis import Findings, read_findings

URGENCY = (Outcome.REFER, Outcome.INCOMPLETE, Outcome.MONITORED, Outcome.PASS)
N_KINDS = 8 * len(URGENCY)
_Count = Annotated[int, msgspec.Meta(ge=1, le=2**53)]


class Stage(StrEnum):
    ARRIVING = "arriving"
    QUEUED = "queued"
    ANALYSED = "analysed"
    DIFFERS = "differs"
    FAILED = "failed"
    NEWER = "newer"
    """Only a later release can analyse it."""


class Rank(IntEnum):
    """The order of the work list. Only what has not been reviewed ranks above the rest."""

    REFER = 0
    INCOMPLETE = 1
    FLAGGED = 2
    REST = 3


class Kind(NamedTuple):
    """All that the work list filters and ranks by, apart from box, date and text.

    Its code, from the top bit down: two for the outcome's urgency, then simulated, reviewed and flagged.
    """

    outcome: Outcome
    simulated: bool
    reviewed: bool
    flagged: bool

    @classmethod
    def of(cls, code: int) -> Self:
        return cls(URGENCY[code >> 3], bool(code & 4), bool(code & 2), bool(code & 1))

    @property
    def code(self) -> int:
        return URGENCY.index(self.outcome) << 3 | self.simulated << 2 | self.reviewed << 1 | self.flagged

    @property
    def rank(self) -> Rank:
        if self.reviewed:
            return Rank.REST
        if self.outcome in (Outcome.REFER, Outcome.INCOMPLETE):
            return Rank[self.outcome]
        return Rank.FLAGGED if self.flagged else Rank.REST


class ListedEar(msgspec.Struct, frozen=True):
    """An ear's result in its box's own words, which may be newer than ours."""

    outcome: Any = "UNKNOWN"
    reason: Any = ""
    sweeps: Any = None
    seconds: Any = None
    fsp: Any = None
    residual_nv: Any = None
    wave_v_ms: Any = None


class Row(NamedTuple):
    """The fields are the table's columns."""

    id: str
    box_id: str
    kind: int
    started: int
    """Unix seconds."""
    sequence: int
    date_trusted: bool
    subject: str | None
    subject_key: str
    attempt: int | None
    protocol: str
    seconds: float
    calibrated: str | None
    stage: str
    ears_json: bytes

    @property
    def traits(self) -> Kind:
        return Kind.of(self.kind)

    @property
    def ears(self) -> dict[str, ListedEar]:
        return msgspec.json.decode(self.ears_json, type=dict[str, ListedEar])

    @property
    def outcome(self) -> str:
        return _worst_outcome(self.ears)


def read_row(archive: Archive, recording_id: str) -> Row | None:
    """None until its result has arrived. Raises DamagedRecording if the header or result is unreadable.

    It goes by their outlines, so the result of a newer box is listed like any other.
    """
    folder = archive.recording(recording_id)
    if not os.path.lexists(folder / fmt.RESULT):
        return None
    header = outline_header(folder)
    if header.id != recording_id:
        raise DamagedRecording(header.path, "belongs to another recording")
    if (ending := outline_ending(folder, header)) is None:
        return None
    is_whole = ending.files.keys() <= set(os.listdir(folder))
    stage = _stage(read_findings(archive, recording_id), is_whole, bool(header.newer or ending.newer))
    reviews = read_reviews(archive, recording_id)
    ears: dict[str, ListedEar] = {
        ear: said for ear in EARS if (said := ending.get(f"result.ears.{ear}", ListedEar))
    }
    kind = Kind(
        outcome=_ranked_as(_worst_outcome(ears)),
        simulated=header.get("setup.simulated", bool, False),
        reviewed=bool(reviews) and reviews[-1].reviewed,
        flagged=stage in (Stage.DIFFERS, Stage.FAILED),
    )
    started, subject = header.get("started", datetime), header.get("subject", str)
    return Row(
        id=header.id,
        box_id=header.box_id,
        kind=kind.code,
        started=int(started.timestamp() if started else header.path.stat().st_mtime),
        sequence=header.get("sequence", _Count, 0),
        date_trusted=bool(started) and header.get("date_trusted", bool, False),
        subject=subject,
        subject_key=search_key(subject or ""),
        attempt=header.get("attempt", _Count),
        protocol=header.get("setup.protocol.name", str, ""),
        seconds=ending.get("result.samples", _Count, 0) / header.get("setup.amplifier.rate_hz", _Count, inf),
        calibrated=header.get("setup.calibration.date", str),
        stage=stage.value,
        ears_json=msgspec.json.encode(ears),
    )


def _worst_outcome(ears: dict[str, ListedEar]) -> str:
    """That of the ear which most needs attention."""
    outcomes = (str(ear.outcome) for ear in ears.values())
    return min(outcomes, key=lambda outcome: URGENCY.index(_ranked_as(outcome)), default="UNKNOWN")


def _ranked_as(outcome: str) -> Outcome:
    """An outcome that this release does not know is no verdict, and needs a person's eye."""
    return Outcome(outcome) if outcome in URGENCY else Outcome.INCOMPLETE


def _stage(findings: Findings | None, is_whole: bool, is_newer: bool) -> Stage:
    if is_newer or (findings and findings.newer):
        return Stage.NEWER
    if findings is None:
        return Stage.QUEUED if is_whole else Stage.ARRIVING
    return Stage.DIFFERS if findings.differences else Stage.FAILED if findings.failure else Stage.ANALYSED


def search_key(text: str) -> str:
    """As the box compares identifiers, but for any text at all."""
    try:
        return subject_key(text)
    except InputError:
        return "".join(c for c in text.casefold() if c.isprintable() and not c.isspace())
