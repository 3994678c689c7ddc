"""What has been acknowledged, what still waits, and what may therefore be deleted. No network here.

Each recording has at most one small mark in DATA/outbox/. A lost or damaged mark costs only a question to
the workstation, which says what it holds.
"""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
from msgspec.structs import replace

from device.common.atomic import make_directory, write_atomic
from device.common.errors import DamagedRecording, StorageError, storing
from device.common.sealed import read_limited, read_sealed, seal
from device.recording import format as fmt
from device.storage.store import Store

OUTBOX, LAST_PASS, SETTLED = "outbox", "last-pass.json", "settled.json"
REQUEST = "upload.request"
"""The console writes it in the data directory, and then waits for the last pass to change."""


class UploadState(msgspec.Struct, frozen=True, kw_only=True):
    """How far one recording has got."""

    format: int = 1
    id: str
    result_sha256: str | None = None
    """Of the result.json that was acknowledged. That file lists the SHA-256 of all the others."""
    delivered: bool = False
    """The workstation has said that it holds every file. Only then may the recording be pruned."""
    problem: str | None = None
    damaged: bool = False
    """The problem lies on the card, so trying again will not help."""


class LastPass(msgspec.Struct, frozen=True, kw_only=True):
    format: int = 1
    time: str
    problem: str | None = None
    contact: str | None = None
    """When the workstation last answered, in this pass or an earlier one."""
    compared: bool = False
    """Whether the box's log was then compared with the archive."""
    lacking: int = 0
    """Results that the archive was then left without, though they are no longer on the card to wait."""
    warnings: list[str] = []


@dataclass(frozen=True)
class OutboxStatus:
    waiting: int
    """Finished recordings that the workstation does not hold in full."""
    waiting_bytes: int
    results_waiting: int
    """Those of them whose result has not gone either."""
    delivered: int
    """Acknowledged, and still on the card."""
    problems: dict[str, str]
    """By recording."""
    last_pass: LastPass | None

    def lines(self) -> list[str]:
        """For a console. No line names a baby."""
        last = self.last_pass
        return [
            f"Waiting to upload: {self.waiting} ({self.waiting_bytes / 1e6:.0f} MB), "
            f"{self.results_waiting} with the result unsent",
            f"Uploaded and still on the card: {self.delivered}",
            f"Last contact with the workstation: {(last and last.contact) or 'never'}",
            *([f"At that contact: {_comparison(last)}"] if last and last.contact else []),
            *(f"Warning: {warning}" for warning in (last.warnings if last else ())),
            *([f"Last pass, {last.time}: {last.problem}"] if last and last.problem else []),
            *(f"Stuck: {name}: {problem}" for name, problem in list(self.problems.items())[:10]),
            *([f"... and {len(self.problems) - 10} more stuck"] if len(self.problems) > 10 else []),
        ]


def _comparison(last: LastPass) -> str:
    if not last.compared:
        return "the log was NOT compared with the archive, which may have lost results since they were sent"
    if last.lacking:
        return f"the archive LACKED {last.lacking} results that are only in this box's log"
    return "the archive held every result that this box had sent"


