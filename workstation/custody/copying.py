"""Copy the files of one archive into another while both may be in use. Nothing is ever deleted."""

import os
import sqlite3
import stat
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from device.common.atomic import TEMPORARY_PREFIX, make_directory, sync_directory
from device.common.errors import DamagedRecording
from device.common.sealed import check_seal
from device.recording import format as fmt
from device.recording.blocks import check_block_seal
from workstation.archive.erasures import Erasures
from workstation.archive.layout import MARKER, Archive

BACKUP = "backup.json"
DRAFT_PREFIX = f"{TEMPORARY_PREFIX}copy-"
_LAST = ("recordings", "analyses")
"""What refers to a recording is copied before it, so a copy made during uploads refers to nothing absent."""
_COARSEST_CLOCK_S = 2  # of the FAT on a USB disk


@dataclass
class Copied:
    files: int = 0
    bytes: int = 0
    damaged: list[str] = field(default_factory=list)
    """In the source. Such a file never replaces another."""


def copy_files(
    source: Archive, target: Archive, *, replace: bool, progress: Callable[[int, int], None]
) -> Copied:
    """Without `replace`, only what the target lacks or has damaged. Erasures are for the caller to copy."""
    copied, paths = Copied(), list(_files(source))
    removed = {name for erasure in Erasures(target).all for name in erasure.recordings}
    for done, path in enumerate(paths, 1):
        if removed.isdisjoint(part.removesuffix(".json") for part in path.parts):
            _copy(source.root / path, target.root / path, replace, copied)
        progress(done, len(paths))
    return copied


def _files(archive: Archive) -> Iterator[Path]:
    apart = (MARKER, BACKUP, archive.erased.name, "lost+found")
    for folder, below, names in os.walk(archive.root, followlinks=True):  # recordings/ may be another disk
        is_top = folder == str(archive.root)
        below[:] = sorted(below, key=lambda name: (_LAST.index(name) if name in _LAST else -1, name))
        for some in (below, names):
            some[:] = [name for name in some if not (name.startswith(".") or (is_top and name in apart))]
        for name in sorted(names):
            if not name.startswith(archive.index.name) and not name.endswith(("-wal", "-shm", "-journal")):
                yield Path(folder, name).relative_to(archive.root)


def _copy(source: Path, target: Path, replace: bool, copied: Copied) -> None:
    try:
        status = source.stat()
        if not stat.S_ISREG(status.st_mode) or (replace and _has_same_samples(status, target)):
            return
        present = target.read_bytes() if target.is_file() else None
        if present is not None and not replace:
            with suppress(sqlite3.DatabaseError):
                if _is_intact(_snapshot(target) if target.suffix == ".sqlite" else present, target):
                    return
        content = _snapshot(source) if source.suffix == ".sqlite" else source.read_bytes()
    except FileNotFoundError:  # replaced or removed since it was listed
        return
    except (OSError, sqlite3.Error):
        copied.damaged.append(str(source))
        return
    if not _is_intact(content, source):
        copied.damaged.append(str(source))
        if present is not None:
            return
    if content != present:
        _write(target, content, status)
        copied.files, copied.bytes = copied.files + 1, copied.bytes + len(content)


def _write(path: Path, content: bytes, like: os.stat_result) -> None:
    """Always by way of the same name, so the next run clears away what a killed one left."""
    make_directory(path.parent)
    draft = path.with_name(f"{DRAFT_PREFIX}{path.name}")
    with open(
        os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, like.st_mode & 0o666 | 0o600), "wb"
    ) as file:
        file.write(content)
        file.flush()
        os.utime(draft, ns=(like.st_atime_ns, like.st_mtime_ns))  # it is the time of arrival
        os.fsync(file.fileno())
    if path.suffix == ".sqlite":  # another file's journal would be played into this one
        path.with_name(f"{path.name}-journal").unlink(missing_ok=True)
    os.replace(draft, path)
    sync_directory(path.parent)


def _has_same_samples(status: os.stat_result, target: Path) -> bool:
    """Only the large files are taken on trust. The small ones change, and are compared."""
    if target.suffix != ".npz" or not target.is_file():
        return False
    there = target.stat()
    return there.st_size == status.st_size and abs(there.st_mtime - status.st_mtime) <= _COARSEST_CLOCK_S


def _snapshot(path: Path) -> bytes:
    """Opened for writing, so that SQLite can undo what a killed writer left half done."""
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=rw", timeout=60, uri=True)) as db:
        db.execute("BEGIN")
        return db.serialize() if db.execute("PRAGMA page_count").fetchone()[0] else b""


def _is_intact(content: bytes, path: Path) -> bool:
    try:
        if path.suffix == ".json":
            check_seal(content, path)
        elif fmt.BLOCK_PATTERN.fullmatch(path.name):
            check_block_seal(content, path)
        elif path.suffix == ".sqlite" and content:
            with closing(sqlite3.connect(":memory:")) as db:
                db.deserialize(content)
                return db.execute("PRAGMA quick_check").fetchone() == ("ok",)
    except (DamagedRecording, sqlite3.DatabaseError):
        return False
    return True
