"""The enrolled boxes and their tokens, and when each was last heard from."""

import hashlib
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
from msgspec.structs import replace

from device.common.locks import locked
from device.outbox.wire import Hello
from device.recording import format as fmt
from wavefive_base.errors import InputError
from workstation.archive.intake import Refused
from workstation.archive.layout import Archive, read_if_intact, read_record, write_record

NAME_PATTERN = re.compile(r"\w[\w .-]{0,38}\w|\w")


class Box(msgspec.Struct, frozen=True):
    name: str
    token_sha256: str | None
    """None once revoked. A token is 256 random bits, so a fast hash guards it as well as a slow one."""
    box_id: str | None = None
    """The box that the token is tied to: the one named at enrolment, or else the first to use it."""
    earlier_ids: tuple[str, ...] = ()
    """A new card makes a new id; the recordings of the old ones stay under this name."""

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

    @property
    def software(self) -> str:
        return self.hello.software if self.hello else self.card_software


class Boxes:
    """Read afresh at every request, so enrolling and revoking need no restart."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._path = archive.access / "boxes.json"

    def all(self) -> list[Box]:
        return read_record(self._path, _Register).boxes if self._path.exists() else []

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
            boxes[name.casefold()] = Box(name, _digest(token), box_id, old.ids if old else ())

    def revoke(self, name: str) -> None:
        with self._changing() as boxes:
            if name.casefold() not in boxes:
                known = ", ".join(box.name for box in boxes.values()) or "none"
                raise InputError(f"no box is enrolled as {name!r}; enrolled: {known}")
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

    def note_contact(self, box_id: str, hello: Hello | None, card_software: str = "") -> None:
        write_record(
            self._archive.contacts / f"{box_id}.json", LastContact(1, time.time(), hello, card_software)
        )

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
