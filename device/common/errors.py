"""What can go wrong with the card and with what is on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from device.common.version import VERSION
from wavefive_base.errors import InputError, OperationError


class StorageError(OperationError):
    """The data directory cannot be written: it is full, read-only or failing."""


class DamagedRecording(InputError):
    """A stored file is missing, altered or malformed."""

    def __init__(self, path: Path, problem: str) -> None:
        super().__init__(path, problem)
        self.path = path
        self.file = path.name
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.path}: {self.problem}"


class NewerFormat(DamagedRecording):
    """The file is intact, but a later release wrote it. Catch this first wherever damage is reported."""

    @classmethod
    def because(cls, path: Path, novelty: str) -> Self:
        advice = "update the workstation (on a box, upgrade the box)"
        return cls(path, f"needs a newer wavefive than {VERSION} ({novelty}): {advice}")


@contextmanager
def storing(place: Path) -> Iterator[None]:
    """Turn the operating system's refusals into a StorageError that names the file, or else `place`."""
    try:
        yield
    except OSError as error:
        raise StorageError(f"cannot write to {error.filename or place}: {error.strerror or error}") from error
