"""Erase a baby from every file of an archive.

The erasure is recorded first, and the rest is worked out from that record alone. So whoever next opens the
archive can finish one that was killed, or repeat one that a restore has undone, without the identifier.
"""

import hashlib
import os
import re
import shutil
import time
import unicodedata
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from device.common.atomic import TEMPORARY_PREFIX, sync_directory, write_atomic
from device.common.errors import DamagedRecording, storing
from device.common.locks import locked
from device.common.sealed import check_seal, read_limited, seal
from device.recording import format as fmt
from workstation.archive import summaries
from workstation.archive.corrections import corrected_identifier, corrections_path
from workstation.archive.dating import Dated, date_of, date_path
from workstation.archive.erasures import Erasure, Erasures, holding_erasures, new_erasure, record_erasure
from workstation.archive.identity import baby_id, search_key
from workstation.archive.index import Index, stems_in
from workstation.archive.layout import MAX_RECORD_BYTES, Archive, changing
from workstation.custody.copying import DRAFT_PREFIX
from workstation.hospital import state as hospital
from workstation.programme.forget import forget
from workstation.programme.records import read_baby_record

_SCANNED = ("subject", "screener")
"""A wristband may have been scanned for a badge."""
_FIELD = re.compile(rb'"(subject|screener|box_id|started|date_trusted)": ("(?:[^"\\\n]|\\.)*"|true|false)')


@dataclass(frozen=True)
class _Screening:
    id: str
    box_id: str
    identifier: str
    """As corrected."""
    scanned: tuple[str, ...]
    """What its own files say."""
    fields: dict[str, Any]

    def date(self, archive: Archive) -> Dated:
        started = None
        with suppress(KeyError, TypeError, ValueError):
            started = datetime.fromisoformat(self.fields["started"])
        return date_of(archive, self.id, started, self.fields.get("date_trusted") is True, time.time())


def plan_erasure(archive: Archive, identifier: str) -> Erasure:
    """With all the baby's screenings, whatever their dates. Nothing is erased yet."""
    erasure = new_erasure(archive, identifier)
    for screening in _screenings(archive):
        if erasure.is_of(screening.identifier):
            erasure = replace(erasure, recordings=erasure.recordings | {screening.id: screening.box_id})
        elif any(map(erasure.is_of, screening.scanned)):
            erasure = replace(erasure, kept=erasure.kept | {screening.id: screening.box_id})
    return erasure


def erase(archive: Archive, erasure: Erasure) -> None:
    with holding_erasures(archive):
        record_erasure(archive, erasure)
    finish_erasures(archive)


def finish_erasures(archive: Archive, *, reindex: bool = True) -> None:
    """Carry out every erasure that is recorded and not done."""
    while any(not one.done for one in Erasures(archive).all):
        with storing(archive.root), no_other_erasing(archive):
            if pending := [one for one in Erasures(archive).all if not one.done]:
                _carry_out(archive, pending, reindex)


def no_other_erasing(archive: Archive) -> AbstractContextManager[None]:
    """Uploads go on meanwhile, so this is not the lock under which an erasure is recorded."""
    return changing(archive.erased / ".lock")


def _carry_out(archive: Archive, pending: list[Erasure], reindex: bool) -> None:
    pending, returned = _gather(archive, pending)
    erasures = Erasures(archive, pending)
    removed = {name for one in pending for name in one.recordings}
    for name in removed:
        _remove(archive, name)
    for name in erasures.boxes.keys() - removed:
        _blank(archive, name, erasures)
    gone = Erasures(archive, [one for one in pending if one.digest not in returned])
    forget(archive, gone.covers, gone.redact)
    hospital.forget(archive, removed, gone.covers)
    _blot_broken_files(archive, gone)
    if reindex:
        Index(archive).rebuild()  # deleting rows would leave them in free pages, the log and the trigrams
    with holding_erasures(archive):
        recorded = Erasures(archive).all
        for erasure in filter(recorded.__contains__, pending):  # any other was added to meanwhile
            record_erasure(archive, replace(erasure, done=True))


def _gather(archive: Archive, pending: list[Erasure]) -> tuple[list[Erasure], set[str]]:
    """Record the screenings that the erasures do not list yet, before the links to them are deleted.

    Also gives the digests of the babies who have come back since, and of whom nothing older is on record.
    """
    erasures, returned = Erasures(archive, pending), set()
    additions = []
    for screening in _screenings(archive):
        if screening.id in erasures.boxes:
            continue
        own = {screening.id: screening.box_id}
        for erasure in filter(None, map(erasures.of, (screening.identifier, *screening.scanned))):
            if not erasure.precedes(screening.date(archive)):
                is_theirs = erasure.is_of(screening.identifier)
                additions.append(
                    replace(erasure, recordings=own) if is_theirs else replace(erasure, kept=own)
                )
            elif erasure.is_of(screening.identifier) and not _has_older_record(
                archive, erasure, screening.identifier
            ):
                returned.add(erasure.digest)
    with holding_erasures(archive):
        for erasure in additions:
            record_erasure(archive, erasure)
        digests = {one.digest for one in pending}
        return [one for one in Erasures(archive).all if one.digest in digests], returned


