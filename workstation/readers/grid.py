"""Find the numbers of a text table, among its titles, header, labels, remarks and footer."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.readers import axes, labels, limits
from workstation.readers.table import Table, TextRow, is_number, shown

_PROBED_CELLS, _PROBED_ROWS = 20_000, 8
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


def find_grid(table: Table) -> Grid:
    columns = _numeric_columns(table)
    width = columns[-1] + 1
    labelling = sorted(set(range(width)).difference(columns))
    titles: list[str] = []
    headers: list[list[str]] = []
    notes: list[str] = []
    body: list[Floats] = []
    lines: list[int] = []
    row_labels: list[str] = []
    footer: TextRow | None = None
    for row in table.rows():
        text = " ".join(filter(None, row.cells))
        is_comment = text[0] in "#%" and not _SPREADSHEET_ERROR.match(text)
        if not body and (is_comment or _is_heading(row, columns)):
            titles.append(text[:500])
            cells = _uncommented(row.cells)
            # R leaves the corner out.
            if len(cells) >= width or (labelling == [0] and len(cells) == width - 1):
                headers.append([""] * (width - len(cells)) + cells)
        elif is_comment:
            continue
        elif body and labels.is_summary(next(filter(None, row.cells))):
            notes.append(f"left out line {row.line}, a summary of the others")
        elif body and _is_remark(row, columns):
            footer = footer or row
        else:
            if footer is not None:
                raise InputError(f"line {footer.line} is text amid the numbers; a file must hold one table")
            _check_row(row, width, labelling)
            limits.check_values((len(body) + 1) * len(columns))
            body.append(table.numbers(row, columns))
            lines.append(row.line)
            row_labels.append(" ".join(filter(None, (row.cells[column] for column in labelling))))
    if not body:
        raise InputError("it holds no table of numbers")
    if footer is not None:
        notes.append(f"left out the text from line {footer.line} on")

    def header(column: int) -> str:
        return " ".join(cells[column] for cells in headers if column < len(cells) and cells[column])

    unused = [*(c for c in labelling if c > columns[0]), *range(width, len(headers[-1]) if headers else 0)]
    notes += [
        f"left out column {c + 1}, {shown(header(c))}, which holds no numbers" for c in unused if header(c)
    ]
    corner = " ".join(filter(None, map(header, labelling)))
    return Grid(np.array(body), lines, columns, row_labels, list(map(header, columns)), corner, titles, notes)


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
    numbers = np.array([labels.number_in(cell) for cell in tail], float)
    return bool((numbers == np.round(numbers)).all()) or axes.is_even(numbers) or len(columns) == 2


def _is_remark(row: TextRow, columns: list[int]) -> bool:
    """Whether a row below the first of the numbers is text, such as `End` or `Rejected sweeps, 12`."""
    first = next(filter(None, row.cells))
    if re.match(r"[-+.,]?\d|[-+.,]$", first) or is_number(first):
        return False
    n_numbers = sum(is_number(row.cells[column]) for column in columns if column < len(row.cells))
    return n_numbers == 0 or len(row.cells) < min(columns[-1] + 1, 4)
