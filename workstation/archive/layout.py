"""Where things are in an archive.

    archive.json       The format version and the archive's id
    recordings/ID/     Recordings, byte for byte as on the box
    summaries/         Results from a box's log whose samples are lost
    dates/             Dates that a box learnt after the screening
    reviews/, corrections/, babies/, programme/    What people have entered, and the programme's rules
    protocols/         Learnt protocols, their reports and approvals
    access/            Users, boxes, and tls.pem, without which every box must be enrolled again
    erased/, withdrawn/    Erasures; ended tokens, passwords and approvals. Never delete from these
    hospital/          What was sent to the hospital
    access-log/        Who saw, changed or exported what
    contacts/, analyses/, index.sqlite    What each box last said, analyses, and a cache for the lists

Only the last three can be made again; a copy of an archive needs all the rest.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Self, TypeVar

import msgspec

from device.common.atomic import TEMPORARY_PREFIX, atomic_path, make_directory, write_atomic
from device.common.errors import DamagedRecording, storing
from device.common.locks import locked
from device.common.sealed import read_limited, seal, unseal
from device.recording import format as fmt
from device.recording.outputs import check_outside_recordings
from wavefive_base.errors import InputError

T = TypeVar("T")
FORMAT = 1
MARKER, RESTORED = "archive.json", "restored.json"
MAX_RECORD_BYTES = 8 << 20


class _ArchiveIdentity(msgspec.Struct, frozen=True):
    format: int
    id: str


class Restored(msgspec.Struct, frozen=True):
    format: int
    unix_s: float
    backup_unix_s: float | None
    """None for a copy that `backup` did not make."""


class Archive:
    """Any number of processes may use one at a time."""

    def __init__(self, root: str | os.PathLike[str]) -> None:
        self.root = Path(root).absolute()
        if not (self.root / MARKER).exists():
            raise InputError(f"{root}: not an archive; `wavefive-lab serve`, `enrol` or `import` makes one")
        self.id = read_id(self.root)
        self.recordings = self.root / "recordings"
        self.analyses = self.root / "analyses"
        self.reviews = self.root / "reviews"
        self.contacts = self.root / "contacts"
        self.access = self.root / "access"
        self.dates = self.root / "dates"
        self.erased = self.root / "erased"
        self.withdrawn = self.root / "withdrawn"
        self.index = self.root / "index.sqlite"
        with suppress(OSError):  # a copy made by hand may lack some; one on a read-only disk must still open
            for folder in (self.recordings, self.analyses, self.reviews, self.contacts, self.access):
                make_directory(folder)

    @classmethod
    def open_or_create(cls, root: str | os.PathLike[str]) -> Self:
        path = Path(root)
        check_outside_recordings(path)
        if path.exists() and not path.is_dir():
            raise InputError(f"{path}: an archive must be a folder")
        with storing(path):
            make_directory(path)
            with locked(path):
                if not (path / MARKER).exists():
                    if any(n != "lost+found" and not n.startswith(".") for n in os.listdir(path)):
                        raise InputError(f"{path} holds other things; give an archive, or a new folder")
                    with suppress(PermissionError):
                        path.chmod(0o700)  # it will hold babies' identifiers
                    write_atomic(path / MARKER, seal(_ArchiveIdentity(FORMAT, os.urandom(6).hex())))
        return cls(path)

    def ids(self) -> list[str]:
        return sorted(filter(fmt.ID_PATTERN.fullmatch, os.listdir(self.recordings)))

    def recording(self, recording_id: str) -> Path:
        return self.recordings / _checked(recording_id)

    def analysis(self, recording_id: str) -> Path:
        return self.analyses / _checked(recording_id)

    def review(self, recording_id: str) -> Path:
        return self.reviews / f"{_checked(recording_id)}.json"


def read_id(root: Path) -> str:
    return read_record(root / MARKER, _ArchiveIdentity).id


def last_restore(archive: Archive) -> Restored | None:
    return read_if_intact(archive.root / RESTORED, Restored)


def read_record(path: Path, kind: type[T]) -> T:
    """One of the archive's own self-checking JSON files."""
    return unseal(read_limited(path, MAX_RECORD_BYTES), kind, path, FORMAT)


def read_if_intact(path: Path, kind: type[T]) -> T | None:
    try:
        return read_record(path, kind)
    except DamagedRecording:
        return None


def write_record(path: Path, value: msgspec.Struct) -> None:
    with storing(path.parent):
        make_directory(path.parent)
        write_atomic(path, seal(value))


@contextmanager
def changing(folder: Path) -> Iterator[None]:
    """Hold a folder against other writers. It is made if it is not there yet."""
    with storing(folder):
        make_directory(folder)
    with locked(folder):
        yield


@contextmanager
def secret_file(path: Path) -> Iterator[BinaryIO]:
    """As `atomic_file`, and readable by its owner alone from the first byte."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    with atomic_path(path) as temporary, open(os.open(temporary, flags, 0o600), "wb") as file:
        yield file


def remove_leftovers(folder: Path) -> None:
    """Delete what killed writers left half done. The caller holds the folder's lock."""
    for name in os.listdir(folder):
        if name.startswith(TEMPORARY_PREFIX):
            (folder / name).unlink(missing_ok=True)


def _checked(recording_id: str) -> str:
    if not fmt.ID_PATTERN.fullmatch(recording_id):
        raise InputError(f"{recording_id[:80]!r} is not the id of a recording")
    return recording_id
