"""What each receiver holds of each screening, and so what it has yet to be told."""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime
from enum import StrEnum
from pathlib import Path

import msgspec

from wavefive_base.errors import OperationError
from workstation.export.coded import CodedScreening, Status

UNSURE = ""
_SCHEMA = """
PRAGMA secure_delete = ON;
CREATE TABLE IF NOT EXISTS receivers (name TEXT PRIMARY KEY, body BLOB);
CREATE TABLE IF NOT EXISTS entries (
    recording TEXT, receiver TEXT, state TEXT, body BLOB, PRIMARY KEY (recording, receiver)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_state ON entries (receiver, state);
"""


class State(StrEnum):
    WAITING = "waiting"
    REFUSED = "refused"
    DISMISSED = "dismissed"
    """It kept failing, and someone has given it up."""
    SENT = "sent"
    WITHHELD = "withheld"
    """Until someone gives it an identifier or a date, or answers a doubt."""
    LEFT_OUT = "left out"
    """It is no patient's result: simulated, voided, a control run or monitoring."""


class InFlight(msgspec.Struct, frozen=True):
    digest: str
    status: Status
    control_id: str


class Entry(msgspec.Struct, omit_defaults=True):
    held: dict[str, str] = {}
    """For each identifier under which the receiver may hold the screening, the digest of that, or UNSURE."""
    was_reported: bool = False
    started: datetime | None = None
    """As last reported. A withdrawal needs a date even if the screening has lost its own."""
    in_flight: InFlight | None = None
    recheck_unix_s: float = 0.0
    """The last of its receiver's that it has been through."""
    failures: int = 0
    failed_as: str = ""
    """What the screening said when it last failed. A dismissal holds only while it says the same."""
    is_dismissed: bool = False
    unix_s: float = 0.0
    remark: str = ""
    """In our own words. A receiver's may name the baby."""

    def owed(self, coded: CodedScreening, withheld: str) -> list[CodedScreening]:
        """The messages, in order, that leave the receiver with `coded`, or with nothing if it is withheld."""
        dated = replace(coded, started=coded.started or self.started)
        messages = [
            dated.withdrawal(None if name == coded.id else name, withheld or "its identifier was corrected")
            for name in self.held
            if withheld or name != _patient(coded)
        ]
        if not withheld and (messages or self.held.get(_patient(coded)) != coded.digest):
            messages.append(replace(coded, status=Status.CORRECTED) if self.was_reported else coded)
        return messages

    def begin(self, message: CodedScreening) -> InFlight:
        """Store the entry before the message leaves: from then on the receiver may or may not have it.

        Only the repeat of an unanswered message keeps its control id and status. Any other gets a random id,
        so that none is used twice, whatever is restored.
        """
        if self.in_flight is None or self.in_flight.digest != message.digest:
            self.in_flight = InFlight(message.digest, message.status, os.urandom(10).hex())
        # A receiver that files by order number alone applies a withdrawal to whichever patient has the order.
        self.held = dict.fromkeys([*self.held, _patient(message)], UNSURE)
        self.was_reported, self.started = True, message.started
        return self.in_flight

    def accept(self, message: CodedScreening) -> None:
        self.in_flight = None
        if message.status == Status.WITHDRAWN:
            del self.held[_patient(message)]
        else:
            self.held[_patient(message)] = message.digest


class Receiver(msgspec.Struct):
    cursor: str = ""
    """Into the archive's changes. Those before it are in the ledger."""
    restored_unix_s: float = 0.0
    recheck_unix_s: float = 0.0
    """Up to this time the receiver may have been told things that the ledger does not know."""
    unix_s: float = 0.0
    problem: str = ""


class Ledger:
    """One receiver's part of the file. A change is durable once `commit` returns."""

    def __init__(self, db: sqlite3.Connection, name: str) -> None:
        self._db, self.name, self.commit = db, name, db.commit

    def receiver(self) -> Receiver:
        found = self._db.execute("SELECT body FROM receivers WHERE name = ?", [self.name]).fetchone()
        return msgspec.json.decode(found[0], type=Receiver) if found else Receiver()

    def put_receiver(self, receiver: Receiver) -> None:
        self._db.execute("REPLACE INTO receivers VALUES (?, ?)", [self.name, msgspec.json.encode(receiver)])

    def entry(self, recording_id: str) -> Entry:
        query = "SELECT body FROM entries WHERE recording = ? AND receiver = ?"
        found = self._db.execute(query, [recording_id, self.name]).fetchone()
        return decode_entry(found[0]) if found else Entry()

    def put(self, recording_id: str, state: State, entry: Entry) -> None:
        values = [recording_id, self.name, state, msgspec.json.encode(entry)]
        self._db.execute("REPLACE INTO entries VALUES (?, ?, ?, ?)", values)

    def enqueue(self, recording_ids: Iterable[str]) -> None:
        self._db.executemany(
            "INSERT INTO entries VALUES (?, ?, ?, '{}') ON CONFLICT DO UPDATE SET state = excluded.state",
            [(one, self.name, State.WAITING) for one in recording_ids],
        )

    def entries(self, *states: State, most: int = -1) -> dict[str, Entry]:
        query = "SELECT recording, body FROM entries WHERE receiver = ? AND state = ? LIMIT ?"
        rows = (row for state in states for row in self._db.execute(query, [self.name, state, most]))
        return {recording_id: decode_entry(body) for recording_id, body in rows}

    def count(self, state: State) -> int:
        query = "SELECT count(*) FROM entries WHERE receiver = ? AND state = ?"
        return self._db.execute(query, [self.name, state]).fetchone()[0]


@contextmanager
def open_ledgers(path: Path) -> Iterator[sqlite3.Connection]:
    """What is not committed by the end is undone."""
    try:
        with closing(sqlite3.connect(path, timeout=60)) as db:
            db.executescript(_SCHEMA)
            yield db
    except (sqlite3.DatabaseError, msgspec.DecodeError) as error:
        raise OperationError(f"{path}: cannot use the record of what was sent: {error}") from error


def decode_entry(body: bytes | str) -> Entry:
    return msgspec.json.decode(body, type=Entry)


def _patient(coded: CodedScreening) -> str:
    return coded.identifier or coded.id
