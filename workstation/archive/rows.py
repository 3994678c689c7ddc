"""One recording as a row of the index, worked out from its files alone."""

import os
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from enum import IntEnum, StrEnum
from functools import cache
from math import inf
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import msgspec

from device.common.errors import DamagedRecording
from device.recording import format as fmt
from device.recording.reader import outline_ending, outline_header
from device.recording.results import EARS, Outcome
from workstation.archive.corrections import Doubt, add_up, read_corrections
from workstation.archive.dating import Dated, date_of
from workstation.archive.identity import baby_id, search_key, unknown_baby_id
from workstation.archive.layout import Archive
from workstation.archive.reviews import read_reviews
from workstation.archive.stored_analysis import Findings, read_findings
from workstation.archive.summaries import read_summary, summary_path

URGENCY = (Outcome.REFER, Outcome.INCOMPLETE, Outcome.MONITORED, Outcome.PASS)
N_KINDS = 8 * len(URGENCY)
IMPLAUSIBLE = "date implausible"
CONFLICTING_SCAN = "conflicting scan"
_Count = Annotated[int, msgspec.Meta(ge=1, le=2**53)]
_Seconds = Annotated[float, msgspec.Meta(ge=0, le=fmt.MAX_SECONDS)]
_Getter = Callable[..., Any]


class Stage(StrEnum):
    ARRIVING = "arriving"
    QUEUED = "queued"
    ANALYSED = "analysed"
    DIFFERS = "differs"
    FAILED = "failed"
    NEWER = "newer"
    """Only a later release can analyse it."""
    LOGGED = "logged"
    """Only the result came, from the box's log. The samples, or some of them, are lost."""


_DOUBTFUL: dict[str, Doubt] = {
    Stage.DIFFERS: Doubt.DIFFERS,
    Stage.FAILED: Doubt.FAILED,
    Stage.NEWER: Doubt.NEWER,
}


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

    @classmethod
    @cache
    def every(cls) -> dict[int, "Kind"]:
        return {code: cls.of(code) for code in range(N_KINDS)}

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
    """The fields are the table's columns. The identifier and the date are as corrected."""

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
    """As its own box counted."""
    protocol: str
    seconds: float
    calibrated: str | None
    stage: str
    ears_json: bytes
    screener: str | None = None
    control: bool = False
    """A run in which no sound could reach the ear. It tests the box, not a baby."""
    baby: str = ""
    """Empty for a control run with no identifier."""
    voided: bool = False
    doubt_names: str = ""
    n_corrections: int = 0
    date_remark: str = ""

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return tuple(Doubt[name] for name in self.doubt_names.split())

    @property
    def passed_in_silence(self) -> bool:
        return bool(self.control) and any(ear.outcome == Outcome.PASS for ear in self.ears.values())

    @property
    def is_screening(self) -> bool:
        """Whether it is an attempt to screen a baby, and counts as one."""
        return not (self.voided or self.control or self.traits.outcome == Outcome.MONITORED)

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
    row = read_as_recorded(archive, recording_id)
    return row and with_corrections(archive, row)


def read_as_recorded(archive: Archive, recording_id: str) -> Row | None:
    """As `read_row`, but before anyone's review or correction."""
    try:
        return _from_recording(archive, recording_id) or _from_summary(archive, recording_id)
    except DamagedRecording:
        if (row := _from_summary(archive, recording_id)) is None:
            raise
        return row


def damaged_row(archive: Archive, recording_id: str, known: Row | None) -> Row:
    """For a recording whose result cannot be read. It stays on the lists, flagged: it may be a REFER."""
    if known is None:
        folder, header = archive.recording(recording_id), _nothing
        with suppress(DamagedRecording):
            header = outline_header(folder).get
        path = folder if folder.exists() else summary_path(archive, recording_id)
        known = _as_the_box_said(archive, header, _nothing, Stage.FAILED, path)._replace(id=recording_id)
    return with_corrections(archive, known._replace(stage=Stage.FAILED.value))


def _nothing(keys: str, kind: Any, default: Any = None) -> Any:
    return default


