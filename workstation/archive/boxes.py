"""The enrolled boxes and their tokens, and when each was last heard from."""

import hashlib
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
from msgspec.structs import replace

from device.common.locks import locked
from device.outbox.wire import Hello, LogOutline, Span
from device.recording import format as fmt
from wavefive_base.errors import InputError
from workstation.archive.intake import Refused
from workstation.archive.layout import Archive, read_if_intact, read_record, write_record
from workstation.archive.withdrawn import is_withdrawn, withdraw

NAME_PATTERN = re.compile(r"\w[\w .-]{0,38}\w|\w")


class Box(msgspec.Struct, frozen=True):
    name: str
    token_sha256: str | None
    """None once revoked. A token is 256 random bits, so a fast hash guards it as well as a slow one."""
    box_id: str | None = None
    """The box that the token is tied to: the one named at enrolment, or else the first to use it."""
    earlier_ids: tuple[str, ...] = ()
    """A new card makes a new id; the recordings of the old ones stay under this name."""
    cloned_from: dict[str, int] | None = None
    """The ids that its card had before, whose recordings it may send too. Its first greeting fixes them."""

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(filter(None, (self.box_id, *self.earlier_ids))))


class _Register(msgspec.Struct, frozen=True):
    format: int
    boxes: list[Box]


class LastContact(msgspec.Struct, frozen=True):
    format: int
    unix_s: float
    """By the workstation's clock."""
    hello: Hello | None
    """None if it came as a card or a stick."""
    card_software: str = ""
    """The version that made the latest recording on that card or stick."""
    log: LogOutline | None = None
    missing: list[Span] = []
    """Sequence numbers of which the archive then had no result."""
    incomplete: int = 0
    """Recordings that then lacked blocks."""
    doubled: int = 0
    """The highest sequence number that two recordings have."""
    erased: int = 0
    """How many erasures the box has confirmed."""
    boots: list[str] = []
    """The last few, latest last."""
    alternated_unix_s: float | None = None
    """When it last greeted from a boot that another had followed, which one box alone cannot do."""

    @property
    def software(self) -> str:
        return self.hello.software if self.hello else self.card_software

    @property
    def cannot_reconcile(self) -> bool:
        return self.software.startswith("0.1.")


class Boxes:
    """Read afresh at every request, so enrolling and revoking need no restart."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._path = archive.access / "boxes.json"

    def all(self) -> list[Box]:
        boxes = read_record(self._path, _Register).boxes if self._path.exists() else []
        return [replace(box, token_sha256=None) if self._has_ended(box) else box for box in boxes]

    def names(self) -> dict[str, str]:
        """By box id."""
        return {box_id: box.name for box in self.all() for box_id in box.ids}

    def enrol(self, name: str, token: str, *, box_id: str | None = None, again: bool = False) -> None:
        """With `again`, a box that is enrolled already gets the new token in place of its old one."""
        check_name(name)
        if box_id is not None and not fmt.BOX_ID_PATTERN.fullmatch(box_id):
            raise InputError(f"{box_id!r} is not a box's id, which is 12 lower-case hexadecimal digits")
        with self._changing() as boxes:
            old = boxes.get(name.casefold())
            if old and old.token_sha256 and not again:
                raise InputError(f"{old.name} is enrolled already; --replace gives it a new token")
            if owner := next((box for box in boxes.values() if box is not old and box_id in box.ids), None):
                raise InputError(f"box {box_id} is enrolled as {owner.name}")
            if old:
                self._end(old)
            boxes[name.casefold()] = Box(name, _digest(token), box_id, old.ids if old else ())

    def revoke(self, name: str) -> None:
        with self._changing() as boxes:
            if name.casefold() not in boxes:
                known = ", ".join(box.name for box in boxes.values()) or "none"
                raise InputError(f"no box is enrolled as {name!r}; enrolled: {known}")
            self._end(boxes[name.casefold()])
            boxes[name.casefold()] = replace(boxes[name.casefold()], token_sha256=None)

    def authenticate(self, token: str, box_id: str) -> Box:
        box = _holder(self.all(), token)
        if box.box_id is None and fmt.BOX_ID_PATTERN.fullmatch(box_id):
            with self._changing() as boxes:
                box = _holder(list(boxes.values()), token)
                if any(box_id in other.ids for other in boxes.values() if other is not box):
                    raise Refused(
                        "wrong_box", "this box is enrolled under another name; enrol that one again"
                    )
                box = boxes[box.name.casefold()] = replace(box, box_id=box.box_id or box_id)
        if box.box_id != box_id:
            raise Refused("wrong_box", "the token is another box's; after a change of card, enrol again")
        return box

    def contact(self, box_id: str) -> LastContact | None:
        return read_if_intact(self._archive.contacts / f"{box_id}.json", LastContact)

    def note_contact(self, box_id: str, contact: LastContact) -> None:
        write_record(self._archive.contacts / f"{box_id}.json", contact)

    def note_former_ids(self, box: Box, log: LogOutline) -> Box:
        if box.cloned_from is None:
            with self._changing() as boxes:
                if boxes.get(box.name.casefold()) == box:
                    box = boxes[box.name.casefold()] = replace(box, cloned_from=log.formerly)
        return box

    def _end(self, box: Box) -> None:
        if box.token_sha256:
            withdraw(self._archive, box.token_sha256.encode())

    def _has_ended(self, box: Box) -> bool:
        return box.token_sha256 is not None and is_withdrawn(self._archive, box.token_sha256.encode())

    @contextmanager
    def _changing(self) -> Iterator[dict[str, Box]]:
        with locked(self._archive.access):
            boxes = {box.name.casefold(): box for box in self.all()}
            yield boxes
            write_record(self._path, _Register(1, list(boxes.values())))


def check_name(name: str) -> None:
    if not NAME_PATTERN.fullmatch(name):
        raise InputError("a box's name is 1 to 40 letters and digits, with spaces, dots or dashes between")


def new_token() -> str:
    return secrets.token_urlsafe(32)


def _holder(boxes: list[Box], token: str) -> Box:
    digest = _digest(token)
    for box in boxes:
        if box.token_sha256 and secrets.compare_digest(box.token_sha256, digest):
            return box
    raise Refused("unauthorised", "the token is missing, unknown or revoked; enrol this box again")


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()
