"""One recording as a row of the index, worked out from its files alone."""

import os
from datetime import datetime
from enum import IntEnum, StrEnum
from typing import NamedTuple, Self

import msgspec

from device.common.errors import DamagedRecording
from device.recording import format as fmt
from device.recording.reader import read_ending, read_header
from device.recording.results import Ear, EarResult, Outcome, Result
from device.recording.subjects import subject_key
from wavefive_base.errors import InputError
from workstation.archive.findings import Findings, read_findings
from workstation.archive.layout import Archive
from workstation.archive.reviews import read_reviews

URGENCY = (Outcome.REFER, Outcome.INCOMPLETE, Outcome.MONITORED, Outcome.PASS)


class Stage(StrEnum):
    ARRIVING = "arriving"
    QUEUED = "queued"
    ANALYSED = "analysed"
    DIFFERS = "differs"
    FAILED = "failed"


class Rank(IntEnum):
    """The order of the work list. Only what has not been reviewed ranks above the rest."""

    REFER = 0
    INCOMPLETE = 1
    FLAGGED = 2
    REST = 3


class Kind(NamedTuple):
    """All that the work list filters and ranks by, apart from box, date and text. There are 32 kinds."""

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
    def ears(self) -> dict[Ear, EarResult]:
        return msgspec.json.decode(self.ears_json, type=dict[Ear, EarResult])


def overall(result: Result) -> Outcome:
    """The outcome of the ear that most needs attention."""
    return min((ear.outcome for ear in result.ears.values()), key=URGENCY.index, default=Outcome.INCOMPLETE)


def read_row(archive: Archive, recording_id: str) -> Row | None:
    """None until its result has arrived. Raises DamagedRecording if the header or result is unreadable."""
    folder = archive.recording(recording_id)
    ending = read_ending(folder)
    if ending is None:
        return None
    header, _ = read_header(folder)
    if header.id != recording_id:
        raise DamagedRecording(folder / fmt.HEADER, "belongs to another recording")
    is_whole = ending.files.keys() <= set(os.listdir(folder))
    stage = stage_of(read_findings(archive, recording_id), is_whole)
    reviews = read_reviews(archive, recording_id)
    return make_row(header, ending.result, stage, reviewed=bool(reviews) and reviews[-1].reviewed)


def stage_of(findings: Findings | None, is_whole: bool) -> Stage:
    if findings is None:
        return Stage.QUEUED if is_whole else Stage.ARRIVING
    return Stage.DIFFERS if findings.differences else Stage.FAILED if findings.failure else Stage.ANALYSED


def make_row(header: fmt.Header, result: Result, stage: Stage, *, reviewed: bool) -> Row:
    setup = header.setup
    return Row(
        id=header.id,
        box_id=header.box_id,
        kind=Kind(overall(result), setup.simulated, reviewed, stage in (Stage.DIFFERS, Stage.FAILED)).code,
        started=int(datetime.fromisoformat(header.started).timestamp()),
        sequence=header.sequence,
        date_trusted=header.date_trusted,
        subject=header.subject,
        subject_key=search_key(header.subject or ""),
        attempt=header.attempt,
        protocol=setup.protocol.name,
        seconds=min(max(result.samples, 0), 2**53) / setup.amplifier.rate_hz,
        calibrated=setup.calibration.date,
        stage=stage.value,
        ears_json=msgspec.json.encode(result.ears),
    )


def search_key(text: str) -> str:
    """As the box compares identifiers, but for any text at all."""
    try:
        return subject_key(text)
    except InputError:
        return "".join(c for c in text.casefold() if c.isprintable() and not c.isspace())
