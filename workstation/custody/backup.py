"""A backup is an archive without an index. Making it again in the same folder copies only what changed."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
from msgspec.structs import replace

from device.common.atomic import make_directory, store_file
from device.common.errors import DamagedRecording, NewerFormat, storing
from device.common.locks import locked
from device.recording.outputs import check_outside_recordings
from wavefive_base.errors import InputError, OperationError
from workstation.archive.erasures import Erasures, erasure_key, holding_erasures, record_erasure
from workstation.archive.layout import (
    MARKER,
    RESTORED,
    Archive,
    Restored,
    read_id,
    read_if_intact,
    write_record,
)
from workstation.custody.copying import BACKUP, Copied, copy_files
from workstation.custody.erase import finish_erasures, no_other_erasing
from workstation.custody.upkeep import put_in_order

Progress = Callable[[int, int], None]
_SIGNS_OF_AN_ARCHIVE = {"recordings", "reviews", "access", "erased", "withdrawn"}


class BackupRecord(msgspec.Struct, frozen=True):
    format: int
    origin: bytes
    """The archive's path."""
    unix_s: float | None = None
    """When the last backup that was finished began."""
    recordings: int = 0
    finished: bool = False


@dataclass(frozen=True)
class Restoration:
    archive: Archive
    copied: Copied
    backup: BackupRecord | None
    """None for a copy made by hand."""
    recordings_lost: int
    """That the backup had when it was made, and has no longer."""
    witnesses: list[Path]
    """Other copies of the archive, whose erasures and ended tokens and passwords were taken over."""
    is_up_to_date: bool
    """Whether the archive itself was there to say what has been revoked, removed or erased since."""


def back_up(archive: Archive, folder: Path, progress: Progress = lambda done, total: None) -> Copied:
    _check_apart(archive.root, folder)
    if folder.is_dir() and _visible(folder) and not (folder / BACKUP).exists():
        raise InputError(f"{folder} holds other things; give a new folder, or an earlier backup")
    _check_same_archive(archive, folder)
    erasure_key(archive)
    finish_erasures(archive)
    before = read_if_intact(folder / BACKUP, BackupRecord) or BackupRecord(1, b"")
    record, began_unix_s = replace(before, origin=bytes(archive.root), finished=False), time.time()
    with storing(folder):
        _make_private(folder)
        make_directory(folder / ".lock")
        with locked(folder / ".lock", wait=False) as is_ours:
            if not is_ours:
                raise OperationError(f"another backup to {folder} is under way")
            write_record(folder / BACKUP, record)
            copy = _as_copy_of(archive, folder)
            with no_other_erasing(archive):
                _take_erasures(archive, copy)
                copied = copy_files(archive, copy, replace=True, progress=progress)
            finish_erasures(copy, reindex=copy.index.exists())
            finished = replace(record, unix_s=began_unix_s, recordings=len(copy.ids()), finished=True)
            write_record(folder / BACKUP, finished)
    return copied


