"""Corrections to a screening. They lie beside the untouched recording, and are only ever added."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

import msgspec
from msgspec.structs import replace

from device.recording.results import Ear
from device.recording.subjects import clean_subject
from dsp.peaks import Wave
from wavefive_base.errors import InputError
from workstation.archive.layout import Archive, changing, read_record, write_record
from workstation.archive.reviews import MAX_ENTRIES, clean_note

FOLDER = "corrections"
EARLIEST_UNIX_S = 946_684_800  # the year 2000


class Doubt(StrEnum):
    """Why a result cannot be taken as it stands. A doubtful REFER still counts; a doubtful PASS does not."""

    DIFFERS = "the replay differs"
    FAILED = "the analysis failed"
    NEWER = "made by a newer box"
    CONFLICT = "two identifiers were scanned"
    NOTED = "a note questions it"
    DAMAGED = "its corrections or notes are unreadable"


class Identify(msgspec.Struct, frozen=True, tag="identifier"):
    identifier: str


class Redate(msgspec.Struct, frozen=True, tag="date"):
    started_unix_s: int


class Void(msgspec.Struct, frozen=True, tag="void"):
    voided: bool = True
    """False takes an earlier voiding back."""


class Confirm(msgspec.Struct, frozen=True, tag="confirm"):
    """The result stands in spite of these doubts. One that arises later is not covered."""

    doubts: tuple[Doubt, ...]


class MovePeak(msgspec.Struct, frozen=True, tag="peak"):
    ear: Ear
    wave: Wave
    latency_ms: float | None = None
    """None if the wave is not there."""


Change = Identify | Redate | Void | Confirm | MovePeak


class Correction(msgspec.Struct, frozen=True):
    user: str
    unix_s: float
    why: str
    change: Change


class CorrectionsFile(msgspec.Struct, frozen=True):
    format: int
    entries: list[Correction]


@dataclass
class Corrected:
    """What a screening's corrections come to."""

    identifier: str | None = None
    identified_unix_s: float = 0.0
    started_unix_s: int | None = None
    voided: bool = False
    answered: dict[Doubt, float] = field(default_factory=dict)
    """When each doubt was last answered."""
    peaks_ms: dict[tuple[Ear, Wave], float | None] = field(default_factory=dict)


def add_up(corrections: Iterable[Correction]) -> Corrected:
    now = Corrected()
    for entry in corrections:
        match entry.change:
            case Identify(identifier):
                now.identifier, now.identified_unix_s = identifier, entry.unix_s
                now.answered[Doubt.CONFLICT] = entry.unix_s
            case Redate(started_unix_s):
                now.started_unix_s = started_unix_s
            case Void(voided):
                now.voided = voided
            case Confirm(doubts):
                now.answered |= dict.fromkeys(doubts, entry.unix_s)
            case MovePeak(ear, wave, latency_ms):
                now.peaks_ms[ear, wave] = latency_ms
    return now


def corrections_path(archive: Archive, recording_id: str) -> Path:
    return archive.root / FOLDER / f"{archive.recording(recording_id).name}.json"


def read_corrections(archive: Archive, recording_id: str) -> list[Correction]:
    """Oldest first. Raises DamagedRecording rather than let a voided screening count again."""
    path = corrections_path(archive, recording_id)
    return read_record(path, CorrectionsFile).entries if path.exists() else []


def add_correction(archive: Archive, recording_id: str, user: str, why: str, change: Change) -> None:
    """The caller refreshes the index."""
    if not (why := clean_note(why)):
        raise InputError("a correction needs a reason")
    if isinstance(change, Identify):
        change = replace(change, identifier=clean_subject(change.identifier))
    if isinstance(change, Redate) and not EARLIEST_UNIX_S <= change.started_unix_s <= time.time() + 60:
        raise InputError("a screening's date must lie between the year 2000 and now")
    path = corrections_path(archive, recording_id)
    with changing(path.parent):
        entries = read_corrections(archive, recording_id)
        if len(entries) >= MAX_ENTRIES:
            raise InputError(f"a screening takes at most {MAX_ENTRIES} corrections")
        write_record(path, CorrectionsFile(1, [*entries, Correction(user, time.time(), why, change)]))


def corrected_identifier(archive: Archive, recording_id: str) -> str | None:
    """None if no correction has given it one, and so the box's own holds."""
    return add_up(read_corrections(archive, recording_id)).identifier
