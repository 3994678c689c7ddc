"""What audiologists have said of a recording. Entries are only ever added."""

import time

import msgspec

from device.common.locks import locked
from wavefive_base.errors import InputError
from workstation.archive.layout import Archive, read_if_intact, read_record, write_record

MAX_NOTE_CHARS = 2000
MAX_ENTRIES = 200


class Entry(msgspec.Struct, frozen=True):
    user: str
    unix_s: float
    reviewed: bool
    """False puts the recording back on the work list."""
    note: str


class _Entries(msgspec.Struct, frozen=True):
    format: int
    entries: list[Entry]


def read_reviews(archive: Archive, recording_id: str) -> list[Entry]:
    """Oldest first. If the file is damaged the recording counts as not reviewed, which is the safe side."""
    found = read_if_intact(archive.review(recording_id), _Entries)
    return found.entries if found else []


def add_review(archive: Archive, recording_id: str, user: str, *, reviewed: bool, note: str) -> None:
    note = note.replace("\r\n", "\n").strip()
    if len(note) > MAX_NOTE_CHARS:
        raise InputError(f"a note has at most {MAX_NOTE_CHARS} characters, not {len(note)}")
    path = archive.review(recording_id)
    with locked(archive.reviews):
        entries = read_record(path, _Entries).entries if path.exists() else []
        if len(entries) >= MAX_ENTRIES:
            raise InputError(f"a recording takes at most {MAX_ENTRIES} notes")
        write_record(path, _Entries(1, [*entries, Entry(user, time.time(), reviewed, note)]))
