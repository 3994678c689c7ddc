"""The babies' tables in the archive's index. Like the rest of it, they are a cache of the files.

They follow the index's journal: a baby is worked out again when one of its files has changed, and all of them
when the rules have.
"""

import re
import sqlite3
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import NamedTuple

from device.common.errors import DamagedRecording
from device.recording.results import Outcome
from workstation.archive.identity import BABY_PATTERN
from workstation.archive.index import BATCH, COLUMNS, stamp_of, stems_in
from workstation.archive.journal import note_change, read_changes
from workstation.archive.layout import Archive
from workstation.archive.rows import Row
from workstation.programme import cohorts, records
from workstation.programme.baby import Baby
from workstation.programme.rules import Rules
from workstation.programme.status import Status, assess
from workstation.programme.timeline import in_order

REVISION = 3
"""Raise it with any change to how a baby is worked out."""
STATUSES = tuple(Status)

_TABLES = (
    "babies (id TEXT PRIMARY KEY, simulated INTEGER, open INTEGER, rank INTEGER, place INTEGER, "
    "due_day INTEGER, "
    "waits_day INTEGER, appointment_day INTEGER, born_day INTEGER, identifier TEXT, name TEXT, why TEXT, "
    "month INTEGER, measures TEXT)",
    "baby_words (simulated INTEGER, word TEXT, id TEXT, PRIMARY KEY (simulated, word, id)) WITHOUT ROWID",
    "standings (simulated INTEGER, rank INTEGER, open INTEGER, due_day INTEGER, waits_day INTEGER, "
    "n INTEGER, "
    "PRIMARY KEY (simulated, rank, open, due_day, waits_day)) WITHOUT ROWID",
    "cohorts (simulated INTEGER, month INTEGER, measure TEXT, n INTEGER, "
    "PRIMARY KEY (simulated, month, measure)) WITHOUT ROWID",
    "record_stamps (id TEXT PRIMARY KEY, stamp INTEGER) WITHOUT ROWID",
    "stale (id TEXT PRIMARY KEY) WITHOUT ROWID",
    "settled (cursor TEXT, method TEXT)",
)
_INDEXES = (
    "in_order ON babies (simulated, open, rank, place, id, waits_day)",
    "by_appointment ON babies (simulated, appointment_day)",
    "words_of ON baby_words (id)",
)


class Listed(NamedTuple):
    """A baby as the lists show it. The fields are the table's columns; a day is an ordinal, or 0 for none."""

    id: str
    simulated: bool
    open: bool
    rank: int
    place: int
    """Orders the babies of one status."""
    due_day: int
    waits_day: int
    appointment_day: int
    born_day: int
    identifier: str | None
    name: str
    why: str
    month: int
    measures: str
    """What the baby counts towards in its month's cohort, one a line."""

    @property
    def status(self) -> Status:
        return STATUSES[self.rank]

    @property
    def due(self) -> date | None:
        return date.fromordinal(self.due_day) if self.due_day else None

    @property
    def appointment(self) -> date | None:
        return date.fromordinal(self.appointment_day) if self.appointment_day else None

    @property
    def born(self) -> date | None:
        return date.fromordinal(self.born_day) if self.born_day else None


LISTED = ", ".join(Listed._fields)


def read_baby(db: sqlite3.Connection, archive: Archive, baby: str) -> Baby | None:
    own = [Row(*one) for one in db.execute(f"SELECT {COLUMNS} FROM recordings WHERE baby = ?", [baby])]
    try:
        record, is_damaged = records.read_baby_record(archive, baby), False
    except DamagedRecording:
        record, is_damaged = None, True
    if not (own or record or is_damaged):
        return None
    return Baby(baby, record, in_order(own), is_damaged)


def settle(db: sqlite3.Connection, archive: Archive, rules: Rules) -> None:
    """Bring the tables up to the journal. In batches, so that uploads need not wait for it."""
    method = f"{REVISION} {rules!r}"
    cursor, was = _settled(db)
    if was != method or read_changes(db, cursor).cursor != cursor:
        with _writing(db):
            _find_stale(db, archive, method)
    while db.execute("SELECT 1 FROM stale").fetchone():
        with _writing(db):
            if _settled(db)[1] != method:
                return  # the rules changed meanwhile, and whoever saw that finishes the work
            for (baby,) in db.execute("SELECT id FROM stale LIMIT ?", [BATCH]).fetchall():
                _work_out(db, archive, baby, rules)


def notice_changed_records(db: sqlite3.Connection, archive: Archive) -> None:
    known = dict(db.execute("SELECT id, stamp FROM record_stamps"))
    folder = archive.root / records.FOLDER
    names = known.keys() | _recorded(archive)
    changed = [baby for baby in names if known.get(baby) != stamp_of([f"{folder}/{baby}.json"])]
    with _writing(db):
        for baby in changed:
            note_change(db, baby)


