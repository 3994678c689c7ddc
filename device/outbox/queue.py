"""What has been acknowledged, what still waits, and what may therefore be deleted. No network here.

Each recording has at most one small mark in DATA/outbox/. A lost or damaged mark costs only a question to
the workstation, which says what it holds.
"""

import hashlib
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec

from device.common.atomic import make_directory, write_atomic
from device.common.errors import DamagedRecording, StorageError, storing
from device.common.sealed import read_limited, read_sealed, seal
from device.recording import format as fmt
from device.storage.store import Store

OUTBOX, LAST_PASS = "outbox", "last-pass.json"


class UploadState(msgspec.Struct, frozen=True, kw_only=True):
    """How far one recording has got."""

    format: int = 1
    id: str
    result_sha256: str | None = None
    """Of the result.json that was acknowledged. That file lists the SHA-256 of all the others."""
    delivered: bool = False
    """The workstation has said that it holds every file. Only then may the recording be pruned."""
    problem: str | None = None


class LastPass(msgspec.Struct, frozen=True, kw_only=True):
    format: int = 1
    time: str
    problem: str | None = None
    contact: str | None = None
    """When the workstation last answered, in this pass or an earlier one."""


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
            *([f"Last pass, {last.time}: {last.problem}"] if last and last.problem else []),
            *(f"Stuck: {name}: {problem}" for name, problem in list(self.problems.items())[:10]),
            *([f"... and {len(self.problems) - 10} more stuck"] if len(self.problems) > 10 else []),
        ]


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

    def set_last_pass(self, problem: str | None, *, answered: bool) -> None:
        now, before = self.store.clock.now().time, self.last_pass()
        contact = now if answered else before.contact if before else None
        # To spare the card, passes that all end alike are noted once an hour.
        if before is None or (before.problem, before.time[:13]) != (problem, now[:13]):
            self._write(self.folder / LAST_PASS, LastPass(time=now, problem=problem, contact=contact))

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
