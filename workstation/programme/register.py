"""The way to ask about babies and their screenings, and to change what is known of them."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

from device.recording.subjects import clean_subject
from wavefive_base.errors import InputError
from workstation.archive.access_log import log_access
from workstation.archive.corrections import Change, Identify, add_correction
from workstation.archive.erasures import Erasures
from workstation.archive.identity import baby_id
from workstation.archive.index import Index, find_row
from workstation.archive.journal import Changes, note_change, read_changes
from workstation.archive.layout import Archive, write_record
from workstation.archive.reviews import clean_note
from workstation.programme import records, tables
from workstation.programme.baby import Baby
from workstation.programme.records import Entry, Event, Record
from workstation.programme.rules import read_rules
from workstation.programme.status import Standing, assess
from workstation.programme.tables import LISTED, Listed
from workstation.programme.timeline import Screening

ERASED = "that baby has been erased, and only a new screening under its identifier brings it back"


class Register:
    """Safe across threads and processes. A command first calls `custody.upkeep.put_in_order`."""

    def __init__(self, archive: Archive, index: Index | None = None) -> None:
        self.archive, self.index = archive, index or Index(archive)

    @contextmanager
    def connection(self) -> Iterator[sqlite3.Connection]:
        """To the index, with the babies' tables up to date."""
        with self.index.connection() as db:
            tables.settle(db, self.archive, read_rules(self.archive))
            yield db

    def catch_up(self) -> None:
        """Take in every file that has changed behind the index's back."""
        self.index.catch_up()
        with self.connection() as db:
            tables.notice_changed_records(db, self.archive)

    def baby(self, baby: str) -> Baby | None:
        with self.index.connection() as db:
            return tables.read_baby(db, self.archive, baby)

    def find(self, identifier: str, *, simulated: bool = False) -> Baby | None:
        return self.baby(baby_id(self.archive, identifier, simulated=simulated))

    def standing(self, baby: Baby) -> Standing:
        return assess(baby, read_rules(self.archive))

    def babies(self, *, simulated: bool = False) -> list[Listed]:
        """Every real baby, and the simulated ones too if asked. Those who need something come first."""
        query = (
            f"SELECT {LISTED} FROM babies WHERE simulated <= ? "
            "ORDER BY open DESC, rank, place, identifier, id"
        )
        with self.connection() as db:
            return [Listed(*one) for one in db.execute(query, [simulated])]

    def screening(self, recording_id: str) -> tuple[Screening, Baby | None] | None:
        """A screening's corrected state and its baby, or None if the archive has no such result.

        Its files are looked at first, so no result is released on the word of a stale index.
        """
        self.index.refresh_if_changed(recording_id)
        with self.index.connection() as db:
            db.execute("BEGIN")
            if (row := find_row(db, recording_id)) is None:
                return None
            if (baby := tables.read_baby(db, self.archive, row.baby) if row.baby else None) is None:
                return Screening(row, None), None
        return next(one for one in baby.screenings if one.row.id == recording_id), baby

    def changes(self, cursor: str = "") -> Changes:
        """What may have changed since `cursor` was given out. It costs as much as there are changes."""
        with self.connection() as db:
            changes = read_changes(db, cursor)
            if not changes.everything:
                return changes
            recorded = {baby for (baby,) in db.execute("SELECT id FROM record_stamps")}
        return replace(changes, babies=changes.babies | recorded)

    def correct(self, recording_id: str, user: str, why: str, change: Change) -> None:
        if (before := self.screening(recording_id)) is None:
            raise InputError(f"the archive has no result {recording_id}")
        if isinstance(change, Identify) and Erasures(self.archive).covers(change.identifier):
            simulated = before[0].row.traits.simulated
            if self.find(change.identifier, simulated=simulated) is None:
                raise InputError(ERASED)
        add_correction(self.archive, recording_id, user, why, change)
        babies = [found[0].row.baby for found in (before, self.screening(recording_id)) if found]
        what = f"screening: {change.__struct_config__.tag}"
        log_access(self.archive, user, "changed", what, babies=babies, recordings=[recording_id])

    def enter(
        self, identifier: str, user: str, event: Event, note: str = "", *, simulated: bool = False
    ) -> str:
        """Add to a baby's record, which is begun if there is none. Returns the baby's id."""
        with self.entering(user, f"baby: {event.__struct_config__.tag}", simulated=simulated) as pen:
            return pen.add(pen.baby(identifier), event, note)

    @contextmanager
    def entering(self, user: str, what: str, *, simulated: bool = False) -> Iterator["Pen"]:
        """For several entries, or one that depends on the record. Nobody else changes a record meanwhile."""
        with records.changing_records(self.archive), self.index.connection() as db:
            pen = Pen(self.archive, db, user, simulated)
            try:
                yield pen
            finally:
                if pen.changed:
                    log_access(self.archive, user, "changed", what, babies=pen.changed)


@dataclass
class Pen:
    archive: Archive
    db: sqlite3.Connection
    user: str
    simulated: bool
    changed: list[str] = field(default_factory=list)

    @cached_property
    def _erasures(self) -> Erasures:
        return Erasures(self.archive)

    def is_erased(self, identifier: str) -> bool:
        """And not screened since, which would be new care."""
        return self._erasures.covers(identifier) and self.find(identifier) is None

    def find(self, identifier: str) -> Baby | None:
        return tables.read_baby(
            self.db, self.archive, baby_id(self.archive, identifier, simulated=self.simulated)
        )

    def baby(self, identifier: str) -> Baby:
        """One that is not known yet is made up here, and is stored with its first entry."""
        identifier = clean_subject(identifier)
        name = baby_id(self.archive, identifier, simulated=self.simulated)
        return self.find(identifier) or Baby(name, Record(1, identifier, self.simulated, []), [])

    def add(self, baby: Baby, event: Event, note: str = "", *, imported: bool = False) -> str:
        if baby.is_damaged or baby.identifier is None:
            raise InputError("this baby's record is damaged; restore it from a backup first")
        if self.is_erased(baby.identifier):
            raise InputError(ERASED)
        records.check_event(event, baby.details.born)
        entries = baby.record.entries if baby.record else []
        if len(entries) >= records.MAX_ENTRIES:
            raise InputError(f"a baby's record takes at most {records.MAX_ENTRIES} entries")
        seen = tuple(one.row.id for one in baby.attempts)
        entry = Entry(self.user, time.time(), event, clean_note(note), seen, imported)
        record = Record(1, baby.identifier, self.simulated, [*entries, entry])
        write_record(records.record_path(self.archive, baby.id), record)
        note_change(self.db, baby.id)
        self.changed.append(baby.id)
        return baby.id
