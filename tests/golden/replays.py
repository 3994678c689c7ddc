"""Replay the released recordings and compare with what they store: `python -m tests.golden.replays`.

This needs only the box's own packages, so it runs on a board that has no pytest.
"""

import json
import math
import sys
from pathlib import Path

import msgspec
import numpy as np

from device.exam.session import examine
from device.recording.reader import Recording

HERE = Path(__file__).parent
RECORDINGS = {folder.name: folder for folder in sorted((HERE / "chain1").iterdir())}

# Another processor rounds differently in the last digits. This leaves room for that, and is still far below
# the effect of a 1 % change in a filter. Words and counts must be equal.
TOLERANCE = 1e-7


def stored_result(folder):
    """Read as plain JSON, so that a fault in our reader cannot change what is expected."""
    return json.loads((folder / "result.json").read_bytes())["result"]


def compare(stored, found, name):
    """The differences between two JSON values. Keys that later releases add are allowed."""
    if isinstance(stored, dict) and isinstance(found, dict):
        return [
            difference
            for key, value in stored.items()
            for difference in compare(value, found.get(key, "missing"), f"{name}.{key}")
        ]
    if isinstance(stored, float) and isinstance(found, float):
        same = math.isclose(stored, found, rel_tol=TOLERANCE, abs_tol=TOLERANCE)
    else:
        same = stored == found
    return [] if same else [f"{name}: stored {stored!r}, replayed {found!r}"]


def _compare_rows(stored, found, name):
    n_stored = 0 if stored is None else len(stored)
    if n_stored != len(found):
        return [f"{name}: stored {n_stored} rows, replayed {len(found)}"]
    if stored is None:
        return []
    return [
        f"{name}.{column} differs"
        for column in stored.dtype.names
        if not np.allclose(found[column], stored[column], rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True)
    ]


def differences(folder):
    """How a replay differs from the stored result and the stored table of stimuli or of the trend."""
    recording = Recording(folder)
    examination = examine(recording.header.setup)
    tables = [table for block in recording.blocks() for table in examination.feed(block)]
    result = json.loads(msgspec.json.encode(examination.finish(recording.result.ended)))
    name = "trend" if recording.header.setup.protocol.name == "assr" else "stimuli"
    stored = recording.table(name)
    parts = [rows for table, rows in tables if table == name]
    return [
        *compare(stored_result(folder), result, folder.name),
        *_compare_rows(stored, np.concatenate(parts) if parts else [], f"{folder.name}.{name}"),
    ]


def all_differences():
    """Empty if every golden recording replays as it was stored."""
    return [difference for folder in RECORDINGS.values() for difference in differences(folder)]


if __name__ == "__main__":
    found = all_differences()
    print(*found, f"{len(RECORDINGS)} recordings, {len(found)} differences", sep="\n")
    sys.exit(bool(found))