def restore(source: Path, folder: Path, progress: Progress = lambda done, total: None) -> Restoration:
    """Into a new folder, or into what is left of the archive: what is intact there is newer, and stays."""
    if not (source / MARKER).is_file():
        raise InputError(f"{source}: not a backup or a copy of an archive, which has {MARKER}")
    backup, record = Archive(source), read_if_intact(source / BACKUP, BackupRecord)
    _check_apart(source, folder)
    if (folder / BACKUP).exists():
        raise InputError(f"{folder} is a backup itself; give the archive's folder with --archive")
    present = _visible(folder) if folder.is_dir() else set()
    if present and not present & {MARKER, RESTORED, *_SIGNS_OF_AN_ARCHIVE}:
        raise InputError(f"{folder} holds other things; give what is left of the archive, or a new folder")
    _check_same_archive(backup, folder)
    origin = Path(os.fsdecode(record.origin)) if record else None
    witnesses = _other_copies(backup, origin, folder)
    # An earlier restore, or half of one, knows no more than the backup that it came from.
    survivors = [
        one for one in (folder, *witnesses) if (one / "access").is_dir() and not (one / RESTORED).exists()
    ]
    with storing(folder):
        _make_private(folder)
        write_record(
            folder / RESTORED, restored := Restored(1, time.time(), record.unix_s if record else None)
        )
        archive = _as_copy_of(backup, folder)
        for other in (*map(Archive, witnesses), backup):
            _take_erasures(other, archive)
            for ended in other.withdrawn.glob("[!.]*"):
                if not (archive.withdrawn / ended.name).exists():
                    store_file(archive.withdrawn / ended.name, b"")
        with no_other_erasing(archive):
            _reopen_erasures(archive, done_in=backup)
            copied = copy_files(backup, archive, replace=False, progress=progress)
        write_record(folder / RESTORED, replace(restored, unix_s=time.time()))
    finish_erasures(archive)
    put_in_order(archive)
    lost = max(0, record.recordings - len(backup.ids())) if record and record.finished else 0
    is_up_to_date = any(one in (folder, origin) for one in survivors)
    return Restoration(archive, copied, record, lost, witnesses, is_up_to_date)


def _take_erasures(source: Archive, target: Archive) -> None:
    """One that is news to the target is yet to be done there."""
    with holding_erasures(target):
        known = {one.digest: one for one in Erasures(target).all}
        for erasure in Erasures(source).all:
            there = known.get(erasure.digest)
            ids = (erasure.recordings | erasure.kept).keys()
            if not (
                there and there.unix_s >= erasure.unix_s and ids <= (there.recordings | there.kept).keys()
            ):
                record_erasure(target, replace(erasure, done=False))


def _reopen_erasures(archive: Archive, done_in: Archive) -> None:
    """Before any file is copied, so that a restore that is killed leaves the work on record."""
    clean = {(one.digest, one.unix_s) for one in Erasures(done_in).all if one.done}
    with holding_erasures(archive):
        for erasure in Erasures(archive).all:
            if (erasure.digest, erasure.unix_s) not in clean:
                record_erasure(archive, replace(erasure, done=False))


def _other_copies(backup: Archive, origin: Path | None, target: Path) -> list[Path]:
    """The archive where it was backed up from, and the backups that lie beside this one."""
    places = [origin] if origin else []
    with suppress(OSError):
        places += sorted(backup.root.parent.iterdir())
    found: dict[Path, Path] = {}
    for place in places:
        with suppress(DamagedRecording):
            if read_id(place) == backup.id and place.resolve() not in (
                backup.root.resolve(),
                target.resolve(),
            ):
                found.setdefault(place.resolve(), place)
    return list(found.values())


def _as_copy_of(source: Archive, folder: Path) -> Archive:
    try:
        return Archive(folder)
    except InputError:
        store_file(folder / MARKER, (source.root / MARKER).read_bytes())
        return Archive(folder)


def _check_same_archive(source: Archive, folder: Path) -> None:
    try:
        if read_id(folder) != source.id:
            raise InputError(f"{folder} belongs to another archive than {source.root}; give a new folder")
    except NewerFormat:
        raise
    except DamagedRecording:
        return


def _check_apart(source: Path, target: Path) -> None:
    check_outside_recordings(target)
    if target.exists() and not target.is_dir():
        raise InputError(f"{target}: not a folder")
    if source.resolve().is_relative_to(target.resolve()) or target.resolve().is_relative_to(source.resolve()):
        raise InputError(f"{source} and {target} must not lie one within the other")


def _make_private(folder: Path) -> None:
    make_directory(folder)
    with suppress(PermissionError):
        folder.chmod(0o700)


def _visible(folder: Path) -> set[str]:
    return {name for name in os.listdir(folder) if not name.startswith(".")} - {"lost+found"}
