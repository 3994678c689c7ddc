"""Keep the SQLite index in step with the files. It holds nothing of its own, so it can always be rebuilt."""

import logging
import os
import sqlite3
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from device.common.atomic import atomic_path
from device.common.errors import DamagedRecording
from device.common.locks import locked
from device.recording import format as fmt
from workstation.archive import corrections, summaries, tallies
from workstation.archive.layout import Archive, remove_leftovers
from workstation.archive.rows import Rank, Row, Stage, damaged_row, read_row
from workstation.archive.stored_analysis import FINDINGS

log = logging.getLogger("wavefive")

SCHEMA_VERSION = zlib.crc32(repr((6, tallies.CAUSES)).encode()) >> 1
"""Raise the number with any change to the tables or to how a row is worked out."""
BATCH = 500
COLUMNS = ", ".join(Row._fields)

START = "\x01\x01"
"""Goes before each identifier in the index of trigrams, so that its first one or two characters make one."""

_SOURCES = (
    *("recordings/{}", f"recordings/{{}}/{fmt.HEADER}", f"recordings/{{}}/{fmt.RESULT}"),
    f"analyses/{{}}/{FINDINGS}",
    *(f"{folder}/{{}}.json" for folder in ("reviews", "dates", corrections.FOLDER, summaries.FOLDER)),
)
"""Every file that a recording's row is worked out from."""

_TABLE = f"""
PRAGMA synchronous = OFF;
CREATE TABLE recordings (
    place INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, box_id TEXT, kind INTEGER, started INTEGER,
    sequence INTEGER, date_trusted INTEGER, subject TEXT, subject_key TEXT, attempt INTEGER, protocol TEXT,
    seconds REAL, calibrated TEXT, stage TEXT, ears_json BLOB, screener TEXT, control INTEGER,
    baby TEXT, voided INTEGER, doubt_names TEXT, n_corrections INTEGER,
    date_remark TEXT
);
{tallies.TABLE};
CREATE TABLE stamps (id TEXT PRIMARY KEY, stamp INTEGER) WITHOUT ROWID;
"""
_DERIVED = f"""
BEGIN IMMEDIATE;
CREATE INDEX by_kind ON recordings (kind);
CREATE INDEX by_box ON recordings (box_id, kind);
CREATE INDEX by_subject ON recordings (subject_key);
CREATE INDEX for_greetings ON recordings (box_id, id, stage, started);
CREATE INDEX by_date ON recordings (started, box_id, kind, seconds, voided, control);
CREATE INDEX first_tries ON recordings (box_id, kind & 4, started, kind, seconds)
    WHERE coalesce(attempt, 1) = 1 AND NOT voided AND NOT control;
CREATE INDEX by_calibration ON recordings (box_id, sequence) WHERE NOT kind & 4 AND calibrated IS NOT NULL;
CREATE INDEX flagged_controls ON recordings (box_id) WHERE control AND kind & 3 = 1;
CREATE INDEX by_baby ON recordings (baby);
CREATE TABLE journal (n INTEGER PRIMARY KEY, token INTEGER DEFAULT (random()), recording TEXT, baby TEXT);
INSERT INTO journal (baby) VALUES (NULL);
CREATE INDEX by_stage ON recordings (stage, kind);
CREATE TABLE tally (kind INTEGER, box_id TEXT, count INTEGER, PRIMARY KEY (kind, box_id)) WITHOUT ROWID;
INSERT INTO tally SELECT kind, box_id, count(*) FROM recordings GROUP BY box_id, kind;
CREATE VIRTUAL TABLE words USING fts5 (
    who, what, content = '', detail = none, tokenize = 'trigram case_sensitive 1'
);
INSERT INTO words (rowid, who, what)
    SELECT place, '{START}' || subject_key, id FROM recordings ORDER BY place;
CREATE TRIGGER added AFTER INSERT ON recordings BEGIN
    INSERT INTO tally VALUES (new.kind, new.box_id, 1)
        ON CONFLICT (kind, box_id) DO UPDATE SET count = count + 1;
    INSERT INTO words (rowid, who, what) VALUES (new.place, '{START}' || new.subject_key, new.id);
    INSERT INTO journal (recording, baby) VALUES (new.id, new.baby);
END;
CREATE TRIGGER removed AFTER DELETE ON recordings BEGIN
    UPDATE tally SET count = count - 1 WHERE box_id = old.box_id AND kind = old.kind;
    INSERT INTO words (words, rowid, who, what)
        VALUES ('delete', old.place, '{START}' || old.subject_key, old.id);
    INSERT INTO journal (recording, baby) VALUES (old.id, old.baby);
END;
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
PRAGMA journal_mode = WAL;
"""


def place_of(rank: Rank, unix_s: int, sequence: int = 0) -> int:
    """A row's key. The work list runs from the highest place down.

    From the top, its bits are: 2 of urgency, 36 of time, 12 of sequence number (which orders the screenings
    of a box whose clock stood still), and 12 left free to tell otherwise equal rows apart.
    """
    return (Rank.REST - rank) << 60 | min(max(unix_s, 0), 2**36 - 1) << 24 | sequence % 4096 << 12