class Outbox:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.folder = store.root / OUTBOX

    def mark(self, recording_id: str) -> UploadState:
        with suppress(DamagedRecording):
            mark = read_sealed(self.path(recording_id), UploadState)
            if mark.id == recording_id:
                return mark
        return UploadState(id=recording_id)

    def set_mark(self, mark: UploadState) -> None:
        if mark != self.mark(mark.id):
            self._write(self.path(mark.id), mark)

    def forget(self, recording_id: str) -> None:
        with storing(self.folder):
            self.path(recording_id).unlink(missing_ok=True)

    def take_back(self, ids: Iterable[str]) -> None:
        """The archive lacks files of these, whatever it has acknowledged. It needs no room on the card."""
        for name in ids:
            if self.mark(name).delivered:
                self.forget(name)

    def forget_workstation(self) -> None:
        """The next pass compares the whole log."""
        with storing(self.folder):
            (self.folder / SETTLED).unlink(missing_ok=True)

    def waiting(self) -> list[str]:
        """Oldest first."""
        return self.ended([name for name in self.store.ids() if not self.mark(name).delivered])

    def ended(self, ids: list[str]) -> list[str]:
        """Those that will not grow any more: they have a result, or had one that the card has lost."""
        open_ids = {name for name in ids if not self.store.is_finished(name)}
        if open_ids:
            open_ids.difference_update(summary.id for summary in self.store.ledger)
        return [name for name in ids if name not in open_ids]

    def covers(self, mark: UploadState) -> bool:
        """Whether `mark` acknowledges, in full, the very recording that is on this card."""
        try:
            content = read_limited(self.store.path(mark.id) / fmt.RESULT, fmt.MAX_RESULT_BYTES)
        except DamagedRecording:
            return False
        return mark.delivered and mark.result_sha256 == hashlib.sha256(content).hexdigest()

    def last_pass(self) -> LastPass | None:
        try:
            return read_sealed(self.folder / LAST_PASS, LastPass)
        except DamagedRecording:
            return None

    def set_last_pass(
        self,
        problem: str | None,
        *,
        answered: bool,
        compared: bool = False,
        lacking: int = 0,
        warnings: Iterable[str] = (),
    ) -> None:
        now, before = self.store.clock.now().time, self.last_pass()
        if answered:
            last = LastPass(time=now, contact=now, compared=compared, lacking=lacking, warnings=[*warnings])
        else:
            last = replace(before, time=now) if before else LastPass(time=now)
        last = replace(last, problem=problem)
        # To spare the card, passes that all end alike are noted once an hour, unless someone waits for one.
        is_alike = before and replace(before, time=now, contact=last.contact) == last
        if not (before and is_alike and before.time[:13] == now[:13]) or self._was_asked_for():
            self._write(self.folder / LAST_PASS, last)

    def _was_asked_for(self) -> bool:
        with suppress(OSError):
            asked, noted = (path.stat() for path in (self.store.root / REQUEST, self.folder / LAST_PASS))
            return asked.st_mtime_ns >= noted.st_mtime_ns
        return False

    def path(self, recording_id: str) -> Path:
        return self.folder / f"{self.store.path(recording_id).name}.json"

    def _write(self, path: Path, value: msgspec.Struct) -> None:
        with storing(self.folder):
            make_directory(self.folder)
            write_atomic(path, seal(value))


def status(store: Store) -> OutboxStatus:
    """Reads one small file per recording, and writes nothing."""
    outbox = Outbox(store)
    marks = [outbox.mark(name) for name in outbox.ended(store.ids())]
    waiting = [mark for mark in marks if not mark.delivered]
    return OutboxStatus(
        waiting=len(waiting),
        waiting_bytes=sum(_size(store.path(mark.id)) for mark in waiting),
        results_waiting=sum(mark.result_sha256 is None for mark in waiting),
        delivered=len(marks) - len(waiting),
        problems={mark.id: mark.problem for mark in waiting if mark.problem},
        last_pass=outbox.last_pass(),
    )


def prune(store: Store, bytes_needed: int) -> list[str]:
    """Remove delivered recordings, oldest first, until `bytes_needed` are free. Returns their ids.

    It stops short rather than touch anything else, and passes over a recording that it cannot remove.
    """
    outbox, removed = Outbox(store), []
    for name in store.ids():
        if store.free_bytes() >= bytes_needed:
            break
        if outbox.covers(outbox.mark(name)):
            with suppress(StorageError):
                store.remove(name)
                removed.append(name)
                outbox.forget(name)
    return removed


def _size(folder: Path) -> int:
    try:
        with os.scandir(folder) as entries:
            return sum(entry.stat().st_size for entry in entries)
    except OSError:  # pruned meanwhile, or unreadable
        return 0
