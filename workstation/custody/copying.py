"""Copy the files of one archive into another while both may be in use. Nothing is ever deleted."""

import os
import sqlite3
import stat
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from device.common.atomic import atomic_path, make_directory
from device.common.errors import DamagedRecording
from device.common.sealed import check_seal
from device.recording import format as fmt
from device.recording.blocks import check_block_seal
from workstation.archive.erasures import Erasures
from workstation.archive.layout import MARKER, Archive

BACKUP = "backup.json"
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
        if present is not None and not replace and _is_intact(present, target):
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
        make_directory(target.parent)
        with atomic_path(target) as temporary:
            with open(
                os.open(temporary, os.O_WRONLY | os.O_CREAT, status.st_mode & 0o666 | 0o600), "wb"
            ) as file:
                file.write(content)
            os.utime(temporary, ns=(status.st_atime_ns, status.st_mtime_ns))  # it is the time of arrival
        copied.files, copied.bytes = copied.files + 1, copied.bytes + len(content)


def _has_same_samples(status: os.stat_result, target: Path) -> bool:
    """Only the large files are taken on trust. The small ones change, and are compared."""
    if target.suffix != ".npz" or not target.is_file():
        return False
    there = target.stat()
    return there.st_size == status.st_size and abs(there.st_mtime - status.st_mtime) <= _COARSEST_CLOCK_S


def _snapshot(path: Path) -> bytes:
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", timeout=60, uri=True)) as db:
        return db.serialize()


def _is_intact(content: bytes, path: Path) -> bool:
    try:
        if path.suffix == ".json":
            check_seal(content, path)
        elif fmt.BLOCK_PATTERN.fullmatch(path.name):
            check_block_seal(content, path)
    except DamagedRecording:
        return False
    return True