def with_corrections(archive: Archive, row: Row) -> Row:
    """`row` with what people have said of it since: its reviews and corrections."""
    reviews, doubts = read_reviews(archive, row.id), {}
    try:
        corrections = read_corrections(archive, row.id)
    except DamagedRecording:
        corrections, doubts[Doubt.DAMAGED] = [], 0.0
    if not reviews and archive.review(row.id).exists():  # what cannot be read may say "wrong baby"
        doubts[Doubt.DAMAGED] = 0.0
    now = add_up(corrections)
    if row.stage in _DOUBTFUL:
        doubts[_DOUBTFUL[row.stage]] = 0.0
    if any(ear.reason == CONFLICTING_SCAN for ear in row.ears.values()):
        doubts[Doubt.CONFLICT] = 0.0
    for review in reviews:
        if review.questions_the_result or (
            review.questions_the_baby and review.unix_s > now.identified_unix_s
        ):
            doubts[Doubt.NOTED] = max(review.unix_s, doubts.get(Doubt.NOTED, 0.0))
    standing = [doubt.name for doubt, since in doubts.items() if now.answered.get(doubt, -inf) < since]

    simulated, subject = row.traits.simulated, now.identifier or row.subject
    if key := search_key(subject or ""):
        baby = baby_id(archive, key, simulated=simulated)
    else:
        baby = "" if row.control else unknown_baby_id(archive, row.id)
    kind = row.traits._replace(
        reviewed=now.voided or (bool(reviews) and reviews[-1].reviewed),
        flagged=row.stage in (Stage.DIFFERS, Stage.FAILED) or row.passed_in_silence,
    )
    return row._replace(
        kind=kind.code,
        started=now.started_unix_s or row.started,
        date_trusted=bool(now.started_unix_s or row.date_trusted),
        date_remark="" if now.started_unix_s else row.date_remark,
        subject=subject,
        subject_key=key,
        baby=baby,
        voided=now.voided,
        doubt_names=" ".join(standing),
        n_corrections=len(corrections),
    )


def _from_recording(archive: Archive, recording_id: str) -> Row | None:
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
    if stage == Stage.ARRIVING and summary_path(archive, recording_id).exists():
        stage = Stage.LOGGED
    return _as_the_box_said(archive, header.get, ending.get, stage, header.path)


def _from_summary(archive: Archive, recording_id: str) -> Row | None:
    if (summary := read_summary(archive, recording_id)) is None:
        return None
    stage = Stage.LOGGED if summary.get("format", int, 1) == 1 else Stage.NEWER
    row = _as_the_box_said(archive, summary.get, summary.get, stage, summary_path(archive, recording_id))
    seconds = (summary.get(f"ears.{ear}.seconds", _Seconds, 0.0) for ear in EARS)
    return row._replace(seconds=max(seconds))


def _as_the_box_said(archive: Archive, header: _Getter, ending: _Getter, stage: Stage, path: Path) -> Row:
    ears: dict[str, ListedEar] = {
        ear: said for ear in EARS if (said := ending(f"result.ears.{ear}", ListedEar))
    }
    simulated, started = header("setup.simulated", bool, False), header("started", datetime)
    name = header("id", str, path.stem)
    dated = date_of(archive, name, started, header("date_trusted", bool, False), path.stat().st_mtime)
    return Row(
        id=name,
        box_id=header("box_id", str, ""),
        kind=Kind(_ranked_as(_worst_outcome(ears)), simulated, reviewed=False, flagged=False).code,
        started=dated.unix_s,
        sequence=header("sequence", _Count, 0),
        date_trusted=dated.trusted,
        date_remark=_date_remark(dated),
        subject=header("subject", str),
        subject_key="",
        attempt=header("attempt", _Count),
        protocol=header("setup.protocol.name", str, ""),
        seconds=ending("result.samples", _Count, 0) / header("setup.amplifier.rate_hz", _Count, inf),
        calibrated=header("setup.calibration.date", str),
        stage=stage.value,
        ears_json=msgspec.json.encode(ears),
        screener=header("screener", str),
        control=header("control", bool, False),
    )


def _date_remark(dated: Dated) -> str:
    if dated.implausible:
        return IMPLAUSIBLE
    return "dated by the workstation" if dated.by_workstation else ""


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
    if not is_whole and not (findings and findings.differences):
        return Stage.ARRIVING
    if findings is None:
        return Stage.QUEUED
    return Stage.DIFFERS if findings.differences else Stage.FAILED if findings.failure else Stage.ANALYSED
