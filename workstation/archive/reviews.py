"""What audiologists have said of a recording. Entries are only ever added."""

import re
import time

import msgspec

from wavefive_base.errors import InputError
from workstation.archive.layout import Archive, changing, read_if_intact, read_record, write_record

MAX_NOTE_CHARS = 2000
MAX_ENTRIES = 200
_WRONG_BABY = re.compile(
    r"\b(wrong|incorrect|another|different)\s+(baby|child|infant|patient|twin|id|identifier|mrn|label|wristband)\b"
    r"|\bmislabel|\bmix(ed)?.up\b",
    re.IGNORECASE,
)
_UNRELIABLE = re.compile(r"\b(do\s*n.?t|do\s+not)\s+(rely|use|send|trust)\b", re.IGNORECASE)


class Entry(msgspec.Struct, frozen=True):
    user: str
    unix_s: float
    reviewed: bool
    """False puts the recording back on the work list."""
    note: str

    @property
    def questions_the_baby(self) -> bool:
        """A net under those who write "wrong baby" in place of correcting it. It knows only English."""
        return bool(_WRONG_BABY.search(self.note))

    @property
    def questions_the_result(self) -> bool:
        """Likewise for "do not rely on it", which no change of identifier answers."""
        return bool(_UNRELIABLE.search(self.note))


class ReviewsFile(msgspec.Struct, frozen=True):
    format: int
    entries: list[Entry]


def read_reviews(archive: Archive, recording_id: str) -> list[Entry]:
    """Oldest first. If the file is damaged the recording counts as not reviewed, which is the safe side."""
    found = read_if_intact(archive.review(recording_id), ReviewsFile)
    return found.entries if found else []


def clean_note(note: str) -> str:
    note = note.replace("\r\n", "\n").strip()
    if len(note) > MAX_NOTE_CHARS:
        raise InputError(f"a note has at most {MAX_NOTE_CHARS} characters, not {len(note)}")
    return note


def add_review(archive: Archive, recording_id: str, user: str, *, reviewed: bool, note: str) -> None:
    note, path = clean_note(note), archive.review(recording_id)
    with changing(archive.reviews):
        entries = read_record(path, ReviewsFile).entries if path.exists() else []
        if len(entries) >= MAX_ENTRIES:
            raise InputError(f"a recording takes at most {MAX_ENTRIES} notes")
        write_record(path, ReviewsFile(1, [*entries, Entry(user, time.time(), reviewed, note)]))
