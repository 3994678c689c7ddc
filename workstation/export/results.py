"""Results as files: all as they stand, or only what an earlier export has not said."""

import hashlib
import itertools
import os
import re
import sys
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from device.common.atomic import write_atomic
from wavefive_base.errors import InputError
from workstation.export import fhir, hl7, spreadsheet
from workstation.export.coded import CodedScreening, Status, coded_screening
from workstation.export.current import Current
from workstation.export.ledger import UNSURE, Entry, Ledger, State
from workstation.export.outputs import SUFFIXES, Outputs
from workstation.export.site import SendingSite
from workstation.programme.timeline import Withheld

_WRITTEN_AT = re.compile(rb'\|[0-9+]{19}\|\|ORU|"timestamp": "[^"]*"')
_NOTES = {Status.FINAL: [], Status.CORRECTED: ["corrected"], Status.WITHDRAWN: ["its report is withdrawn"]}


def write_table(screenings: list[Current], outputs: Outputs, ledger: Ledger | None) -> None:
    path, folder, tables = outputs.path, outputs.folder, []
    if folder:
        path = (
            _unused(folder, f"results-{datetime.now():%Y%m%d}", ".csv") if ledger else folder / "results.csv"
        )
    for current in screenings:
        with outputs.skipping(current.path):
            if current.row.control or not (rows := spreadsheet.rows_of(current)):
                raise InputError("a control run, which is not a hearing screen")
            entry = Entry({"rows": hashlib.sha256(repr(rows).encode()).hexdigest()[:20]})
            if ledger and ledger.entry(current.row.id).held == entry.held:
                outputs.unchanged.append(str(current.path))
                continue
            if ledger:
                ledger.put(current.row.id, State.SENT, entry)
            tables.append(rows)
            outputs.done(current.path, path, current.row.traits.simulated, [])
    if tables:
        content = spreadsheet.table(tables)
        merged = (
            spreadsheet.merged(_read(path), content) if folder and path and outputs.is_taken(path) else None
        )
        _write(path, merged or content, outputs, is_ours=bool(merged))


@dataclass
class Reports:
    """HL7 or FHIR. A file may hold what `send` withholds as simulated or unidentified, marked as such."""

    format: str
    site: SendingSite
    outputs: Outputs
    ledger: Ledger | None

    def write(self, screenings: list[Current]) -> None:
        outputs, ledger, folder = self.outputs, self.ledger, self.outputs.folder
        allowed = [Withheld.ANONYMOUS] + [Withheld.UNDATED] * (self.format == "fhir")
        if all(one.row.traits.simulated for one in screenings):
            allowed += [Withheld.SIMULATED, Withheld.UNDATED]
        together: list[CodedScreening] = []
        for current in screenings:
            with outputs.skipping(current.path):
                messages, path = self._owed(current, current.why_withheld(allowed)), outputs.path
                if not messages:
                    outputs.unchanged.append(str(current.path))
                    continue
                if folder and ledger:
                    path = _unused(folder, current.row.id, SUFFIXES[self.format])
                elif folder:
                    path = folder / f"{current.row.id}{SUFFIXES[self.format]}"
                if folder:
                    self._put(path, messages, is_ours=not ledger and self._earlier(current)[1] is not None)
                else:
                    together += messages
                outputs.done(current.path, path, current.row.traits.simulated, _NOTES[messages[-1].status])
        if together:
            self._put(outputs.path, together, is_ours=False)

    def _owed(self, current: Current, withheld: str) -> list[CodedScreening]:
        coded = coded_screening(current, self.site)
        if coded.simulated and self.format == "hl7":  # OBR-7 needs a date, and a wrong one harms nobody here
            coded = replace(coded, started=current.started)
        content, patient = (b"", None) if self.ledger else self._earlier(current)
        if self.ledger:
            entry = self.ledger.entry(coded.id)
        else:
            entry = Entry({patient: UNSURE} if patient else {}, bool(patient) or current.is_corrected)
            entry.started = current.started
        if entry.was_reported and not (current.is_archived or entry.in_flight or self.outputs.overwrite):
            return []  # a box's copy never changes, and must not undo what an archive's has corrected
        messages = entry.owed(coded, withheld)
        if withheld and not messages:
            raise InputError(f"withheld: {withheld}")
        if patient:
            same = [messages[-1]] if withheld else [coded, messages[-1]]
            said = _WRITTEN_AT.sub(b"", content)
            if any(said.endswith(_WRITTEN_AT.sub(b"", self._encode([one]))) for one in same):
                return messages[-1:] if self.outputs.overwrite else []
        return messages

    def _earlier(self, current: Current) -> tuple[bytes, str | None]:
        """This screening's file in the folder, and the patient in it if we wrote it."""
        folder = self.outputs.folder
        content = _read(folder / f"{current.row.id}{SUFFIXES[self.format]}") if folder else b""
        return content, (hl7 if self.format == "hl7" else fhir).patient_in(content)

    def _put(self, path: Path | None, messages: list[CodedScreening], is_ours: bool) -> None:
        if self.ledger is None or path is None:
            return _write(path, self._encode(messages), self.outputs, is_ours)
        self.outputs.claim(path)
        entries = {message.id: self.ledger.entry(message.id) for message in messages}
        flights = [entries[message.id].begin(message) for message in messages]
        self._keep(self.ledger, State.WAITING, entries)
        messages = [replace(one, status=flight.status) for one, flight in zip(messages, flights, strict=True)]
        write_atomic(path, self._encode(messages, [flight.control_id for flight in flights]))
        for message in messages:
            entries[message.id].accept(message)
        return self._keep(self.ledger, State.SENT, entries)

    @staticmethod
    def _keep(ledger: Ledger, state: State, entries: dict[str, Entry]) -> None:
        for recording_id, entry in entries.items():
            ledger.put(recording_id, state, entry)
        ledger.commit()

    def _encode(self, messages: list[CodedScreening], control_ids: list[str] | None = None) -> bytes:
        now = datetime.now(UTC)
        if self.format == "fhir":
            return fhir.bundle(messages, self.site, now)
        pairs = zip(messages, control_ids or itertools.repeat(""), strict=False)
        return b"".join(hl7.message(one, self.site, now, control_id) for one, control_id in pairs)


def _read(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


def _unused(folder: Path, stem: str, suffix: str) -> Path:
    """Later names sort after earlier ones, for a reader that takes files in order."""
    names = itertools.chain([stem], (f"{stem}_{number:03d}" for number in itertools.count(2)))
    return next(path for name in names if not os.path.lexists(path := folder / f"{name}{suffix}"))


def _write(path: Path | None, content: bytes, outputs: Outputs, is_ours: bool) -> None:
    if path is None:
        sys.stdout.buffer.write(content)
    else:
        outputs.claim(path, is_ours=is_ours)
        write_atomic(path, content)