def _has_older_record(archive: Archive, erasure: Erasure, identifier: str) -> bool:
    try:
        records = [
            read_baby_record(archive, baby_id(archive, identifier, simulated=one)) for one in (False, True)
        ]
    except DamagedRecording:
        return True
    return any(entry.unix_s <= erasure.unix_s for one in records if one for entry in one.entries)


def _screenings(archive: Archive) -> Iterator[_Screening]:
    """From the files' text, since the index knows nothing of a header that is damaged or has no result."""
    logged = set(filter(fmt.ID_PATTERN.fullmatch, stems_in(archive.root / summaries.FOLDER)))
    for name in sorted({*archive.ids(), *logged}):
        fields: dict[str, Any] = {}
        scanned = set()
        paths = [summaries.summary_path(archive, name)] if name in logged else []
        for path in [*paths, *archive.recording(name).glob(f"*{fmt.HEADER}")]:  # half-written ones too
            with suppress(DamagedRecording):
                for key, text in _FIELD.findall(read_limited(path, MAX_RECORD_BYTES)):
                    with suppress(msgspec.DecodeError, UnicodeDecodeError):
                        fields[key.decode()] = msgspec.json.decode(text)
            scanned |= {str(fields[key]) for key in _SCANNED if key in fields}
        identifier = str(fields.get("subject", ""))
        with suppress(DamagedRecording):
            identifier = corrected_identifier(archive, name) or identifier
        box_id = str(fields.get("box_id"))
        box_id = box_id if fmt.BOX_ID_PATTERN.fullmatch(box_id) else "0" * 12
        yield _Screening(name, box_id, identifier, tuple(scanned), fields)


def _remove(archive: Archive, name: str) -> None:
    for folder in (archive.recording(name), archive.analysis(name)):
        with suppress(FileNotFoundError), locked(folder):
            shutil.rmtree(folder)
            sync_directory(folder.parent)
    beside = (summaries.summary_path, corrections_path, date_path)
    for path in (archive.review(name), *(path_of(archive, name) for path_of in beside)):
        with suppress(FileNotFoundError):
            path.unlink()
            sync_directory(path.parent)


def _blank(archive: Archive, name: str, erasures: Erasures) -> None:
    """The one change ever made to a recording: another baby's result must outlive this one's identifier."""

    def blanked(fields: dict[str, Any]) -> dict[str, Any]:
        return fields | {key: None for key in _SCANNED if erasures.covers(str(fields.get(key) or ""))}

    with _editing(summaries.summary_path(archive, name)) as summary:
        if summary:
            summary["line"] = blanked(summary["line"])
    folder = archive.recording(name)
    with suppress(FileNotFoundError), locked(folder):
        with _editing(folder / fmt.HEADER) as header:
            header |= blanked(header)
        with _editing(folder / fmt.RESULT) as ending:
            if ending and header:
                ending["files"][fmt.HEADER] = hashlib.sha256((folder / fmt.HEADER).read_bytes()).hexdigest()
        for path in folder.glob(f"*{fmt.HEADER}"):
            _blot_if_broken(path, erasures)


@contextmanager
def _editing(path: Path) -> Iterator[dict[str, Any]]:
    """The fields of a sealed file, which is written again if they change. Empty if it is not intact."""
    try:
        check_seal(content := read_limited(path, MAX_RECORD_BYTES), path)
    except DamagedRecording:
        content = b'{"sha256": ""}'
    before, fields = msgspec.json.decode(content), msgspec.json.decode(content)
    del before["sha256"], fields["sha256"]
    yield fields
    if fields != before:
        write_atomic(path, seal(fields))


def _blot_broken_files(archive: Archive, erasures: Erasures) -> None:
    """Their owners cannot decode a file that is damaged or half written, so they leave it as it is."""
    for folder, below, names in os.walk(archive.root):
        if folder == str(archive.root):
            below[:] = set(below) - {archive.recordings.name, archive.analyses.name}
        for name in names:
            if name.startswith(DRAFT_PREFIX):  # of a killed backup or restore; none runs during an erasure
                Path(folder, name).unlink()
            elif name.endswith(".json"):
                _blot_if_broken(Path(folder, name), erasures)


def _blot_if_broken(path: Path, erasures: Erasures) -> None:
    try:
        content = read_limited(path, MAX_RECORD_BYTES)
    except DamagedRecording:
        return
    is_leftover = path.name.startswith(TEMPORARY_PREFIX)
    with suppress(DamagedRecording):
        check_seal(content, path)
        if not is_leftover:
            return
    text = content.decode(errors="replace")
    if (redacted := erasures.redact(text)) != text:
        if is_leftover:
            path.unlink(missing_ok=True)
        else:
            write_atomic(path, redacted.encode())


def files_that_spell(archive: Archive, identifier: str) -> list[Path]:
    """The files, apart from samples and the index, that have the identifier as a word."""
    spaced = r"\s*".join(map(re.escape, search_key(identifier)))
    pattern, found = re.compile(rf"(?<![^\W_]){spaced}(?![^\W_])"), []
    for folder, _, names in os.walk(archive.root):
        for path in (Path(folder, name) for name in names):
            if path.suffix != ".npz" and not path.name.startswith(archive.index.name):
                with suppress(OSError):
                    found += [path] if pattern.search(_folded(path)) else []
    return sorted(found)


def _folded(path: Path) -> str:
    return unicodedata.normalize("NFKC", path.read_text("utf-8", errors="replace")).casefold()
