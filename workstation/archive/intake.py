"""The one way into an archive, for uploads and cards alike. A receipt means: checked, stored and synced."""

import errno
import hashlib
import os
import shutil
import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from device.common.atomic import make_directory, sync_directory, write_atomic
from device.common.errors import DamagedRecording, NewerFormat
from device.common.locks import locked
from device.common.sealed import read_limited
from device.outbox.wire import Receipt, sequence_of
from device.recording import format as fmt
from device.recording.blocks import check_block_seal, decode_block
from device.recording.outline import NOT_AS_LISTED, EndingOutline, HeaderOutline
from device.recording.reader import outline_ending, outline_header
from wavefive_base.errors import OperationError
from workstation.archive.dating import date_of, date_path
from workstation.archive.erasures import Erasures, holding_erasures, record_erasure
from workstation.archive.index import Index
from workstation.archive.layout import Archive, remove_leftovers
from workstation.archive.stored_analysis import FINDINGS, read_findings
from workstation.archive.summaries import Summary, store_summary

EVERY_NUMBER = 10**12
RESERVE_BYTES = 200_000_000
"""Blocks are refused below this, which leaves room for results, reviews and the index."""


class Refused(OperationError):
    """`code` is part of the upload protocol."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message


@dataclass(frozen=True)
class Owner:
    """A box, which speaks also for what its card recorded under earlier ids."""

    box_id: str
    formerly: dict[str, int] = field(default_factory=dict)
    """Each with its last sequence number."""

    @property
    def limits(self) -> dict[str, int]:
        return self.formerly | {self.box_id: EVERY_NUMBER}

    def owns(self, box_id: str, recording_id: str) -> bool:
        return sequence_of(recording_id) <= self.limits.get(box_id, -1)


def check_names(recording_id: str, name: str) -> None:
    """Only names that a box makes get near the file system."""
    if not (fmt.ID_PATTERN.fullmatch(recording_id) and fmt.is_member(name)):
        raise Refused("bad_name", "not the name of a recording's file")


class Intake:
    def __init__(self, archive: Archive, index: Index) -> None:
        self._archive, self._index = archive, index

    def take(self, sender: str | Owner, recording_id: str, name: str, content: bytes) -> Receipt:
        """Store one file for its box, or raise Refused. Taking it again changes nothing.

        The header comes first, and says whose the recording is. The rest may come in any order.
        What a newer box made is stored like any other file. What is an erased baby's is acknowledged and
        thrown away, since a box that knows nothing of erasing would otherwise offer it for ever.
        """
        check_names(recording_id, name)
        owner = Owner(sender) if isinstance(sender, str) else sender
        folder = self._archive.recording(recording_id)
        try:
            with ExitStack() as held:
                if name == fmt.HEADER:
                    header = HeaderOutline(content, Path(name))
                    _require(
                        owner.owns(header.box_id, recording_id), "not_yours", "the header names another box"
                    )
                    _require(header.id == recording_id, "malformed", "the header names another recording")
                    held.enter_context(holding_erasures(self._archive))
                    if not (folder / name).exists():
                        self._screen_out(header.get)
                if order := Erasures(self._archive).order(recording_id):
                    _require(
                        owner.owns(order.box_id, order.id), "not_yours", "the recording is another box's"
                    )
                    sha256 = hashlib.sha256(content).hexdigest()
                    return Receipt(
                        recording_id, name, sha256, len(content), False, complete=True, erase=order
                    )
                if name == fmt.HEADER:
                    make_directory(folder)
                _require(folder.is_dir(), "no_header", f"{fmt.HEADER} must come first")
                with locked(folder):
                    return self._take_locked(owner, folder, name, content)
        except DamagedRecording as error:
            raise Refused(
                "too_new" if isinstance(error, NewerFormat) else "malformed", error.problem
            ) from error
        except (OSError, sqlite3.OperationalError) as error:
            if _is_full(error):
                raise Refused("disk_full", "its disk is full") from error
            raise Refused("failed", f"the workstation could not store it: {_cause(error)}") from error

    def take_line(self, line: dict[str, Any]) -> None:
        """Store a result from its box's log. The caller knows whose it is, and refreshes the index."""
        with holding_erasures(self._archive):
            if not (self._archive.recording(line["id"]) / fmt.HEADER).exists():
                self._screen_out(Summary(1, line).get)
            if line["id"] not in Erasures(self._archive).boxes:
                store_summary(self._archive, line)

    def _screen_out(self, get: Callable[..., Any]) -> None:
        """Add a screening that the archive has not seen to the erasure of its baby, if there is one."""
        if erasure := Erasures(self._archive).of(get("subject", str, "")):
            name = get("id", str)
            date = date_of(
                self._archive, name, get("started", datetime), get("date_trusted", bool, False), time.time()
            )
            if name not in erasure.recordings | erasure.kept and not erasure.precedes(date):
                record_erasure(self._archive, replace(erasure, recordings={name: get("box_id", str)}))
                date_path(self._archive, name).unlink(missing_ok=True)

    def _take_locked(self, owner: Owner, folder: Path, name: str, content: bytes) -> Receipt:
        sha256 = hashlib.sha256(content).hexdigest()
        header = ending = None
        with suppress(DamagedRecording):
            header = outline_header(folder)
        with suppress(DamagedRecording):
            ending = outline_ending(folder, header)
        is_theirs = header is None or owner.owns(header.box_id, folder.name)
        _require(is_theirs, "not_yours", "the recording is another box's")

        # An undamaged file is never overwritten. A damaged one is, by the bytes that the result lists.
        listed = ending.files.get(name) if ending else None
        if name == fmt.HEADER:
            is_settled = header is not None
        elif header is None:
            raise Refused("no_header", f"{fmt.HEADER} must come first")
        elif name == fmt.RESULT:
            is_settled = ending is not None
            ending = EndingOutline(content, Path(name), header)
        else:
            check_block_seal(content, Path(name))
            with suppress(NewerFormat):  # its checksums, its own and the result's, must do
                block = decode_block(content, Path(name), from_newer_box=header.from_newer_box)
                is_in_place = (block.recording_id, fmt.block_name(block.index)) == (folder.name, name)
                _require(is_in_place, "malformed", "it is another block than its name says")
            is_settled = ending is None and (folder / name).exists()
        _require(name == fmt.RESULT or not ending or listed == sha256, "conflict", f"it {NOT_AS_LISTED}")

        is_new = _sha256_of(folder / name) != sha256
        if is_new:
            _require(not is_settled, "conflict", "the workstation holds other bytes under this name")
            if (findings := read_findings(self._archive, folder.name)) and findings.failure:
                (self._archive.analysis(folder.name) / FINDINGS).unlink(missing_ok=True)  # this may mend it
            self._write(folder / name, content)
        else:
            sync_directory(folder)  # whoever wrote it may have been killed before doing so
        if name == fmt.HEADER:
            sync_directory(folder.parent)

        if ending and name == fmt.RESULT:
            remove_leftovers(folder)
            held = [n for n, one in ending.files.items() if n != fmt.HEADER and _sha256_of(folder / n) == one]
            self._index.refresh([folder.name])
            return Receipt(
                folder.name, name, sha256, len(content), is_new, held, len(held) + 1 == len(ending.files)
            )
        if is_new and ending and ending.files.keys() <= set(os.listdir(folder)):
            self._index.refresh([folder.name])
        return Receipt(folder.name, name, sha256, len(content), is_new)

    def _write(self, path: Path, content: bytes) -> None:
        reserve = RESERVE_BYTES // 10 if path.name in (fmt.HEADER, fmt.RESULT) else RESERVE_BYTES
        _require(
            shutil.disk_usage(path.parent).free >= reserve + len(content), "disk_full", "its disk is full"
        )
        write_atomic(path, content)


def _require(condition: bool, code: str, message: str) -> None:
    if not condition:
        raise Refused(code, message)


def _sha256_of(path: Path) -> str | None:
    try:
        return hashlib.sha256(read_limited(path, fmt.size_limit(path.name))).hexdigest()
    except DamagedRecording:
        return None


def _is_full(error: OSError | sqlite3.OperationalError) -> bool:
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return error.sqlite_errorcode == sqlite3.SQLITE_FULL


def _cause(error: Exception) -> str:
    """Without the path, which is none of a box's business."""
    return getattr(error, "strerror", None) or str(error)
