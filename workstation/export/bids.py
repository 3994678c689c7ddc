"""A BIDS-EEG data set. It holds no subject identifier, date, box or recording id.

Subjects are numbered in the order of the input, and one baby's recordings are its runs. Voided screenings and
control runs are left out. A simulated subject is named sub-sim…, and is marked in participants.tsv.
"""

import json
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from device.common.version import VERSION
from device.recording.reader import Recording
from device.recording.subjects import subject_key
from workstation.export.bdf import marks_of, plan_records, write_bdf
from workstation.export.continuous import CHANNELS, ContinuousSignal
from workstation.readers.continuous.source import SIMULATED

_EVENT_COLUMNS = {
    "trial_type": {
        "Description": "A stimulus as kind/level in dB nHL/ear/polarity, with /unused if the screener did "
        "not average it. BAD_ marks samples that are filled in or were recorded with an electrode off."
    },
    "sample": {"Description": "The sample at which the sound reaches the ear, counted from 0."},
}
_PARTICIPANT_COLUMNS = {
    "simulated": {
        "Description": "Whether the data come from a simulation and not from a person.",
        "Levels": {"true": "simulated", "false": "recorded from a person"},
    }
}


class DataSet:
    """Subjects are numbered as they come; the recordings of one are its runs."""

    def __init__(self, root: Path, mains_hz: int | None) -> None:
        self._root, self._mains_hz = root, mains_hz
        self._subjects: dict[tuple[bool, str], str] = {}
        self._runs: Counter[tuple[str, str]] = Counter()

    def add(self, recording: Recording, identifier: str | None) -> tuple[Path, list[str]]:
        """Returns the path of the signal within the data set, and notes for the user."""
        header, signal = recording.header, ContinuousSignal(recording)
        simulated, protocol = header.setup.simulated, header.setup.protocol
        key = simulated, f"subject {subject_key(identifier)}" if identifier else header.id
        prefix = "sub-sim" if simulated else "sub-"
        subject = self._subjects.setdefault(key, f"{prefix}{len(self._subjects) + 1:04d}")
        task = "assr" if protocol.stimulus.kind == "am_tone" else "abr"
        self._runs[subject, task] += 1
        stem = self._root / subject / "eeg" / f"{subject}_task-{task}_run-{self._runs[subject, task]:02d}"
        stem.parent.mkdir(parents=True, exist_ok=True)

        with open(f"{stem}_eeg.bdf", "wb") as file:
            notes = write_bdf(signal, file, recording_id=None, started=None)
        records = plan_records(signal.rate_hz)
        rate_hz = records.rate_hz
        events = [
            (f"{sample / rate_hz:.7f}", f"{length / rate_hz:.7f}", text, sample)
            for sample, length, text in marks_of(signal, records)
        ]
        _write_tsv(Path(f"{stem}_events.tsv"), [("onset", "duration", *_EVENT_COLUMNS), *events])
        _write_json(Path(f"{stem}_events.json"), _EVENT_COLUMNS)
        channels = [
            ("name", "type", "units", "description"),
            (CHANNELS[0], "EEG", "µV", "forehead minus nape"),
            (CHANNELS[1], "MISC", "µV", "sum of the currents in both earphones"),
            (CHANNELS[2], "MISC", "µV", "the right earphone's share of that sum"),
        ][: 1 + len(signal.channels)]
        _write_tsv(Path(f"{stem}_channels.tsv"), channels)
        stimulus = protocol.stimulus
        what = f"{stimulus.kind} at {stimulus.level_db_nhl:g} dB nHL, {stimulus.rate_hz:g} per second"
        sidecar = {
            "TaskName": task,
            "TaskDescription": (f"{SIMULATED}: " if simulated else "") + f"passive hearing test, {what}",
            "SamplingFrequency": rate_hz,
            "EEGReference": "nape",
            "PowerLineFrequency": self._mains_hz or "n/a",
            "SoftwareFilters": "n/a",
            "EEGChannelCount": 1,
            "MISCChannelCount": len(signal.channels) - 1,
            "RecordingType": "continuous",
        }
        _write_json(Path(f"{stem}_eeg.json"), sidecar)
        return Path(f"{stem}_eeg.bdf").relative_to(self._root), signal.notes + notes

    def finish(self) -> None:
        any_simulated = any(simulated for simulated, _ in self._subjects)
        name = "Newborn hearing screenings" + (f", with {SIMULATED} data" if any_simulated else "")
        description = {
            "Name": name,
            "BIDSVersion": "1.9.0",
            "DatasetType": "raw",
            "GeneratedBy": [{"Name": "wavefive", "Version": VERSION}],
        }
        _write_json(self._root / "dataset_description.json", description)
        rows = [(label, str(simulated).lower()) for (simulated, _), label in self._subjects.items()]
        _write_tsv(self._root / "participants.tsv", [("participant_id", "simulated"), *rows])
        _write_json(self._root / "participants.json", _PARTICIPANT_COLUMNS)
        (self._root / "README").write_text(
            f"{name}.\n\n"
            "Unfiltered EEG and a loop-back of the stimulus, from wavefive, a research instrument.\n"
            "Identifiers and dates are left out. Subjects named sub-sim are simulations, not people.\n",
            "utf-8",
        )


def _write_json(path: Path, content: object) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", "utf-8")


def _write_tsv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows), "utf-8", newline="")
