"""One run of `wavefive-lab export`."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from device.common.atomic import TEMPORARY_PREFIX, atomic_file, atomic_path
from device.common.locks import locked
from device.recording.outputs import check_outside_recordings
from device.recording.reader import Recording
from device.recording.results import Ear
from wavefive_base.errors import InputError
from workstation.export import bids
from workstation.export.bdf import write_bdf
from workstation.export.continuous import ContinuousSignal
from workstation.export.current import Current
from workstation.export.inputs import Inputs
from workstation.export.ledger import Entry, Ledger, State, open_ledgers
from workstation.export.outputs import SUFFIXES, Outputs, Skipped
from workstation.export.results import Reports, write_table
from workstation.export.site import SendingSite

LEDGER = ".wavefive-exported"
Advance = Callable[[int, int], None]


@dataclass
class ExportJob:
    format: str
    outputs: Outputs
    site: SendingSite = field(default_factory=SendingSite)
    ear: Ear | None = None
    only_new: bool = False

    def run(self, paths: list[Path], advance: Advance = lambda done, total: None) -> None:
        """One bad recording does not stop the others. `advance` is told the files done and due."""
        outputs = self.outputs
        if outputs.path is not None:
            check_outside_recordings(outputs.path)
        with TemporaryDirectory() as scratch:
            inputs = Inputs(paths, outputs, Path(scratch))
        outputs.require_any(inputs.recordings or inputs.current or self.only_new)
        try:
            with self._ledger() as ledger:
                if self.format == "bids":
                    self._write_bids(inputs, advance)
                elif self.format in ("bdf", "epochs"):
                    self._write_signals(inputs, ledger, advance)
                else:
                    self._write_results(inputs, ledger)
        finally:
            inputs.log_export(f"{self.format} file", outputs)
        outputs.require_any(outputs.exported or outputs.unchanged or self.only_new)

    @contextmanager
    def _ledger(self) -> Iterator[Ledger | None]:
        """It lies beside the files, and outlasts them if another program takes them away."""
        if not self.only_new:
            yield None
            return
        if self.outputs.path is None or self.format == "bids":
            raise InputError("--new needs -o, and a format other than bids")
        folder = self.outputs.folder or self.outputs.path.parent
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder), open_ledgers(folder / LEDGER) as db:
            yield Ledger(db, self.format)
            db.commit()

    def _write_results(self, inputs: Inputs, ledger: Ledger | None) -> None:
        for name, recording in inputs.recordings.items():
            if name not in inputs.current:
                reason = "it is unfinished, so it has no result yet"
                self.outputs.skipped.append(Skipped(str(recording.path), reason, damaged=False))
        screenings = list(inputs.current.values())
        if self.format == "csv":
            write_table(screenings, self.outputs, ledger)
        else:
            Reports(self.format, self.site, self.outputs, ledger).write(screenings)

    def _ears(self, recording: Recording) -> tuple[Ear | None, ...]:
        """One for each file. None stands for the whole recording."""
        return recording.header.setup.ears if self.format == "epochs" and not self.ear else (self.ear,)

    def _write_signals(self, inputs: Inputs, ledger: Ledger | None, advance: Advance) -> None:
        outputs, recordings = self.outputs, inputs.recordings.values()
        parts = [(recording, ear) for recording in recordings for ear in self._ears(recording)]
        if folder := outputs.folder:
            paths = [
                folder / (f"{r.header.id}_{ear}-epo.fif" if ear else f"{r.header.id}.bdf") for r, ear in parts
            ]
        elif outputs.path is None or outputs.path.suffix.lower() != SUFFIXES[self.format]:
            raise InputError(f"give -o a folder, or a file whose name ends in {SUFFIXES[self.format]}")
        elif len(parts) > 1:
            advice = "give -o a folder, or choose with --ear" if len(recordings) == 1 else "give -o a folder"
            raise InputError(
                f"this makes {len(parts)} files, one per {'ear' if parts[0][1] else 'recording'}: {advice}"
            )
        else:
            paths = [outputs.path] * len(parts)
        for done, ((recording, ear), path) in enumerate(zip(parts, paths, strict=True), 1):
            key = f"{recording.header.id} {ear}"
            if (ledger and ledger.entry(key).was_reported) or (folder and outputs.is_taken(path)):
                outputs.unchanged.append(str(recording.path))
            else:
                outputs.claim(path)
                with outputs.skipping(recording.path):
                    notes = _write_signal(recording, inputs.current.get(recording.header.id), ear, path)
                    outputs.done(recording.path, path, recording.header.setup.simulated, notes)
                    if ledger and recording.result:
                        ledger.put(key, State.SENT, Entry(was_reported=True))
            advance(done, len(parts))

    def _write_bids(self, inputs: Inputs, advance: Advance) -> None:
        outputs = self.outputs
        if outputs.path is None:
            raise InputError("give -o a new folder for the data set")
        root = outputs.path.resolve()
        if root.exists() and not (root.is_dir() and not os.listdir(root)):
            raise InputError(f"{outputs.path} is not an empty folder; a data set is only ever written afresh")
        draft = root.parent / f"{TEMPORARY_PREFIX}{os.urandom(4).hex()}"
        outputs.claim(draft)
        try:
            data_set = bids.DataSet(draft, self.site.mains_hz)
            for done, (name, recording) in enumerate(inputs.recordings.items(), 1):
                with outputs.skipping(recording.path):
                    header, current = recording.header, inputs.current.get(name)
                    if header.control or (current and current.row.voided):
                        raise InputError("it is voided or a control run, so it is no subject's recording")
                    path, notes = data_set.add(recording, current.identifier if current else header.subject)
                    outputs.done(recording.path, outputs.path / path, header.setup.simulated, notes)
                advance(done, len(inputs.recordings))
            outputs.require_any(outputs.exported)
            data_set.finish()
            draft.replace(root)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _write_signal(recording: Recording, current: Current | None, ear: Ear | None, path: Path) -> list[str]:
    """Epochs of `ear`, or with None the whole recording as BDF+. Returns notes for the user."""
    header, signal = recording.header, ContinuousSignal(recording)
    notes = signal.notes + ["it is a control run"] * header.control
    notes += ["it is voided"] if current and current.row.voided else []
    if ear is None:
        started = datetime.fromisoformat(header.started) if header.date_trusted else None
        if current and current.row.date_trusted:
            started = current.started
        with atomic_file(path) as file:
            return notes + write_bdf(signal, file, recording_id=header.id, started=started)
    from workstation.export.epochs import write_epochs

    with atomic_path(path) as temporary:
        return notes + write_epochs(signal, ear, temporary, header.id)
