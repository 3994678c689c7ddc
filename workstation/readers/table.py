"""Split delimited text into rows, and read its numbers in whichever convention the file uses."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.option_names import option

_PROBED_LINES = 25
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})
_LOOKALIKES |= {full_width: chr(full_width - 0xFEE0) for full_width in range(0xFF01, 0xFF5F)}
_NUMERIC = re.compile(r"[-+]?(?:[.,]?\d(?:[\d.,]|[ '’]\d{3})*(?:e[-+]?\d+)?|nan|inf(?:inity)?)", re.I | re.A)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_MARK_NAMES = {".": "point", ",": "comma"}


class TextRow(NamedTuple):
    line: int
    cells: list[str]
    """Trimmed, and without the empty cells at the end."""


def is_number(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def shown(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else cell[:40] + "...")


class Table:
    def __init__(self, content: str, decimal: str | None = None) -> None:
        self._lines = (content if content.isascii() else content.translate(_LOOKALIKES)).split("\n")
        if hint := re.fullmatch(r'"?sep=(.)"?[,;\s]*', self._lines[0], re.I):  # Excel's own first line
            self._lines[0] = ""
        self.delimiter = hint[1] if hint else _find_delimiter(self._lines)
        if decimal == "comma" and self.delimiter == "," and '"' not in content:
            self.delimiter = ";"  # a single column
        self.mark = {"point": ".", "comma": ","}[decimal] if decimal else self._find_mark()

    def rows(self) -> Iterator[TextRow]:
        """Every row that is not blank."""
        blank = self.delimiter == " "
        lines = (line.replace("\t", " ").strip() if blank else line for line in self._lines)
        reader = csv.reader((f"{line}\n" for line in lines), delimiter=self.delimiter, skipinitialspace=True)
        line = 1
        try:
            for raw in reader:
                cells = list(map(str.strip, raw))
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield TextRow(line, cells)
                line = reader.line_num + 1
        except csv.Error:
            raise InputError(f"line {line} has a quote that is never closed, or a very long cell") from None

    def numbers(self, row: TextRow, columns: Sequence[int]) -> Floats:
        """The values of these cells of a row."""
        cells = [row.cells[column] for column in columns]
        joined = "\n".join(cells)
        if self.mark == "." or "." not in joined:
            try:
                values = np.array(joined.replace(self.mark, ".").split("\n"), float)
                if len(values) == len(cells) and "_" not in joined and np.isfinite(values).all():
                    return values
            except ValueError:
                pass  # the slow way finds the cell
        return np.array([self.number(row, column) for column in columns])

    def number(self, row: TextRow, column: int) -> float:
        cell = row.cells[column]
        place = f"line {row.line}, column {column + 1}"
        if not cell:
            raise InputError(f"{place} is empty")
        if not is_number(cell):
            raise InputError(f"{place}: {shown(cell)} is not a number")
        if _GROUPED[self.mark].fullmatch(cell):
            cell = re.sub(rf"[^-+\d{self.mark}]", "", cell)
        try:
            if self.mark == "," and "." in cell:
                raise ValueError
            value = float(cell.replace(",", ".") if self.mark == "," else cell)
        except ValueError:
            raise InputError(
                f"{place}: {shown(cell)} is not a number with a decimal {_MARK_NAMES[self.mark]}, "
                "like the rest of the file"
            ) from None
        if not np.isfinite(value):
            raise InputError(f"{place} holds {shown(cell)}, not a finite number")
        return value

    def _find_mark(self) -> str:
        """The decimal mark of the first number that can be read in only one way."""
        doubtful = None
        for row in self.rows():
            if 2 * sum(map(is_number, row.cells)) <= len(row.cells):
                continue
            for cell in filter(is_number, row.cells):
                readings = [mark for mark in ".," if _reads_with(cell, mark)]
                if len(readings) == 1:
                    return readings[0]
                if readings and doubtful is None and ("," in cell or ("." in cell and self.delimiter == ";")):
                    doubtful = row.line, cell
        if doubtful:
            raise InputError(
                f"line {doubtful[0]}: {shown(doubtful[1])} may hold a decimal mark or a thousands separator; "
                f"give {option('decimal', 'point')} or {option('decimal', 'comma')}"
            )
        return "."


def _reads_with(cell: str, mark: str) -> bool:
    other = "," if mark == "." else "."
    return (other not in cell and cell.count(mark) <= 1) or _GROUPED[mark].fullmatch(cell) is not None


def _find_delimiter(lines: Sequence[str]) -> str:
    """By a vote of lines from all through the file, so that titles and footers do not count."""
    filled = [line for line in lines if re.search(r"\d", line)]
    votes = Counter(_delimiter_of(line) for line in filled[:: max(1, len(filled) // _PROBED_LINES)])
    return votes.most_common(1)[0][0] if votes else ","


def _delimiter_of(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "x", line).strip()
    for delimiter in ";|":
        if delimiter in bare:
            return delimiter
    # Commas inside numbers that blanks keep apart are decimal commas.
    tokens = bare.split()
    if "," in bare and not (len(tokens) > 1 and all(t.count(",") <= 1 and t.strip(",") == t for t in tokens)):
        return ","
    if "\t" in bare:
        return "\t"
    return "," if "," in bare and "." in bare and not all(map(is_number, tokens)) else " "
