"""results.csv: a row for each screening, for people. The box never takes a fact from it."""

import itertools
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

from device.common.atomic import append_durably, sync_directory
from device.common.cells import BYTE_ORDER_MARK, EAR_COLUMNS, ear_cells, encode_rows, name_cell
from device.recording.results import EARS
from device.storage.ledger import Summary

COLUMNS = (
    *("sequence", "started_utc", "date_trusted", "simulated", "subject", "attempt", "protocol"),
    *(f"{ear}_{field}" for ear in EARS for field in EAR_COLUMNS),
    *("box", "recording"),
)
_HEADING = BYTE_ORDER_MARK + encode_rows([COLUMNS])
_ID_AT_END = re.compile(rb",([0-9]{6,12}-[0-9a-f]{12})\r\n\Z")


class _Contents(NamedTuple):
    ids: set[str]
    intact_bytes: int
    """The length of the heading and the whole rows."""
    problem: Literal["torn", "edited"] | None


def bring_up_to_date(path: Path, summaries: Iterable[Summary]) -> None:
    """Append the rows that are missing, after cutting off a torn one. Call it under the store's lock."""
    present, intact_bytes, problem = read_contents(path)
    if problem == "torn":
        os.truncate(path, intact_bytes)
    elif problem == "edited":  # not ours to cut, and no longer fit to append to
        _set_aside(path)
        present, intact_bytes = set(), 0
    if rows := encode_rows(_row(summary) for summary in summaries if summary.id not in present):
        append_durably(path, rows if intact_bytes else _HEADING + rows)


def read_contents(path: Path) -> _Contents:
    ids: set[str] = set()
    if not path.exists():
        return _Contents(ids, 0, None)
    with path.open("rb") as file:
        heading = file.readline()
        if heading != _HEADING:
            return _Contents(ids, 0, "torn" if _HEADING.startswith(heading.rstrip(b"\0")) else "edited")
        intact_bytes = len(heading)
        for line in file:
            if not (match := _ID_AT_END.search(line[-40:])):
                return _Contents(ids, intact_bytes, "edited" if line.endswith(b"\n") else "torn")
            ids.add(match[1].decode())
            intact_bytes += len(line)
    return _Contents(ids, intact_bytes, None)


def set_aside_copies(path: Path) -> list[Path]:
    return sorted(path.parent.glob(f"{path.stem}-edited-*{path.suffix}"))


def _set_aside(path: Path) -> None:
    names = (path.with_stem(f"{path.stem}-edited-{number}") for number in itertools.count(1))
    path.rename(next(name for name in names if not name.exists()))
    sync_directory(path.parent)


def _row(summary: Summary) -> list[object]:
    return [
        summary.sequence,
        summary.started.replace("T", " ").removesuffix("Z"),
        "yes" if summary.date_trusted else "NO",
        "SIMULATED" if summary.simulated else "no",
        name_cell(None if summary.control else summary.subject),
        "CONTROL" if summary.control else summary.attempt,
        name_cell(summary.protocol),
        *(cell for ear in EARS for cell in ear_cells(summary.ears.get(ear), decimals=2)),
        name_cell(summary.box_id),
        summary.id,
    ]
