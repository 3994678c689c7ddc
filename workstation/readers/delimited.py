"""Sweep matrices and replicate traces in CSV, TSV and other delimited text."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import axes, labels, limits
from workstation.readers.grid import Grid, find_grid
from workstation.readers.headings import are_levels, are_polarities, read_headings, with_facts
from workstation.readers.long_form import widened
from workstation.readers.matrix import FoundMatrix, to_traces
from workstation.readers.options import ReadOptions, listing
from workstation.readers.table import Table
from workstation.readers.traces import RATE_TOLERANCE, TraceSet


@dataclass
class _Side:
    """The rows or the columns of a grid, sorted into signal and other things."""

    signal: list[int] = field(default_factory=list)
    times: list[int] = field(default_factory=list)
    facts: list[int] = field(default_factory=list)


def read_delimited(content: str, options: ReadOptions, path: Path | None = None) -> TraceSet:
    table = Table(content, options.decimal)
    if table.delimiter == "," and options.decimal is None:
        _refuse_split_decimals(content)
    grid = find_grid(table, continuous=options.trigger is not None)
    header_times = _header_times(grid)
    if header_times is None and _is_continuous(grid, options):
        return _read_continuous(grid, options, path)
    grid = widened(grid)
    limits.check_lengths(*grid.values.shape)
    _lift_levels(grid)
    notes = grid.notes

    timed = header_times is None and options.layout != "rows"
    columns = _sort(grid.values.T, grid.column_labels, "column", notes, timed=timed)
    if header_times is not None:
        first = len(grid.columns) - len(header_times)
        notes += [f"left out the column {grid.column_labels[c]!r}" for c in columns.signal if c < first]
        columns.signal = list(range(first, len(grid.columns)))
    rows = _sort(grid.values[:, columns.signal], grid.row_labels, "row", notes, timed=not columns.times)
    if not (rows.signal and columns.signal):
        raise InputError("it holds times or labels, but no sweeps")
    matrix = FoundMatrix(grid.values[np.ix_(rows.signal, columns.signal)], "text", notes=notes)
    matrix.warnings = grid.warnings

    if header_times is not None:
        label = f"{grid.corner} {grid.column_labels[-1]}"
        matrix.layout, matrix.time = "rows", axes.time_axis(header_times, label, "the header")
    elif columns.times:
        matrix.layout, lines = "columns", [grid.lines[row] for row in rows.signal]
        found = [
            axes.time_axis(
                grid.values[rows.signal, c], grid.column_labels[c], f"column {grid.columns[c] + 1}", lines
            )
            for c in columns.times
        ]
        _settle_times(matrix, found, columns, grid.column_labels, options)
    elif rows.times:
        matrix.layout = "rows"
        found = [
            axes.time_axis(grid.values[row, columns.signal], grid.row_labels[row], f"line {grid.lines[row]}")
            for row in rows.times
        ]
        _settle_times(matrix, found, rows, grid.row_labels, options)

    row_labels = [grid.row_labels[row] for row in rows.signal]
    column_labels = [grid.column_labels[column] for column in columns.signal]
    matrix.unit = _unit(grid, [*row_labels, *column_labels])
    matrix.rate_hz = labels.rate_in(grid.titles)
    if not (matrix.unit or options.unit) and are_polarities(column_labels) and np.ptp(matrix.values) < 1e-3:
        matrix.unit = "V"
        notes.append(f"took the values as volts, as usual under C and R; {option('unit')} overrides this")
    for layout, names, facts in (
        ("rows", row_labels, {grid.column_labels[c]: grid.values[rows.signal, c] for c in columns.facts}),
        ("columns", column_labels, {grid.row_labels[r]: grid.values[r, columns.signal] for r in rows.facts}),
    ):
        if matrix.layout in (None, layout) and (facts or any(names)):
            matrix.headings[layout] = with_facts(read_headings(names, notes), facts, matrix.warnings)
            if any(any(fact is not None for fact in one.condition) for one in matrix.headings[layout]):
                matrix.layout = layout
    return to_traces(matrix, options)


def _unit(grid: Grid, names: list[str]) -> str | None:
    titles = [title for title in grid.titles if re.match(r"\W*units?\b", title, re.I)]
    return labels.unit_in([*names, grid.corner, *titles])


def _is_continuous(grid: Grid, options: ReadOptions) -> bool:
    """A trigger column may also hold a code for each sweep, or the stimulus of one sweep."""
    n_rows, n_columns = grid.values.shape
    is_timed = any(map(axes.names_time, grid.column_labels[:3]))
    has_trigger = options.trigger is not None or any(map(labels.is_trigger, grid.column_labels[:300]))
    return has_trigger and n_rows >= limits.LEAST_CONTINUOUS and (is_timed or n_columns < limits.MIN_SAMPLES)


def _read_continuous(grid: Grid, options: ReadOptions, path: Path | None) -> TraceSet:
    from workstation.readers.continuous.in_memory import cut_columns, onsets_beside

    rate_hz, columns = labels.rate_in(grid.titles), {}
    for number, (label, values) in enumerate(zip(grid.column_labels, grid.values.T, strict=True), 1):
        if axes.names_time(label) or (number == 1 and not axes.is_count(values) and _is_times(values)):
            rate_hz = axes.time_axis(values, label, f"column {number}", grid.lines).rate_hz
        elif not axes.is_count(values):
            name = re.sub(r"\s*[(\[].*", "", label)
            columns[name if name and name not in columns else str(number)] = values, _unit(grid, [label])
    return cut_columns(columns, rate_hz, "text", options, onsets_beside(path, options, columns))


def _lift_levels(grid: Grid) -> None:
    """A first row such as `80, 60, 40` above fractions is a header."""
    first, rest = grid.values[0], grid.values[1:]
    if not any(grid.column_labels) and len(first) > 2 and are_levels(first.tolist()) and (rest % 1).any():
        grid.column_labels = [f"{level:g}" for level in first]
        grid.values, grid.lines, grid.row_labels = rest, grid.lines[1:], grid.row_labels[1:]


def _settle_times(
    matrix: FoundMatrix, found: list[axes.TimeAxis], side: _Side, names: list[str], options: ReadOptions
) -> None:
    """Each trace may follow its own times. Several lines of times side by side are alternatives."""
    matrix.time = first = found[0]
    one_rate = all(abs(axis.rate_hz / first.rate_hz - 1) < RATE_TOLERANCE for axis in found)
    if one_rate and all(abs(axis.start_ms - first.start_ms) < 100 / first.rate_hz for axis in found):
        return
    owners = np.searchsorted(side.times, side.signal) - 1
    corrected = [i for i, line in enumerate(side.times) if re.search("(?i)(?<!un)corr|adjust", names[line])]
    if set(owners.tolist()) == set(range(len(found))):
        matrix.own_times = [found[owner] for owner in owners]
    elif not one_rate:
        raise InputError("its times differ in step, and it is not clear which trace has which")
    elif options.start_ms is None and len(corrected) == 1:
        matrix.time = found[corrected[0]]
        name = names[side.times[corrected[0]]]
        matrix.notes.append(f"took the latencies from {name!r}; {option('start_ms')} overrides this")
    elif options.start_ms is None:
        starts = listing(f"{names[i]!r} at {a.start_ms:g} ms" for i, a in zip(side.times, found, strict=True))
        raise InputError(
            f"its times differ: give the first sample's with {option('start_ms', ...)}; {starts}"
        )


def _refuse_split_decimals(content: str) -> None:
    """Unquoted decimal commas in a comma-separated file would read as twice as many whole numbers."""
    end = content[-100_000:].rstrip()[-4000:].partition("\n")[2] or content[-4000:]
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
    side = _Side()
    for index, (line, name) in enumerate(zip(lines, names, strict=True)):
        if not name and side.signal:
            side.signal.append(index)
        elif axes.names_time(name):
            side.times += [index] if timed else []
        elif labels.fact_key(name):
            side.facts.append(index)
        elif labels.is_fact(name) or labels.is_trigger(name):
            notes.append(f"left out the {what} {name!r}")
        elif index == 0 and len(lines) > 1 and _numbers_the_others(lines, name):
            notes.append(f"left out the first {what}, which only counts")
        elif timed and not side.times and not side.signal and len(lines) > 1 and _is_times(line):
            side.times.append(index)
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
