"""Which protocols an administrator has approved for the boxes. The newest that stands is in force."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
from msgspec.structs import replace

from device.common.errors import DamagedRecording
from device.outbox import wire
from device.outbox.approved import digest_of
from wavefive_base.errors import InputError
from workstation.archive.layout import Archive, changing, read_record, write_record
from workstation.archive.withdrawn import is_withdrawn, withdraw

FOLDER = "protocols"


class Approval(msgspec.Struct, frozen=True):
    id: str
    digest: wire.Sha256
    name: str
    user: str
    unix_s: float
    rolled_back_by: str | None = None
    rolled_back_unix_s: float | None = None


class _History(msgspec.Struct, frozen=True):
    format: int
    approvals: list[Approval]


class _Content(msgspec.Struct, frozen=True):
    format: int
    content: str


class Approvals:
    def __init__(self, archive: Archive) -> None:
        self._archive, self.folder = archive, archive.root / FOLDER
        self._path = self.folder / "approvals.json"

    def history(self) -> list[Approval]:
        """Oldest first."""
        return read_record(self._path, _History).approvals if self._path.exists() else []

    def standing(self) -> list[Approval]:
        """A roll-back is marked as an ended token is, so that restoring an older backup does not undo it."""
        return [
            one
            for one in self.history()
            if not (one.rolled_back_by or is_withdrawn(self._archive, one.id.encode()))
        ]

    def for_boxes(self) -> list[str] | None:
        """None if that cannot be read, which leaves the boxes as they are."""
        try:
            return [one.digest for one in self.standing()][-wire.MAX_STANDING :]
        except DamagedRecording:
            return None

    def store(self, content: bytes) -> str:
        if len(content) > wire.MAX_PROTOCOL_BYTES:
            raise InputError(f"the protocol is larger than the limit of {wire.MAX_PROTOCOL_BYTES} bytes")
        write_record(self._content_path(digest := digest_of(content)), _Content(1, content.decode()))
        return digest

    def content(self, digest: str) -> bytes:
        return read_record(self._content_path(digest), _Content).content.encode()

    def approve(self, digest: str, name: str, user: str, instead_of: str) -> None:
        """`instead_of` is the id of the approval that the user saw in force, or empty."""
        self.content(digest)  # no box could fetch a damaged one
        with self._changing(instead_of) as history:
            if any(one.digest == digest for one in self.standing()):
                raise InputError("this protocol is approved already; roll back to return to it")
            history.append(Approval(os.urandom(8).hex(), digest, name, user, time.time()))

    def roll_back(self, approval_id: str, user: str) -> Approval:
        if not approval_id:
            raise InputError("there is no approval to roll back")
        with self._changing(approval_id) as history:
            withdraw(self._archive, approval_id.encode())
            place = [one.id for one in history].index(approval_id)
            history[place] = replace(history[place], rolled_back_by=user, rolled_back_unix_s=time.time())
        return history[place]

    @contextmanager
    def _changing(self, seen_in_force: str) -> Iterator[list[Approval]]:
        """A second click, or a page left open, must not undo an approval that the user never saw."""
        with changing(self.folder):
            if seen_in_force != "".join(one.id for one in self.standing()[-1:]):
                raise InputError("the protocol in force has changed since that page was shown; look again")
            yield (history := self.history())
            write_record(self._path, _History(1, history))

    def _content_path(self, digest: str) -> Path:
        return self.folder / f"{digest}.json"
