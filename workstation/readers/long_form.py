"""Tables with a row for each sample of each trace, as R and pandas users keep them."""

import re

import numpy as np
from numpy.typing import NDArray

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.readers import axes, labels, limits
from workstation.readers.grid import Grid

_RUN = re.compile(r"(?i)(ear )?(rep\w*|run|trial|sweep|epoch|polarity|buffer)( ear)?")
_KNOWN_TEXT = re.compile(r"(?i)\b(left|right|l|r|ipsi|contra|click)\b|[-\d.]+ ?(db|k?hz)")


def widened(grid: Grid) -> Grid:
    """The table with a column for each trace, if its times start again and again. Otherwise as it is.

    The columns that are constant within every trace become its label.
    """
    time = next((c for c, label in enumerate(grid.column_labels[:20]) if axes.names_time(label)), None)
    if time is None or len(grid.columns) >= limits.MIN_SAMPLES:
        return grid
    times = grid.values[:, time]
    length = int(np.argmax(np.diff(times) < 0)) + 1
    if (
        length < limits.MIN_SAMPLES
        or len(times) % length
        or (times.reshape(-1, length) != times[:length]).any()
    ):
        return grid
    limits.check_traces(len(times) // length)
    blocks = grid.values.reshape(-1, length, len(grid.columns))
    constant = (blocks == blocks[:, :1]).all(axis=(0, 1))
    signals = [c for c in np.flatnonzero(~constant) if c != time and not axes.is_count(blocks[0, :, c])]
    if not signals:
        raise InputError("it holds times or labels, but no sweeps")
    _refuse_unknown_splits(grid, blocks[:, 0], constant, length)
    names = []
    for block, row_label in zip(blocks, grid.row_labels[::length], strict=True):
        facts = [_fact(grid.column_labels[c], block[0, c]) for c in np.flatnonzero(constant)]
        names += [" ".join(filter(None, [row_label, *facts, grid.column_labels[c]])) for c in signals]
    values = np.column_stack([times[:length], *(block[:, c] for block in blocks for c in signals)])
    columns, heads = [grid.columns[time]] * values.shape[1], [grid.column_labels[time], *names]
    return Grid(values, grid.lines[:length], columns, [""] * length, heads, "", grid.titles, grid.notes, [])


def _refuse_unknown_splits(grid: Grid, firsts: Floats, constant: NDArray[np.bool_], length: int) -> None:
    """Traces that differ in an animal, a day or a drug must not pass for replicates."""
    varied = [grid.column_labels[c] for c in np.flatnonzero(constant) if np.ptp(firsts[:, c])]
    texts = set(grid.row_labels[::length])
    if len({_KNOWN_TEXT.sub("", text).strip() for text in texts}) > 1:
        varied.append(grid.corner)
    for label in varied:
        if labels.fact_key(label) not in ("level_db", "frequency_hz", "channel") and not _RUN.fullmatch(
            label
        ):
            raise InputError(
                f"its traces differ in {label!r}, which may not be replicates; save a file for each value, "
                "or head the column `replicate`"
            )


def _fact(label: str, value: float) -> str:
    key = labels.fact_key(label)
    if key == "frequency_hz":
        return f"{value * labels.hz_per_unit(label, value):g} Hz"
    return {"level_db": f"{value:g} dB", "channel": f"channel {value:g}"}.get(key or "", "")