@contextmanager
def _writing(db: sqlite3.Connection) -> Iterator[None]:
    with db:
        db.execute("BEGIN IMMEDIATE")
        yield


def _settled(db: sqlite3.Connection) -> tuple[str, str]:
    if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'settled'").fetchone():
        return "", ""
    return db.execute("SELECT cursor, method FROM settled").fetchone()


def _recorded(archive: Archive) -> set[str]:
    return set(filter(BABY_PATTERN.fullmatch, stems_in(archive.root / records.FOLDER)))


def _find_stale(db: sqlite3.Connection, archive: Archive, method: str) -> None:
    cursor, was = _settled(db)
    changes = read_changes(db, cursor if was == method else "")
    babies = changes.babies
    if changes.everything:
        babies |= _recorded(archive)
        for table in _TABLES:
            db.execute(f"DROP TABLE IF EXISTS {table.split()[0]}")
            db.execute(f"CREATE TABLE {table}")
        for index in _INDEXES:
            db.execute(f"CREATE INDEX {index}")
    db.executemany("INSERT OR IGNORE INTO stale VALUES (?)", [(baby,) for baby in babies])
    db.execute("DELETE FROM settled")
    db.execute("INSERT INTO settled VALUES (?, ?)", [changes.cursor, method])


def _work_out(db: sqlite3.Connection, archive: Archive, name: str, rules: Rules) -> None:
    for old in db.execute(f"SELECT {LISTED} FROM babies WHERE id = ?", [name]).fetchall():
        _count(db, Listed(*old), -1)
    for table in ("stale", "babies", "baby_words", "record_stamps"):
        db.execute(f"DELETE FROM {table} WHERE id = ?", [name])
    if stamp := stamp_of([records.record_path(archive, name)]):
        db.execute("INSERT INTO record_stamps VALUES (?, ?)", [name, stamp])
    baby = read_baby(db, archive, name)
    if baby and _is_followed(baby):
        listed = _listed(baby, rules)
        db.execute(f"INSERT INTO babies VALUES ({', '.join('?' * len(listed))})", listed)
        words = [(listed.simulated, word, name) for word in _words(baby)]
        db.executemany("INSERT INTO baby_words VALUES (?, ?, ?)", words)
        _count(db, listed, 1)


def _count(db: sqlite3.Connection, baby: Listed, n: int) -> None:
    adding = "ON CONFLICT DO UPDATE SET n = n + excluded.n"
    standing = [baby.simulated, baby.rank, baby.open, baby.due_day, baby.waits_day]
    db.execute(f"INSERT INTO standings VALUES (?, ?, ?, ?, ?, ?) {adding}", [*standing, n])
    if n < 0:
        columns = "simulated, rank, open, due_day, waits_day, n"
        db.execute(f"DELETE FROM standings WHERE ({columns}) = (?, ?, ?, ?, ?, 0)", standing)
    counts = [(baby.simulated, baby.month, measure, n) for measure in baby.measures.splitlines()]
    db.executemany(f"INSERT INTO cohorts VALUES (?, ?, ?, ?) {adding}", counts)


def folded(text: str) -> str:
    """Only its letters and digits, without case or accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def _words(baby: Baby) -> set[str]:
    """A search finds a baby by how any of these starts: each text from each of its parts round again."""
    words = set()
    for text in (baby.identifier or "", baby.details.name, baby.details.mother):
        parts = [folded(part) for part in re.findall(r"\d+|[^\W\d]+", text)[:8]]
        words |= {"".join(parts[start:] + parts[:start]) for start in range(len(parts))} | {folded(text)}
    return (words | {word.lstrip("0") for word in words}) - {""}


def _is_followed(baby: Baby) -> bool:
    """A named baby whose only screening was voided still needs one. Monitoring alone enrols nobody."""
    if baby.record or baby.is_damaged or baby.attempts:
        return True
    return bool(baby.identifier) and any(one.row.outcome != Outcome.MONITORED for one in baby.screenings)


def _listed(baby: Baby, rules: Rules) -> Listed:
    standing = assess(baby, rules)
    appointment = baby.appointment if standing.open else None
    return Listed(
        id=baby.id,
        simulated=baby.simulated,
        open=standing.open,
        rank=STATUSES.index(standing.status),
        place=_ordinal(standing.due) if standing.open else -_ordinal(baby.first_day),
        due_day=_ordinal(standing.due),
        waits_day=_ordinal(standing.waits_until),
        appointment_day=_ordinal(appointment.day if appointment else None),
        born_day=_ordinal(baby.details.born),
        identifier=baby.identifier,
        name=baby.details.name,
        why=standing.why,
        month=cohorts.cohort_of(baby),
        measures="\n".join(cohorts.measures(baby, standing.status, rules)),
    )


def _ordinal(day: date | None) -> int:
    return day.toordinal() if day else 0
