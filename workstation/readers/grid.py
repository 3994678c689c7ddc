"""Find the block of numbers in a text table, among its titles, header, row labels and footer."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from device.errors import InputError
from dsp.types import Floats
from workstation.readers import axes, labels, limits
from workstation.readers.table import Row, Table, is_number

_PROBED_CELLS, _PROBED_ROWS = 20_000, 8
_SPREADSHEET_ERROR = re.compile(r"#(?:[^\W\d][\w/]*[!?]|N/[AV]|#+) [-+]?\d")


@dataclass
class Grid:
    values: Floats
    lines: list[int]
    """The line of the file that each row came from."""
    row_labels: list[str]
    column_labels: list[str]
    margin: int
    """The number of label cells before each row's numbers."""
    corner: str
    """The header above the row labels."""
    titles: list[str]
    notes: list[str]


def find_grid(table: Table) -> Grid:
    margin, width = _usual_shape(table)
    titles: list[str] = []
    headers: list[list[str]] = []
    notes: list[str] = []
    body: list[Floats] = []
    lines: list[int] = []
    row_labels: list[str] = []
    footer: Row | None = None
    for row in table.rows():
        text = " ".join(filter(None, row.cells))
        is_comment = text[0] in "#%" and not _SPREADSHEET_ERROR.match(text)
        if not body and (is_comment or _is_heading(row, margin, width)):
            titles.append(text[:500])
            cells = _uncommented(row.cells)
            if len(cells) == width or (margin == 1 and len(cells) == width - 1):  # R leaves the corner out
                headers.append([""] * (width - len(cells)) + cells)
        elif body and is_comment:
            continue
        elif body and labels.is_summary(next(filter(None, row.cells))):
            notes.append(f"left out line {row.line}, a summary of the others")
        elif body and _is_remark(row, margin, width):
            footer = footer or row
        else:
            if footer is not None:
                raise InputError(f"line {footer.line} is text amid the numbers; a file must hold one table")
            if len(row.cells) != width:
                raise InputError(
                    f"line {row.line} has {len(row.cells)} values where the other rows have {width}: "
                    "the row is ragged, or the file is cut short"
                )
            limits.check_values((len(body) + 1) * (width - margin))
            body.append(table.numbers(row, margin))
            lines.append(row.line)
            row_labels.append(" ".join(filter(None, row.cells[:margin])))
    if not body:
        raise InputError("it holds no table of numbers")
    if footer is not None:
        notes.append(f"left out the text from line {footer.line} on")
    header = [" ".join(filter(None, cells)) for cells in zip(*headers, strict=True)] or [""] * width
    corner = " ".join(filter(None, header[:margin]))
    return Grid(np.array(body), lines, row_labels, header[margin:], margin, corner, titles, notes)


def _usual_shape(table: Table) -> tuple[int, int]:
    """The number of label cells, and of all cells, in the rows that hold most of the numbers."""
    shapes: Counter[tuple[int, int]] = Counter()
    n_cells = 0
    for n_rows, row in enumerate(table.rows()):
        margin = next((i + 1 for i in reversed(range(len(row.cells))) if not is_number(row.cells[i])), 0)
        shapes[margin, len(row.cells)] += len(row.cells) - margin
        n_cells += len(row.cells)
        if n_cells > _PROBED_CELLS and n_rows >= _PROBED_ROWS:
            break
    if not shapes.total():
        raise InputError("it holds no table of numbers")
    # Of two rows that tie, the first may be a header.
    return max(reversed(shapes), key=shapes.__getitem__)


def _uncommented(cells: list[str]) -> list[str]:
    return cells[1:] if cells[0] in ("#", "%") else [cells[0].lstrip("#% "), *cells[1:]]


def _is_heading(row: Row, margin: int, width: int) -> bool:
    """Whether a row above the numbers is a title or header, as opposed to a first row with a fault in it."""
    numeric = list(map(is_number, row.cells))
    if all(numeric[margin:]) and len(row.cells) == width:
        return False
    if all(numeric):
        return len(numeric) == 1
    if len(row.cells) != width:
        return sum(numeric) <= max(2, (width - margin) // 2) or (margin == 1 and not any(numeric))
    if not any(numeric[margin:]):
        return True
    tail = row.cells[numeric.index(True, margin) :]
    if not all(map(is_number, tail)):
        return 2 * sum(numeric) < width
    # Names, then numbers: the numbers must be times, counts or levels.
    numbers = np.array([labels.number_in(cell) for cell in tail], float)
    return bool((numbers == np.round(numbers)).all()) or axes.is_even(numbers) or width == 2


def _is_remark(row: Row, margin: int, width: int) -> bool:
    first = next(filter(None, row.cells))
    if re.match(r"[-+.,]?\d", first) or not re.search(r"[^\W\d]|^[-=*_]{3}", first) or is_number(first):
        return False
    if margin and len(row.cells) > margin and is_number(row.cells[margin]) and len(row.cells) > 3:
        return False
    return not any(map(is_number, row.cells[margin:])) or len(row.cells) < min(width, 4)
