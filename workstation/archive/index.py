"""Keep the SQLite index in step with the files. It holds nothing of its own, so it can always be rebuilt."""

import logging
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager

from device.storage.errors import DamagedRecording
from device.storage.locks import locked
from workstation.archive.layout import Archive
from workstation.archive.rows import Row, Stage, read_row

log = logging.getLogger("wavefive")

SCHEMA_VERSION = 1
BATCH = 500
COLUMNS = ", ".join(Row._fields)

_SCHEMA = """
BEGIN IMMEDIATE;
CREATE TABLE recordings (
    n INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, box_id TEXT, kind INTEGER, started INTEGER,
    sequence INTEGER, date_trusted INTEGER, subject TEXT, subject_key TEXT, attempt INTEGER, protocol TEXT,
    seconds REAL, calibrated TEXT, stage TEXT, ears_json BLOB
);
CREATE INDEX by_kind ON recordings (kind, started, id);
CREATE INDEX by_box ON recordings (box_id, kind, started, id);
CREATE INDEX by_subject ON recordings (subject_key);
CREATE INDEX by_stage ON recordings (stage, kind);
CREATE TABLE tally (box_id TEXT, kind INTEGER, count INTEGER, PRIMARY KEY (box_id, kind)) WITHOUT ROWID;
CREATE VIRTUAL TABLE words USING fts5 (
    subject_key, id, content = recordings, content_rowid = n, tokenize = 'trigram case_sensitive 1'
);
CREATE TRIGGER added AFTER INSERT ON recordings BEGIN
    INSERT INTO tally VALUES (new.box_id, new.kind, 1) ON CONFLICT DO UPDATE SET count = count + 1;
    INSERT INTO words (rowid, subject_key, id) VALUES (new.n, new.subject_key, new.id);
END;
CREATE TRIGGER removed AFTER DELETE ON recordings BEGIN
    UPDATE tally SET count = count - 1 WHERE box_id = old.box_id AND kind = old.kind;
    INSERT INTO words (words, rowid, subject_key, id) VALUES ('delete', old.n, old.subject_key, old.id);
END;
COMMIT;
"""


class Index:
    """Safe across threads and processes. If the file is missing or damaged, its next user rebuilds it."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._writing = threading.Lock()  # SQLite makes its waiters poll; threads queue better here

    @contextmanager
    def connection(self) -> Iterator[sqlite3.Connection]:
        if (db := self._open_if_ready()) is None:
            with locked(self._archive.root):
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

    def catch_up(self) -> None:
        """Take in what a crash kept out of the index, and what was restored or deleted by hand."""
        with self.connection() as db:
            known = {name for (name,) in db.execute("SELECT id FROM recordings")}
            arriving = db.execute("SELECT id FROM recordings WHERE stage = ?", [Stage.ARRIVING]).fetchall()
            self._refresh(db, sorted(known ^ set(self._archive.ids()) | {name for (name,) in arriving}))

    def rebuild(self) -> int:
        """From nothing. Returns the number of recordings."""
        self._discard()
        with self.connection() as db:
            return db.execute("SELECT count(*) FROM recordings").fetchone()[0]

    def _connect(self) -> sqlite3.Connection:
        return sqlite3.connect(self._archive.index, timeout=60, isolation_level=None, check_same_thread=False)

    def _open_if_ready(self) -> sqlite3.Connection | None:
        db = self._connect()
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
        self._unlink()
        db = self._connect()
        try:
            db.executescript(_SCHEMA)
            self._refresh(db, self._archive.ids())
            db.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")  # last: a build cut short starts again
        except BaseException:
            db.close()
            raise
        return db

    def _discard(self) -> None:
        with locked(self._archive.root):
            self._unlink()

    def _unlink(self) -> None:
        for suffix in ("-journal", ""):
            self._archive.index.with_name(self._archive.index.name + suffix).unlink(missing_ok=True)

    def _refresh(self, db: sqlite3.Connection, ids: list[str]) -> None:
        for start in range(0, len(ids), BATCH):
            # The files are read inside the transaction, so an older reading never overwrites a newer one.
            with self._writing, db:
                db.execute("BEGIN IMMEDIATE")
                for name in ids[start : start + BATCH]:
                    self._refresh_one(db, name)

    def _refresh_one(self, db: sqlite3.Connection, name: str) -> None:
        old = find_row(db, name)
        try:
            row = read_row(self._archive, name)
        except DamagedRecording as error:
            log.warning("recording_unreadable id=%s file=%s", name, error.file)
            # What was known of it stays on the list, flagged: a REFER must not just vanish.
            row = (
                old._replace(stage=Stage.FAILED, kind=old.traits._replace(flagged=True).code) if old else None
            )
        if row != old:
            db.execute("DELETE FROM recordings WHERE id = ?", [name])
            if row:
                db.execute(f"INSERT INTO recordings ({COLUMNS}) VALUES ({', '.join('?' * len(row))})", row)


def find_row(db: sqlite3.Connection, recording_id: str) -> Row | None:
    found = db.execute(f"SELECT {COLUMNS} FROM recordings WHERE id = ?", [recording_id]).fetchone()
    return Row(*found) if found else None


def _is_damage(error: sqlite3.DatabaseError) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
