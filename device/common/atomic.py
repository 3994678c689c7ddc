"""Writes that a power cut leaves either whole or absent."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from device.common.errors import storing

TEMPORARY_PREFIX = ".tmp-"


def write_atomic(path: Path, *pieces: bytes | memoryview) -> None:
    """With few system calls: after each one, a writing thread has to wait its turn for the GIL."""
    with _replacing(path) as temporary:
        descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        try:
            n_written = os.writev(descriptor, pieces)
            while n_written < sum(map(len, pieces)):  # as a rule the disk is full, and this call says so
                n_written += os.write(descriptor, b"".join(pieces)[n_written:])
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def store_file(path: Path, content: bytes) -> None:
    """As `write_atomic`, but it makes the folder too, and a failure is a StorageError."""
    with storing(path.parent):
        make_directory(path.parent)
        write_atomic(path, content)


@contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """A binary file that replaces `path`, durably, if the block ends without an error."""
    with atomic_path(path) as temporary, temporary.open("xb") as file:
        yield file


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """As `atomic_file`, for a library that wants a name. The name keeps the suffix of `path`."""
    with _replacing(path) as temporary:
        yield Path(temporary)
        _sync(temporary)


@contextmanager
def _replacing(path: Path) -> Iterator[str]:
    """The name for a file that replaces `path` at the end of the block, by which time it must be durable."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise OSError(errno.EINVAL, "Not a regular file", str(path))  # a rename would replace a device
    folder = path.parent
    temporary = str(folder / f"{TEMPORARY_PREFIX}{os.urandom(4).hex()}-{path.name[-50:]}")
    try:
        yield temporary
        os.replace(temporary, path)
    except BaseException as error:
        with suppress(OSError):
            os.unlink(temporary)
        if isinstance(error, OSError) and error.errno and error.filename in (None, temporary):
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise
    sync_directory(folder)


def sync_directory(path: Path) -> None:
    """Make the creations, renames and removals in a directory durable."""
    try:
        _sync(path)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some network file systems have no such operation
            raise


def make_directory(path: Path) -> None:
    """Create `path` and its parents, durably, unless it is there."""
    if not path.is_dir():
        if not path.parent.exists():
            make_directory(path.parent)
        path.mkdir(exist_ok=True)
        sync_directory(path.parent)


def append_durably(path: Path, content: bytes) -> None:
    """Append to a file. A power cut may leave part of `content`, which its reader must expect."""
    is_new = not path.exists()
    with path.open("ab") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    if is_new:
        sync_directory(path.parent)


def append_lines(path: Path, lines: bytes) -> None:
    """As `append_durably`. A torn last line is ended first, so that it spoils no other."""
    if path.exists() and path.stat().st_size:
        with path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            if file.read() != b"\n":
                lines = b"\n" + lines
    append_durably(path, lines)


def _sync(path: Path | str) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
