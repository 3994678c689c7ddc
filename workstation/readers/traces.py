"""From a matrix of numbers, with whatever its file says about it, to Sweeps."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import axes, limits
from workstation.readers.options import MissingRate, ReadOptions
from workstation.readers.sweeps import Sweeps
from workstation.readers.units import UV_PER_UNIT

RATE_TOLERANCE = 0.002
"""A stated rate and the user's agree within this: 24414 stands for 24414.0625."""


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
    level_db: float | None = None
    levels_db: Sequence[float | None] | None = None
    """One for each trace, as are `ears`."""
    ears: Sequence[str | None] | None = None
    simulated: bool = False
    notes: list[str] = field(default_factory=list)


def settle_rate(stated_hz: float | None, options: ReadOptions) -> float:
    if stated_hz is None:
        if options.rate_hz is None:
            raise MissingRate(f"it does not state its sample rate: give {option('rate_hz')}")
        return options.rate_hz
    limits.check_rate(stated_hz, "the rate that it states")
    if options.rate_hz is not None and abs(options.rate_hz / stated_hz - 1) > RATE_TOLERANCE:
        raise InputError(
            f"it states a sample rate of {stated_hz:g} Hz, but {option('rate_hz')} is {options.rate_hz:g}"
        )
    return stated_hz


def settle_unit(stated: str | None, options: ReadOptions) -> tuple[float, list[str]]:
    """µV per unit of the file's values, and a note if that is an assumption."""
    if stated and options.unit and stated != options.unit:
        raise InputError(f"it states its values in {stated}, but {option('unit')} is {options.unit}")
    if unit := stated or options.unit:
        return UV_PER_UNIT[unit], []
    return 1.0, [f"no unit is stated, so the values are taken as µV; {option('unit')} overrides this"]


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


def to_sweeps(traces: FoundMatrix, options: ReadOptions) -> list[Sweeps]:
    """One Sweeps for each level and ear."""
    values = traces.values.reshape(check_shape(traces.values.shape, traces.values.dtype))
    notes, layout, time = list(traces.notes), traces.layout, traces.time
    if layout and options.layout and layout != options.layout and len(values) > 1:
        raise InputError(
            f"its times show that the sweeps are in {layout}, but {option('layout')} is {options.layout}"
        )
    layout = "rows" if len(values) == 1 else layout or options.layout
    if time is None:
        values, layout, time = _take_unlabelled_times(values, layout)
    if time is not None and time.note:
        notes.append(f"{time.note}, which gives {time.rate_hz:g} Hz")
    rate_hz = settle_rate(time.rate_hz if time else traces.rate_hz, options)
    if layout is None:
        layout, note = axes.find_layout(values, rate_hz, rows_by_convention=traces.kind in ("npy", "array"))
        notes += filter(None, [note])
    uv_per_unit, unit_notes = settle_unit(traces.unit, options)
    with np.errstate(over="ignore", invalid="ignore"):  # what overflows is then named as not finite
        copy = True if traces.kind == "array" else None  # only a caller's own array must be left as it is
        uv = np.array(values if layout == "rows" else values.T, np.float32, order="C", copy=copy)
        uv *= uv_per_unit

    per_row = options.sweeps_per_row
    if per_row is None and len(uv) <= 2:
        per_row = 1
        what = "the two traces are taken as replicate averages" if len(uv) == 2 else "it holds one trace"
        notes.append(f"{what}; {option('sweeps_per_row')} gives the number of sweeps behind a trace")
    starts_ms = (options.start_ms, time.start_ms if time else traces.start_ms, 0.0)
    levels, ears = traces.levels_db or [traces.level_db] * len(uv), traces.ears or [None] * len(uv)
    if not len(levels) == len(ears) == len(uv):
        raise InputError(f"its labels do not match its {len(uv)} sweeps in number")
    groups: dict[tuple[float | None, str | None], list[int]] = {}
    for row, key in enumerate(zip(levels, ears, strict=True)):
        groups.setdefault(key, []).append(row)
    return [
        Sweeps(
            uv if len(groups) == 1 else uv[rows],
            rate_hz,
            start_ms=next(start for start in starts_ms if start is not None),
            counts=np.full(len(rows), per_row or 1) if per_row or len(rows) <= 2 else None,
            level_db=level_db,
            ear=ear,
            simulated=traces.simulated,
            kind=traces.kind,
            notes=(*notes, *unit_notes),
        )
        for (level_db, ear), rows in groups.items()
    ]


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
