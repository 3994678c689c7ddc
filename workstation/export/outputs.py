"""Where an export's files go, and its account of what went and what was left out."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from device.common.errors import DamagedRecording, NewerFormat
from device.recording.outputs import check_outside_recordings
from wavefive_base.errors import InputError

SUFFIXES = {"bdf": ".bdf", "epochs": ".fif", "csv": ".csv", "hl7": ".hl7", "fhir": ".json"}


@dataclass(frozen=True)
class Exported:
    recording: str
    file: str | None
    """None for standard output."""
    simulated: bool
    notes: list[str]


@dataclass(frozen=True)
class Skipped:
    recording: str
    reason: str
    damaged: bool
    newer: bool = False


@dataclass
class Outputs:
    path: Path | None
    """A file, a folder for one file per recording, or None for standard output."""
    overwrite: bool = False
    exported: list[Exported] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    """Recordings that an earlier export has dealt with."""
    remarks: list[str] = field(default_factory=list)

    @property
    def folder(self) -> Path | None:
        """The path, if it stands for a folder."""
        path = self.path
        return path if path and (path.is_dir() or not (path.suffix or path.exists())) else None

    @contextmanager
    def skipping(self, path: Path) -> Iterator[None]:
        try:
            yield
        except NewerFormat as error:
            self.skipped.append(Skipped(str(path), error.problem, damaged=False, newer=True))
        except DamagedRecording as error:
            self.skipped.append(Skipped(str(path), f"{error.file}: {error.problem}", damaged=True))
        except InputError as error:
            self.skipped.append(Skipped(str(path), str(error), damaged=False))

    def require_any(self, done: object) -> None:
        if not done:
            reasons = "; ".join(f"{one.recording}: {one.reason}" for one in self.skipped[:5])
            raise InputError(f"nothing was exported: {reasons or 'found no recordings'}")

    def done(self, recording: Path, file: Path | None, simulated: bool, notes: list[str]) -> None:
        self.exported.append(Exported(str(recording), str(file) if file else None, simulated, notes))

    def is_taken(self, path: Path) -> bool:
        return os.path.lexists(path) and not self.overwrite

    def claim(self, path: Path, *, is_ours: bool = False) -> None:
        check_outside_recordings(path)
        if self.is_taken(path) and not is_ours:
            raise InputError(f"{path} exists; give --overwrite to replace it")
        path.parent.mkdir(parents=True, exist_ok=True)
