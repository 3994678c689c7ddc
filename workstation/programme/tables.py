"""The babies' tables in the archive's index. Like the rest of it, they are a cache of the files.

They follow the index's journal: a baby is worked out again when one of its files has changed, and all of them
when the rules have.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import NamedTuple

from device.common.errors import DamagedRecording
from workstation.archive.identity import BABY_PATTERN, search_key
from workstation.archive.index import BATCH, COLUMNS, stamp_of, stems_in
from workstation.archive.journal import note_change, read_changes
from workstation.archive.layout import Archive
from workstation.archive.rows import Row
from workstation.programme import records
from workstation.programme.baby import Baby
from workstation.programme.rules import Rules
from workstation.programme.status import Status, assess
from workstation.programme.timeline import in_order

REVISION = 1
"""Raise it with any change to how a baby is worked out."""
STATUSES = tuple(Status)

_TABLES = (
    "babies (id TEXT PRIMARY KEY, simulated INTEGER, open INTEGER, rank INTEGER, due_day INTEGER, "
    "waits_day INTEGER, identifier TEXT, key TEXT, name TEXT, born_day INTEGER, why TEXT)",
    "record_stamps (id TEXT PRIMARY KEY, stamp INTEGER) WITHOUT ROWID",
    "stale (id TEXT PRIMARY KEY) WITHOUT ROWID",
    "settled (cursor TEXT, method TEXT)",
)


class Listed(NamedTuple):
    """A baby as the lists show it. The fields are the table's columns; a day is an ordinal, or 0 for none."""

    id: str
    simulated: bool
    open: bool
    rank: int
    due_day: int
    waits_day: int
    identifier: str | None
    key: str
    name: str
    born_day: int
    why: str

    @property
    def status(self) -> Status:
        return STATUSES[self.rank]

    @property
    def due(self) -> date | None:
        return date.fromordinal(self.due_day) if self.due_day else None

    @property
    def waits_until(self) -> date | None:
        return date.fromordinal(self.waits_day) if self.waits_day else None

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
    db.executemany("INSERT OR IGNORE INTO stale VALUES (?)", [(baby,) for baby in babies])
    db.execute("DELETE FROM settled")
    db.execute("INSERT INTO settled VALUES (?, ?)", [changes.cursor, method])


def _work_out(db: sqlite3.Connection, archive: Archive, name: str, rules: Rules) -> None:
    for table in ("stale", "babies", "record_stamps"):
        db.execute(f"DELETE FROM {table} WHERE id = ?", [name])
    if stamp := stamp_of([records.record_path(archive, name)]):
        db.execute("INSERT INTO record_stamps VALUES (?, ?)", [name, stamp])
    baby = read_baby(db, archive, name)
    if baby and _is_followed(baby):
        listed = _listed(baby, rules)
        db.execute(f"INSERT INTO babies VALUES ({', '.join('?' * len(listed))})", listed)


def _is_followed(baby: Baby) -> bool:
    """A named baby whose only screening was voided still needs one. Monitoring alone enrols nobody."""
    if baby.record or baby.is_damaged or baby.attempts:
        return True
    return bool(baby.identifier) and any(one.row.outcome != "MONITORED" for one in baby.screenings)


def _listed(baby: Baby, rules: Rules) -> Listed:
    standing = assess(baby, rules)
    due, waits, born = (
        day.toordinal() if day else 0 for day in (standing.due, standing.waits_until, baby.details.born)
    )
    return Listed(
        id=baby.id,
        simulated=baby.simulated,
        open=standing.open,
        rank=STATUSES.index(standing.status),
        due_day=due,
        waits_day=waits,
        identifier=baby.identifier,
        key=search_key(baby.identifier or ""),
        name=baby.details.name,
        born_day=born,
        why=standing.why,
    )
