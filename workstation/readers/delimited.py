"""Sweep matrices and replicate traces in CSV, TSV and other delimited text."""

import re
from dataclasses import dataclass

import numpy as np

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import axes, labels, limits
from workstation.readers.grid import Grid, find_grid
from workstation.readers.options import ReadOptions
from workstation.readers.sweeps import Sweeps
from workstation.readers.table import Table
from workstation.readers.traces import FoundMatrix, to_sweeps


@dataclass
class _Side:
    """The rows or the columns of a grid, sorted into signal and other things."""

    signal: list[int]
    time: int | None = None
    level: int | None = None


def read_delimited(content: str, options: ReadOptions) -> list[Sweeps]:
    table = Table(content, options.decimal)
    if table.delimiter == "," and options.decimal is None:
        _refuse_split_decimals(content)
    grid = find_grid(table)
    header_times = _header_times(grid)
    notes = grid.notes

    timed = header_times is None and options.layout != "rows"
    columns = _sort(grid.values.T, grid.column_labels, "column", notes, timed=timed)
    if header_times is not None:
        first = len(grid.columns) - len(header_times)
        notes += [f"left out the column {grid.column_labels[c]!r}" for c in columns.signal if c < first]
        columns.signal = list(range(first, len(grid.columns)))
    rows = _sort(grid.values[:, columns.signal], grid.row_labels, "row", notes, timed=columns.time is None)
    if not (rows.signal and columns.signal):
        raise InputError("it holds times or labels, but no sweeps")
    traces = FoundMatrix(grid.values[np.ix_(rows.signal, columns.signal)], "text", notes=notes)

    if header_times is not None:
        label = f"{grid.corner} {grid.column_labels[-1]}"
        traces.layout, traces.time = "rows", axes.time_axis(header_times, label, "the header")
    elif columns.time is not None:
        times, what = grid.values[rows.signal, columns.time], f"column {grid.columns[columns.time] + 1}"
        lines = [grid.lines[row] for row in rows.signal]
        traces.layout = "columns"
        traces.time = axes.time_axis(times, grid.column_labels[columns.time], what, lines)
    elif rows.time is not None:
        times, what = grid.values[rows.time, columns.signal], f"line {grid.lines[rows.time]}"
        traces.layout, traces.time = "rows", axes.time_axis(times, grid.row_labels[rows.time], what)

    row_labels = [grid.row_labels[row] for row in rows.signal]
    column_labels = [grid.column_labels[column] for column in columns.signal]
    unit_titles = [title for title in grid.titles if re.match(r"\W*units?\b", title, re.I)]
    traces.unit = labels.unit_in([*row_labels, *column_labels, grid.corner, *unit_titles])
    traces.rate_hz = labels.rate_in(grid.titles)
    for layout, names, stated_levels in (
        ("rows", row_labels, None if columns.level is None else grid.values[rows.signal, columns.level]),
        ("columns", column_labels, None if rows.level is None else grid.values[rows.level, columns.signal]),
    ):
        levels = list(map(labels.level_in, names)) if stated_levels is None else stated_levels.tolist()
        ears = list(map(labels.ear_in, names))
        if traces.layout in (None, layout) and any(fact is not None for fact in levels + ears):
            traces.layout, traces.levels_db, traces.ears = layout, levels, ears
    return to_sweeps(traces, options)


def _refuse_split_decimals(content: str) -> None:
    """Unquoted decimal commas in a comma-separated file would read as twice as many whole numbers."""
    end = content.rstrip()[-4000:].partition("\n")[2] or content[-4000:]
    if not re.search(r'\d\.\d|"', end) and len(re.findall(r"(?m)(?:^|,) ?-0,\d|\d,0\d", end)) >= 2:
        raise InputError(
            "it seems to use the comma as its decimal mark, with no other separator between values; "
            "save it with semicolons or tabs between them, "
            f"or give {option('decimal', 'comma')} for a single column"
        )


def _header_times(grid: Grid) -> Floats | None:
    """The times of a header such as `level, 0.00, 0.05, ...`, whose first names are not samples."""
    times = []
    for label in reversed(grid.column_labels):
        if (number := labels.number_in(label)) is None:
            break
        times.append(number)
    # `t0`, a usual name for a sweep's start, has a number in it too.
    for values in (np.array(times[::-1]), np.array(times[-2::-1])):
        if axes.is_even(values) and (np.diff(values) % 1).any():
            return values
    return None


def _sort(lines: Floats, names: list[str], what: str, notes: list[str], *, timed: bool) -> _Side:
    """`lines` has a row for each name. If not `timed`, a line named as time holds no sample times."""
    side = _Side([])
    for index, (line, name) in enumerate(zip(lines, names, strict=True)):
        if axes.names_time(name):
            if timed and side.time is None:
                side.time = index
            elif side.time is not None and not np.allclose(line, lines[side.time]):
                raise InputError(f"its {what}s of times differ; the traces must share one time axis")
        elif labels.is_level(name):
            side.level = index
        elif labels.is_fact(name) or (labels.is_summary(name) and len(lines) - (side.time is not None) > 2):
            notes.append(f"left out the {what} {name!r}")
        elif index == 0 and len(lines) > 1 and _numbers_the_others(lines, name):
            notes.append(f"left out the first {what}, which only counts")
        elif timed and side.time is None and not side.signal and len(lines) > 1 and _is_times(line):
            side.time = index
        else:
            side.signal.append(index)
    return side


def _numbers_the_others(lines: Floats, name: str) -> bool:
    if not axes.is_count(lines[0]):
        return False
    # A short run of whole numbers may be chance, unless the signal has fractions.
    return len(lines[0]) >= limits.MIN_SAMPLES or (labels.is_counter(name) and bool((lines[1:] % 1).any()))


def _is_times(line: Floats) -> bool:
    """Whether an unnamed line is meant as times: then a missing step is a fault to be named."""
    rising = len(line) >= limits.MIN_SAMPLES and bool((np.diff(line) > 0).all())
    steps = np.diff(line)
    nearly_even = rising and np.mean(np.abs(steps / np.median(steps) - 1) < 0.05) > 0.9
    return axes.is_even(line) or bool(nearly_even)
