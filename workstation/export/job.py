"""One run of `wavefive-lab export`: which recordings, which files, and what was left out."""

import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

from device.common.atomic import TEMPORARY_PREFIX, atomic_file, atomic_path, write_atomic
from device.common.errors import DamagedRecording, NewerFormat
from device.recording.format import is_member
from device.recording.outputs import check_outside_recordings
from device.recording.reader import Recording
from device.recording.results import Ear
from device.recording.verify import find_recordings
from wavefive_base.errors import InputError
from workstation.export import bids, fhir, hl7, spreadsheet
from workstation.export.bdf import write_bdf
from workstation.export.coded import coded_screening, trusted_start
from workstation.export.continuous import ContinuousSignal
from workstation.export.site import SendingSite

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
class ExportJob:
    """`output` is a file, a folder for one file per recording, or None for standard output."""

    format: str
    output: Path | None
    site: SendingSite = field(default_factory=SendingSite)
    ear: Ear | None = None
    overwrite: bool = False
    exported: list[Exported] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)

    def run(self, inputs: list[Path], advance: Callable[[int, int], None] = lambda done, total: None) -> None:
        """One bad recording does not stop the others. `advance` is told the files done and due."""
        if self.output is not None:
            check_outside_recordings(self.output)
        recordings = self._open(inputs)
        if self.format == "bids":
            self._write_bids(recordings, advance)
        elif self.format in ("bdf", "epochs"):
            self._write_signals(recordings, advance)
        else:
            self._write_results(recordings)
        self._require_any(self.exported)

    @contextmanager
    def _skipping(self, path: Path) -> Iterator[None]:
        try:
            yield
        except NewerFormat as error:
            self.skipped.append(Skipped(str(path), error.problem, damaged=False, newer=True))
        except DamagedRecording as error:
            self.skipped.append(Skipped(str(path), f"{error.file}: {error.problem}", damaged=True))
        except InputError as error:
            self.skipped.append(Skipped(str(path), str(error), damaged=False))

    def _require_any(self, done: list) -> None:
        if not done:
            reasons = "; ".join(f"{one.recording}: {one.reason}" for one in self.skipped[:5])
            raise InputError(f"nothing was exported: {reasons or 'found no recordings'}")

    def _open(self, inputs: list[Path]) -> list[Recording]:
        """Each recording once, however often it is named or was copied."""
        recordings: dict[str, Recording] = {}
        for given in inputs:
            if given.is_file() and not is_member(given.name):
                raise InputError(f"{given}: export takes a box's recordings, which are folders")
            for path in find_recordings(given.parent if given.is_file() else given):
                with self._skipping(path):
                    recording = Recording(path)
                    known = recordings.get(recording.header.id)
                    if known is None or known.result is None:
                        recordings[recording.header.id] = recording
        self._require_any(list(recordings))
        return list(recordings.values())

    def _done(self, recording: Recording, file: Path | None, notes: list[str]) -> None:
        simulated = recording.header.setup.simulated
        self.exported.append(Exported(str(recording.path), str(file) if file else None, simulated, notes))

    def _folder(self) -> Path | None:
        """The output, if it stands for a folder."""
        path = self.output
        return path if path and (path.is_dir() or not (path.suffix or path.exists())) else None

    def _claim(self, paths: list[Path]) -> None:
        """Check every target before the first is written."""
        for path in paths:
            check_outside_recordings(path)
            if os.path.lexists(path) and not self.overwrite:
                raise InputError(f"{path} exists; give --overwrite to replace it")
        for folder in {path.parent for path in paths}:
            folder.mkdir(parents=True, exist_ok=True)

    def _ears(self, recording: Recording) -> tuple[Ear | None, ...]:
        """One for each file. None stands for the whole recording."""
        return recording.header.setup.ears if self.format == "epochs" and not self.ear else (self.ear,)

    def _write_signals(self, recordings: list[Recording], advance: Callable[[int, int], None]) -> None:
        parts = [(recording, ear) for recording in recordings for ear in self._ears(recording)]
        if folder := self._folder():
            paths = [
                folder / (f"{r.header.id}_{ear}-epo.fif" if ear else f"{r.header.id}.bdf") for r, ear in parts
            ]
        elif self.output is None or self.output.suffix.lower() != SUFFIXES[self.format]:
            raise InputError(f"give -o a folder, or a file whose name ends in {SUFFIXES[self.format]}")
        elif len(parts) > 1:
            advice = "give -o a folder, or choose with --ear" if len(recordings) == 1 else "give -o a folder"
            raise InputError(
                f"this makes {len(parts)} files, one per {'ear' if parts[0][1] else 'recording'}: {advice}"
            )
        else:
            paths = [self.output]
        self._claim(paths)
        for done, ((recording, ear), path) in enumerate(zip(parts, paths, strict=True), 1):
            with self._skipping(recording.path):
                self._done(recording, path, _write_signal(recording, ear, path))
            advance(done, len(parts))

    def _write_bids(self, recordings: list[Recording], advance: Callable[[int, int], None]) -> None:
        if self.output is None:
            raise InputError("give -o a new folder for the data set")
        root = self.output.resolve()
        if root.exists() and not (root.is_dir() and not os.listdir(root)):
            raise InputError(f"{self.output} is not an empty folder; a data set is only ever written afresh")
        draft = root.parent / f"{TEMPORARY_PREFIX}{os.urandom(4).hex()}"
        self._claim([draft])
        try:
            data_set = bids.DataSet(draft, self.site.mains_hz)
            for done, recording in enumerate(recordings, 1):
                with self._skipping(recording.path):
                    path, notes = data_set.add(recording)
                    self._done(recording, self.output / path, notes)
                advance(done, len(recordings))
            self._require_any(self.exported)
            data_set.finish()
            draft.replace(root)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def _write_results(self, recordings: list[Recording]) -> None:
        folder, now = self._folder(), datetime.now(UTC)
        any_real = not all(recording.header.setup.simulated for recording in recordings)
        contents: dict[Path | None, list] = {}
        content: object
        for recording in recordings:
            with self._skipping(recording.path):
                if self.format == "csv":
                    stem, content = "results", spreadsheet.rows_of(recording)
                elif any_real and recording.header.setup.simulated:
                    raise InputError("it is simulated, and is kept apart from patients' results")
                else:
                    stem, content = recording.header.id, coded_screening(recording, self.site)
                path = folder / f"{stem}{SUFFIXES[self.format]}" if folder else self.output
                contents.setdefault(path, []).append(content)
                self._done(recording, path, [])
        self._claim([path for path in contents if path is not None])
        for path, screenings in contents.items():
            if self.format == "csv":
                encoded = spreadsheet.table(screenings)
            elif self.format == "hl7":
                encoded = b"".join(hl7.message(coded, self.site, now) for coded in screenings)
            else:
                encoded = fhir.bundle(screenings, self.site, now)
            if path is None:
                sys.stdout.buffer.write(encoded)
            else:
                write_atomic(path, encoded)


def _write_signal(recording: Recording, ear: Ear | None, path: Path) -> list[str]:
    """Epochs of `ear`, or with None the whole recording as BDF+. Returns notes for the user."""
    header, signal = recording.header, ContinuousSignal(recording)
    if ear is None:
        with atomic_file(path) as file:
            return signal.notes + write_bdf(
                signal, file, recording_id=header.id, started=trusted_start(header)
            )
    from workstation.export.epochs import write_epochs

    with atomic_path(path) as temporary:
        return signal.notes + write_epochs(signal, ear, temporary, header.id)
