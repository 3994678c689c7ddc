"""From a matrix of numbers, with whatever its file says about it, to traces."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import axes, limits
from workstation.readers.headings import Heading
from workstation.readers.options import ReadOptions
from workstation.readers.traces import Condition, Traces, TraceSet, settle_rate, settle_unit


@dataclass
class FoundMatrix:
    """A matrix as found. None marks what the file leaves open."""

    values: NDArray
    kind: str
    layout: str | None = None
    time: axes.TimeAxis | None = None
    rate_hz: float | None = None
    start_ms: float | None = None
    unit: str | None = None
    condition: Condition = field(default_factory=Condition)
    """Of every trace, unless there are headings."""
    headings: dict[str, Sequence[Heading]] = field(default_factory=dict)
    """What is said of each trace, for either layout that has labels."""
    own_times: Sequence[axes.TimeAxis] | None = None
    """Where each trace has its own."""
    simulated: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check_shape(shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, int]:
    """The shape as a matrix, from a header alone. One trace is one row."""
    if dtype.kind not in "fiu":
        raise InputError(f"it holds values of type {dtype}, not real numbers")
    long = [n for n in shape if n != 1]
    if 0 in shape or not long:
        raise InputError(f"it holds no sweeps: its shape is {shape}")
    if len(long) > 2:
        raise InputError(f"its shape is {shape}; save one channel and level, as sweeps by samples")
    n_rows, n_columns = long if len(long) == 2 else (1, long[0])
    limits.check_values(n_rows * n_columns)
    return n_rows, n_columns


def to_traces(matrix: FoundMatrix, options: ReadOptions) -> TraceSet:
    values = matrix.values.reshape(check_shape(matrix.values.shape, matrix.values.dtype))
    notes, layout, time = list(matrix.notes), matrix.layout, matrix.time
    if layout and options.layout and layout != options.layout and len(values) > 1:
        raise InputError(
            f"its times show that the sweeps are in {layout}, but {option('layout')} is {options.layout}"
        )
    layout = "rows" if len(values) == 1 else layout or options.layout
    limits.check_lengths(*values.shape)
    if time is None and not (layout and matrix.headings):
        values, layout, time = _take_unlabelled_times(values, layout)
    if time is not None and time.note:
        notes.append(f"{time.note}, which gives {time.rate_hz:g} Hz")
    rate_hz = settle_rate(time.rate_hz if time else matrix.rate_hz, options)
    if layout is None:
        layout, note = axes.find_layout(values, rate_hz, rows_by_convention=matrix.kind in ("npy", "array"))
        notes += filter(None, [note])
    uv_per_unit, unit_notes = settle_unit(matrix.unit, options)
    with np.errstate(over="ignore", invalid="ignore"):  # what overflows is then named as not finite
        copy = True if matrix.kind == "array" else None  # only a caller's own array must be left as it is
        uv = np.array(values if layout == "rows" else values.T, np.float32, order="C", copy=copy)
        uv *= uv_per_unit

    found = TraceSet(matrix.kind, holds="unknown", simulated=matrix.simulated, notes=notes + unit_notes)
    found.warnings = matrix.warnings
    start_ms = time.start_ms if time else matrix.start_ms or 0.0
    headings = matrix.headings.get(layout)
    if headings is None:
        found.traces = [Traces(uv, rate_hz, matrix.condition, start_ms)]
        return found
    if len(headings) != len(uv):
        raise InputError(f"its labels do not match its {len(uv)} sweeps in number")
    groups = defaultdict(list)
    for row, heading in enumerate(headings):
        own = matrix.own_times[row][:2] if matrix.own_times else (rate_hz, start_ms)
        groups[heading.condition, heading.role, *own].append(row)
    limits.check_traces(len(groups))
    for (condition, role, own_hz, own_ms), rows in groups.items():
        names = tuple(headings[row].name for row in rows)
        part = uv if len(groups) == 1 else uv[rows]
        found.traces.append(Traces(part, own_hz, condition, own_ms, role=role, names=names))
    return found


def _take_unlabelled_times(
    values: NDArray, layout: str | None
) -> tuple[NDArray, str | None, axes.TimeAxis | None]:
    """Split off a first column or row that rises in equal steps, as no EEG does."""
    if min(values.shape) > 1:
        for found, matrix, what in (("columns", values.T, "column"), ("rows", values, "row")):
            line: Floats = matrix[0].astype(float)
            if axes.is_even(line) and not axes.is_count(line) and not axes.is_even(matrix[1].astype(float)):
                if layout not in (None, found):
                    raise InputError(f"its first {what} holds times, so the sweeps cannot be in {layout}")
                rest = matrix[1:] if found == "rows" else matrix[1:].T
                return rest, found, axes.time_axis(line, "", f"the first {what}")
    return values, layout, None
