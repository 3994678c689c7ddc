"""Find the numbers of a text table, among its titles, header, labels, remarks and footer."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

import numpy as np

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.readers import axes, labels, limits
from workstation.readers.table import Table, TextRow, is_number, shown

_PROBED_CELLS, _PROBED_ROWS = 20_000, 8
_LABEL = 200
"""Characters of a label that are read."""
_SPREADSHEET_ERROR = re.compile(r"#(?:[^\W\d][\w/]*[!?]|N/[AV]|#+) [-+]?\d")
_WITH_UNIT = re.compile(r"[-+]?[\d.,]+\s*[mnuµμ]?[vs]", re.I)


@dataclass
class Grid:
    values: Floats
    lines: list[int]
    """The line of the file that each row came from."""
    columns: list[int]
    """Likewise for each column, counted from 0."""
    row_labels: list[str]
    column_labels: list[str]
    corner: str
    """The header above the row labels."""
    titles: list[str]
    notes: list[str]
    warnings: list[str]


def find_grid(table: Table, *, continuous: bool = False) -> Grid:
    """Only a `continuous` table, or one with a column of triggers or levels, may be longer than a sweep."""
    columns = _numeric_columns(table)
    width = columns[-1] + 1
    labelling = sorted(set(range(width)).difference(columns))
    titles, headers, line = _head(table, columns, labelling)

    def header(column: int) -> str:
        return " ".join(cells[column] for cells in headers if column < len(cells) and cells[column])[:_LABEL]

    grid = Grid(np.empty(0), [], columns, [], list(map(header, columns)), "", titles, [], [])
    heads = grid.column_labels[:300]
    if not (continuous or any(map(labels.is_trigger, heads)) or any(map(labels.fact_key, heads))):
        limits.check_lengths(table.n_lines - len(titles), len(columns))
    _read_body(table, grid, labelling, line)
    unused = [*(c for c in labelling if c > columns[0]), *range(width, len(headers[-1]) if headers else 0)]
    grid.notes += [
        f"left out column {c + 1}, {shown(header(c))}, which holds no numbers" for c in unused if header(c)
    ]
    grid.corner = " ".join(filter(None, map(header, labelling)))[:_LABEL]
    return grid


def _is_comment(row: TextRow) -> bool:
    text = " ".join(islice(filter(None, row.cells), 2))
    return text[0] in "#%" and not _SPREADSHEET_ERROR.match(text)


def _head(table: Table, columns: list[int], labelling: list[int]) -> tuple[list[str], list[list[str]], int]:
    """The text above the numbers, those of its rows that label the columns, and the line that follows."""
    titles: list[str] = []
    headers: list[list[str]] = []
    width = columns[-1] + 1
    for row in islice(table.rows(), _PROBED_CELLS):
        if not (_is_comment(row) or _is_heading(row, columns)):
            return titles, headers, row.line
        titles.append(" ".join(filter(None, row.cells))[:500])
        cells = _uncommented(row.cells)
        # R leaves the corner out.
        if len(cells) >= width or (labelling == [0] and len(cells) == width - 1):
            headers.append([""] * (width - len(cells)) + cells)
    raise InputError("it holds no table of numbers")


def _read_body(table: Table, grid: Grid, labelling: list[int], line: int) -> None:
    columns, width = grid.columns, grid.columns[-1] + 1
    body = [] if labelling else list(table.plain_rows(line, width))
    n_plain = sum(map(len, body))
    if table.n_lines - line - n_plain > limits.MAX_SLOW_ROWS:
        raise limits.PastLimit(
            f"from about line {line + n_plain} on, its rows are not plain numbers; the limit for rows with "
            f"labels, quotes or gaps is {limits.MAX_SLOW_ROWS:,}"
        )
    grid.lines, grid.row_labels = list(range(line, line + n_plain)), [""] * n_plain
    # In a level series, a bad cell costs only its own trace.
    levels = dict(zip(columns, map(labels.level_in, grid.column_labels), strict=True))
    is_series = len(set(levels.values()) - {None}) > 1
    faults: dict[int, str] = {}
    footer: TextRow | None = None
    for row in table.rows(line + n_plain):
        if _is_comment(row):
            continue
        if body and labels.is_summary(next(filter(None, row.cells))[:_LABEL]):
            grid.notes.append(f"left out line {row.line}, a summary of the others")
        elif body and _is_remark(row, columns):
            footer = footer or row
        else:
            if footer is not None:
                raise InputError(f"line {footer.line} is text amid the numbers; a file must hold one table")
            _check_row(row, width, labelling)
            limits.check_values((len(grid.lines) + 1) * len(columns))
            body.append(table.numbers_or_gaps(row, columns, faults))
            for column, fault in faults.items():
                if not is_series or levels[column] is None:
                    raise InputError(fault)
            grid.lines.append(row.line)
            grid.row_labels.append(" ".join(filter(None, (row.cells[c] for c in labelling)))[:_LABEL])
    if footer is not None:
        grid.notes.append(f"left out the text from line {footer.line} on")
    grid.values, grid.warnings = np.vstack(body), list(faults.values())


def _numeric_columns(table: Table) -> list[int]:
    """Where the numbers stand in the rows that hold most of them."""
    patterns: Counter[tuple[int, ...]] = Counter()
    n_cells = 0
    for n_rows, row in enumerate(table.rows()):
        pattern = tuple(column for column, cell in enumerate(row.cells) if is_number(cell))
        patterns[pattern] += len(pattern)
        n_cells += len(row.cells)
        if n_cells > _PROBED_CELLS and n_rows >= _PROBED_ROWS:
            break
    if not patterns.total():
        raise InputError("it holds no table of numbers")
    # Of two rows that tie, the first may be a header.
    usual, _ = max(reversed(patterns.items()), key=lambda item: item[1])
    return list(usual)


def _check_row(row: TextRow, width: int, labelling: list[int]) -> None:
    """Text may follow the numbers, but no number may be passed over as if it were text."""
    if len(row.cells) < width or any(map(is_number, row.cells[width:])):
        raise InputError(
            f"line {row.line} has {len(row.cells)} values where the other rows have {width}: "
            "the row is ragged, or the file is cut short"
        )
    for column in (*labelling, *range(width, len(row.cells))):
        place = f"line {row.line}, column {column + 1}"
        if _WITH_UNIT.fullmatch(cell := row.cells[column]):
            raise InputError(f"{place}: {shown(cell)} is not a number; give units in the header")
        if column and is_number(cell):
            raise InputError(f"{place} holds a number where the other rows have none")


def _uncommented(cells: list[str]) -> list[str]:
    return cells[1:] if cells[0] in ("#", "%") else [cells[0].lstrip("#% "), *cells[1:]]


def _is_heading(row: TextRow, columns: list[int]) -> bool:
    """Whether a row above the numbers is a title or header, as opposed to a first row with a fault in it."""
    cells = [row.cells[column] for column in columns if column < len(row.cells)]
    numeric = list(map(is_number, cells))
    if not any(numeric):
        return True
    if len(cells) < len(columns):
        is_bare = all(is_number(cell) for cell in row.cells if cell)
        return len(cells) == 1 if is_bare else sum(numeric) <= max(2, len(columns) // 2)
    if all(numeric):
        return False
    tail = cells[numeric.index(True) :]
    if not all(map(is_number, tail)):
        return 2 * sum(numeric) < len(columns)
    # Names, then numbers: the numbers must be times, counts or levels.
    numbers = np.array([labels.number_in(cell[:_LABEL]) for cell in tail], float)
    return bool((numbers == np.round(numbers)).all()) or axes.is_even(numbers) or len(columns) == 2


def _is_remark(row: TextRow, columns: list[int]) -> bool:
    """Whether a row below the first of the numbers is text, such as `End` or `Rejected sweeps, 12`."""
    first = next(filter(None, row.cells))
    if re.match(r"[-+.,]?\d|[-+.,]$", first) or is_number(first):
        return False
    n_numbers = sum(is_number(row.cells[column]) for column in columns if column < len(row.cells))
    return n_numbers == 0 or len(row.cells) < min(columns[-1] + 1, 4)
