"""What is kept of an erased baby, so that it stays erased: a keyed hash of the identifier, and recording ids.

The hash recognises the identifier when it comes again. Whoever holds the whole archive can therefore test a
guess; a box cannot, since it never has the key.
"""

import functools
import hmac
import logging
import os
import time
import unicodedata
from collections import defaultdict
from collections.abc import Container, Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from device.common.errors import DamagedRecording, storing
from device.common.locks import locked
from device.common.sealed import seal
from device.outbox.timekeeping import RESET_S, TOLERANCE_S
from device.outbox.wire import ErasureOrder
from workstation.archive.dating import Dated
from workstation.archive.identity import search_key
from workstation.archive.layout import (
    Archive,
    changing,
    read_if_intact,
    read_record,
    secret_file,
    write_record,
)

log = logging.getLogger("wavefive")

IN_ITS_PLACE = "[erased]"


class Erasure(msgspec.Struct, frozen=True, kw_only=True):
    format: int = 1
    key: bytes
    digest: str
    length: int
    """Of the identifier, which lets it be found in free text."""
    unix_s: float
    recordings: dict[str, str] = {}
    """The box of each."""
    kept: dict[str, str] = {}
    """Likewise: those that were made under this identifier, but corrected to another baby's."""
    done: bool = False
    """False from before the first file is touched until the last is clean."""

    def is_of(self, identifier: str) -> bool:
        text = search_key(identifier)
        return len(text) == self.length and _keyed(self.key, text) == self.digest

    def precedes(self, date: Dated) -> bool:
        """Whether a screening is surely a new one. That is new care for the baby, and must not be lost."""
        earliest_unix_s = self.unix_s + (1 if date.by_workstation else TOLERANCE_S)
        return date.trusted and earliest_unix_s < date.unix_s <= time.time() + 2 * RESET_S


class _Key(msgspec.Struct, frozen=True):
    format: int
    key: bytes


class Erasures:
    """All that are recorded at the moment it is made, or else `some`."""

    def __init__(self, archive: Archive, some: list[Erasure] | None = None) -> None:
        self.all = list(_recorded(archive)) if some is None else some
        # Nearly all share a key and a length, so a text is hashed once however many babies are erased.
        self._alike: dict[tuple[bytes, int], dict[str, Erasure]] = defaultdict(dict)
        for erasure in self.all:
            self._alike[erasure.key, erasure.length][erasure.digest] = erasure

    @functools.cached_property
    def boxes(self) -> dict[str, str]:
        """By recording, for every one that its box must erase."""
        return {name: box_id for one in self.all for name, box_id in (one.recordings | one.kept).items()}

    def of(self, identifier: str) -> Erasure | None:
        text = search_key(identifier)
        for (key, length), by_digest in self._alike.items():
            if length == len(text) and (erasure := by_digest.get(_keyed(key, text))):
                return erasure
        return None

    def covers(self, identifier: str) -> bool:
        return self.of(identifier) is not None

    def redact(self, text: str) -> str:
        """`text` without any erased identifier, in whatever case and spacing, unless part of a longer one."""
        parts = unicodedata.normalize("NFC", text).split(IN_ITS_PLACE)
        n_before = len(parts)
        for (key, length), digests in self._alike.items():
            parts = [piece for part in parts for piece in _around(part, key, length, digests)]
        return IN_ITS_PLACE.join(parts) if len(parts) > n_before else text

    def order(self, recording_id: str) -> ErasureOrder | None:
        for one in self.all:
            if box_id := one.recordings.get(recording_id) or one.kept.get(recording_id):
                terms = f"{one.digest} {one.length} {one.unix_s!r} {recording_id not in one.recordings:d}"
                signature = _keyed(one.key, f"{recording_id} {box_id} {terms}")
                return ErasureOrder(recording_id, box_id, f"{terms} {signature}")
        return None