class Index:
    """Safe across threads and processes. If the file is missing or damaged, its next user rebuilds it."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._writing = threading.Lock()  # SQLite makes its waiters poll; threads queue better here

    @contextmanager
    def connection(self) -> Iterator[sqlite3.Connection]:
        if (db := self._open_if_ready()) is None:
            with locked(self._archive.index.parent):
                db = self._open_if_ready() or self._build()
        try:
            with closing(db):
                yield db
        except sqlite3.DatabaseError as error:
            if _is_damage(error):
                self._discard()
            raise

    def refresh(self, ids: Iterable[str]) -> None:
        """Read these recordings' files again."""
        with self.connection() as db:
            self._refresh(db, list(ids))

    def refresh_if_changed(self, recording_id: str) -> None:
        """It writes nothing if the files are as they were, and so works on a full disk."""
        self._archive.recording(recording_id)  # refuses what is not an id
        with self.connection() as db:
            known = db.execute("SELECT stamp FROM stamps WHERE id = ?", [recording_id]).fetchone() or (0,)
            if known[0] != self._stamp(recording_id):
                self._refresh(db, [recording_id])

    def catch_up(self) -> None:
        """Take in what a crash left out, what was changed by hand, and what an update can read."""
        with self.connection() as db:
            known = dict(db.execute("SELECT id, stamp FROM stamps"))
            names = known.keys() | self._names()
            changed = {name for name in names if known.get(name) != self._stamp(name)}
            query = "SELECT id FROM recordings WHERE stage IN (?, ?, ?)"
            unsettled = {name for (name,) in db.execute(query, [Stage.ARRIVING, Stage.NEWER, Stage.FAILED])}
            self._refresh(db, sorted(changed | unsettled))

    def rebuild(self) -> int:
        """From nothing. Returns the number of recordings."""
        self._discard()
        with self.connection() as db:
            return db.execute("SELECT count(*) FROM recordings").fetchone()[0]

    def _open_if_ready(self) -> sqlite3.Connection | None:
        if not self._archive.index.exists():
            return None
        db = _connect(self._archive.index, "rw")
        try:
            if db.execute("PRAGMA user_version").fetchone()[0] == SCHEMA_VERSION:
                return db
        except sqlite3.DatabaseError as error:
            if not _is_damage(error):
                db.close()
                raise
        db.close()
        return None

    def _build(self) -> sqlite3.Connection:
        """Under another name, so that nobody opens half an index. The caller holds the archive's lock."""
        self._unlink()
        remove_leftovers(self._archive.index.parent)
        with atomic_path(self._archive.index) as draft, closing(_connect(draft, "rwc")) as db:
            db.executescript(_TABLE)
            self._refresh(db, sorted(self._names()))
            db.executescript(_DERIVED)
        return _connect(self._archive.index, "rw")

    def _discard(self) -> None:
        with locked(self._archive.index.parent):
            self._unlink()

    def _unlink(self) -> None:
        for suffix in ("-wal", "-shm", ""):
            self._archive.index.with_name(self._archive.index.name + suffix).unlink(missing_ok=True)

    def _names(self) -> set[str]:
        folders = (self._archive.recordings, self._archive.root / summaries.FOLDER)
        return set(filter(fmt.ID_PATTERN.fullmatch, (name for one in folders for name in stems_in(one))))

    def _stamp(self, name: str) -> int:
        root = str(self._archive.root)
        return stamp_of(f"{root}/{pattern.format(name)}" for pattern in _SOURCES)

    def _refresh(self, db: sqlite3.Connection, ids: list[str]) -> None:
        for start in range(0, len(ids), BATCH):
            # The files are read inside the transaction, so an older reading never overwrites a newer one.
            with self._writing, db:
                db.execute("BEGIN IMMEDIATE")
                tally = tallies.Tally()
                for name in ids[start : start + BATCH]:
                    self._refresh_one(db, name, tally)
                tally.save(db)

    def _refresh_one(self, db: sqlite3.Connection, name: str, tally: tallies.Tally) -> None:
        old = find_row(db, name)
        # Taken first, so that a file that changes while it is read is read again.
        if stamp := self._stamp(name):
            db.execute("INSERT OR REPLACE INTO stamps VALUES (?, ?)", [name, stamp])
        else:
            db.execute("DELETE FROM stamps WHERE id = ?", [name])
        try:
            row = read_row(self._archive, name)
        except DamagedRecording as error:
            log.warning("recording_unreadable id=%s file=%s", name, error.file)
            row = damaged_row(self._archive, name, old)
        if row != old:
            tally.count(old, -1)
            tally.count(row, 1)
            db.execute("DELETE FROM recordings WHERE id = ?", [name])
            if row:
                _insert(db, row)


def stems_in(folder: Path) -> list[str]:
    """A folder that a restore left out counts as empty."""
    return [name.removesuffix(".json") for name in os.listdir(folder)] if folder.is_dir() else []


def stamp_of(paths: Iterable[str | Path]) -> int:
    """Changes when any of these files is written, replaced, restored or removed. 0 if there are none."""
    marks = []
    for path in paths:
        with suppress(OSError):
            status = os.stat(path)
            marks.append((status.st_ino, status.st_size, status.st_ctime_ns))
    return hash(tuple(marks)) if marks else 0


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.as_uri()}?mode={mode}", timeout=60, isolation_level=None, uri=True)


def _insert(db: sqlite3.Connection, row: Row) -> None:
    query = f"INSERT INTO recordings (place, {COLUMNS}) VALUES (?{', ?' * len(row)})"
    # Below the very last second, so that a span with no end holds every row.
    place = place_of(row.traits.rank, min(row.started, 2**36 - 2), row.sequence) | int(row.id[-3:], 16)
    while db.execute("SELECT 1 FROM recordings WHERE place = ?", [place]).fetchone():
        place += 1
    db.execute(query, [place, *row])


def find_row(db: sqlite3.Connection, recording_id: str) -> Row | None:
    found = db.execute(f"SELECT {COLUMNS} FROM recordings WHERE id = ?", [recording_id]).fetchone()
    return Row(*found) if found else None


def _is_damage(error: sqlite3.DatabaseError) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
