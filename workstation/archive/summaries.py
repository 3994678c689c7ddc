"""Results that came from a box's log, because the box no longer had the recording."""

from pathlib import Path
from typing import Any

import msgspec

from device.common.errors import DamagedRecording
from device.recording import format as fmt
from wavefive_base.errors import InputError
from workstation.archive.layout import Archive, read_record, write_record

FOLDER = "summaries"
_IN_THE_LOG = {"setup.simulated": "simulated", "setup.protocol.name": "protocol"}


class Summary(msgspec.Struct, frozen=True):
    format: int
    line: dict[str, Any]
    """As the box logged it, with whatever a newer box has added."""

    def get(self, keys: str, kind: Any, default: Any = None) -> Any:
        """As an outline's `get`, by the keys of the header and the result that the line sums up."""
        value: Any = self.line
        try:
            for key in _IN_THE_LOG.get(keys, keys.removeprefix("result.")).split("."):
                value = value[key]
            return msgspec.convert(value, kind)
        except (KeyError, TypeError, msgspec.ValidationError):
            return default


def summary_path(archive: Archive, recording_id: str) -> Path:
    return archive.root / FOLDER / f"{archive.recording(recording_id).name}.json"


def store_summary(archive: Archive, line: dict[str, Any]) -> None:
    """The caller refreshes the index. Should the recording itself arrive, it takes the summary's place."""
    summary = Summary(1, line)
    if not fmt.are_ids(summary.get("id", str, ""), summary.get("box_id", str, "")):
        raise InputError("a logged result needs the ids of its recording and its box")
    write_record(summary_path(archive, line["id"]), summary)


def read_summary(archive: Archive, recording_id: str) -> Summary | None:
    path = summary_path(archive, recording_id)
    summary = read_record(path, Summary) if path.exists() else None
    if summary and summary.get("id", str) != recording_id:
        raise DamagedRecording(path, "belongs to another recording")
    return summary