def new_erasure(archive: Archive, identifier: str) -> Erasure:
    key, text = erasure_key(archive), search_key(identifier)
    erasure = Erasures(archive).of(identifier)
    if erasure is None:
        return Erasure(key=key, digest=_keyed(key, text), length=len(text), unix_s=time.time())
    return replace(erasure, unix_s=time.time(), done=False)


def from_order(archive: Archive, order: ErasureOrder) -> Erasure | None:
    """The erasure that an order came from. None unless this archive signed it: no box can erase a baby."""
    key = erasure_key(archive)
    terms, _, signature = order.warrant.rpartition(" ")
    if not hmac.compare_digest(
        _keyed(key, f"{order.id} {order.box_id} {terms}").encode(), signature.encode()
    ):
        return None
    digest, length, unix_s, is_kept = terms.split()
    erasure = Erasure(key=key, digest=digest, length=int(length), unix_s=float(unix_s))
    return replace(erasure, **{"kept" if int(is_kept) else "recordings": {order.id: order.box_id}})


def holding_erasures(archive: Archive) -> AbstractContextManager[None]:
    """Held to record an erasure, and to let an identifier in, so that neither misses the other."""
    return changing(archive.erased)


def record_erasure(archive: Archive, erasure: Erasure) -> None:
    """Adds to what is recorded of the same baby. The caller is `holding_erasures`."""
    path = archive.erased / f"{erasure.digest}.json"
    if before := read_if_intact(path, Erasure):
        erasure = replace(
            erasure,
            unix_s=max(before.unix_s, erasure.unix_s),
            recordings=before.recordings | erasure.recordings,
            kept=before.kept | erasure.kept,
        )
    if erasure != before:
        write_record(path, erasure)


def erasure_key(archive: Archive) -> bytes:
    """Made before the first backup, so that a restored archive knows its own later orders."""
    path = archive.access / "erasure-key.json"
    if stored := read_if_intact(path, _Key):
        return stored.key
    with storing(archive.access), locked(archive.access):
        if not (stored := read_if_intact(path, _Key)):
            with secret_file(path) as file:
                file.write(seal(stored := _Key(1, os.urandom(32))))
    return stored.key


def _recorded(archive: Archive) -> Iterator[Erasure]:
    with suppress(FileNotFoundError):
        for entry in sorted(os.scandir(archive.erased), key=lambda entry: entry.name):
            if not entry.name.startswith("."):
                status = entry.stat()
                if erasure := _read(entry.path, status.st_ino, status.st_size, status.st_ctime_ns):
                    yield erasure


@functools.lru_cache(maxsize=10_000)
def _read(path: str, *_stamp: int) -> Erasure | None:
    try:
        return read_record(Path(path), Erasure)
    except DamagedRecording as error:  # refusing every upload instead would lose results
        log.error("erasure_unreadable file=%s", error.file)
        return None


def _keyed(key: bytes, text: str) -> str:
    return hmac.new(key, text.encode(errors="replace"), "sha256").hexdigest()[:32]


def _around(text: str, key: bytes, length: int, digests: Container[str]) -> Iterator[str]:
    """The pieces of `text` before, between and after the places where an identifier stands."""
    folded, rest = [_fold(character) for character in text], 0
    for start in range(len(text)):
        if start >= rest and folded[start] and _is_edge(text, start):
            found, end = "", start
            while len(found) < length and end < len(text):
                found, end = found + folded[end], end + 1
            if _is_edge(text, end) and _keyed(key, found) in digests:
                yield text[rest:start]
                rest = end
    yield text[rest:]


@functools.lru_cache(maxsize=4096)
def _fold(character: str) -> str:
    return search_key(character)


def _is_edge(text: str, at: int) -> bool:
    """Not inside a number or a word. Scripts without letter case do not put spaces between words."""
    pair = text[max(at - 1, 0) : at + 1]
    return len(pair) < 2 or not (pair.isdigit() or all(c.islower() or c.isupper() for c in pair))
