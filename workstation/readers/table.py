"""Split delimited text into rows, and read its numbers in whichever convention the file uses."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import limits

_PROBED_LINES = 25
_CELLS_AT_ONCE = 100_000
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


def split_lines(content: str) -> list[str]:
    """With plain signs and digits in place of their typographic look-alikes."""
    if content.count("\n") > limits.MAX_LINES:
        raise limits.PastLimit(f"it has more than {limits.MAX_LINES:,} lines, the limit")
    lines = content.split("\n")
    if (longest := max(map(len, lines))) > limits.MAX_LINE_CHARACTERS:
        raise limits.PastLimit(
            f"a line has {longest:,} characters; the limit is {limits.MAX_LINE_CHARACTERS:,}"
        )
    return lines if content.isascii() else [x if x.isascii() else x.translate(_LOOKALIKES) for x in lines]


class Table:
    def __init__(self, content: str, decimal: str | None = None) -> None:
        self._lines = split_lines(content)
        if hint := re.fullmatch(r'"?sep=(.)"?[,;\s]*', self._lines[0], re.I):  # Excel's own first line
            self._lines[0] = ""
        self.delimiter = hint[1] if hint else _find_delimiter(self._lines)
        if decimal == "comma" and self.delimiter == "," and '"' not in content:
            self.delimiter = ";"  # a single column
        self._check_size(content)
        self.mark = {"point": ".", "comma": ","}[decimal] if decimal else self._find_mark()
        if not decimal and self.delimiter != ",":
            self._unify_marks()

    @property
    def n_lines(self) -> int:
        """That are not empty."""
        return len(self._lines) - self._lines.count("")

    def _check_size(self, content: str) -> None:
        longest = max(self._lines, key=len)
        n_columns = len(longest.split()) if self.delimiter == " " else longest.count(self.delimiter) + 1
        if n_columns > limits.MAX_COLUMNS:
            raise limits.PastLimit(f"a line has {n_columns:,} cells; the limit is {limits.MAX_COLUMNS:,}")
        if self.delimiter != " ":
            limits.check_values(content.count(self.delimiter))
        elif len(content) > 2 * limits.MAX_VALUES:
            limits.check_values(len(content) * n_columns // len(longest))

    def plain_rows(self, line: int, width: int) -> Iterator[Floats]:
        """The lines from this one on, in blocks and fast, for as long as each is `width` plain numbers."""
        step = max(1, _CELLS_AT_ONCE // width)
        for first in range(line - 1, len(self._lines), step):
            lines = self._lines[first : first + step]
            lines = [line.rstrip(self.delimiter) for line in (lines if lines[-1] else lines[:-1])]
            if not all(map(str.strip, lines)) or not lines or (self.mark == "," and "." in "".join(lines)):
                return
            try:
                block = np.loadtxt(
                    (line.replace(self.mark, ".") for line in lines),
                    delimiter=None if self.delimiter == " " else self.delimiter,
                    comments=None,
                    ndmin=2,
                )
            except ValueError:
                return
            if block.shape != (len(lines), width) or not np.isfinite(block).all():
                return
            yield block

    def rows(self, first_line: int = 1) -> Iterator[TextRow]:
        """Every row that is not blank."""
        blank = self.delimiter == " "
        rest = islice(self._lines, first_line - 1, None)
        lines = (line.replace("\t", " ").strip() if blank else line for line in rest)
        reader = csv.reader((f"{line}\n" for line in lines), delimiter=self.delimiter, skipinitialspace=True)
        line = first_line
        try:
            for raw in reader:
                cells = list(map(str.strip, raw))
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield TextRow(line, cells)
                line = reader.line_num + first_line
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

    def numbers_or_gaps(self, row: TextRow, columns: Sequence[int], faults: dict[int, str]) -> Floats:
        """As `numbers`, but a bad cell is NaN, and the first of each column is entered in `faults`."""
        if len(row.cells) > columns[-1]:
            with suppress(InputError):
                return self.numbers(row, columns)
        values = np.full(len(columns), np.nan)
        for index, column in enumerate(columns):
            try:
                values[index] = self.number(row, column)
            except InputError as error:
                faults.setdefault(column, str(error))
        return values

    def number(self, row: TextRow, column: int) -> float:
        cell = row.cells[column] if column < len(row.cells) else ""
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

    def _unify_marks(self) -> None:
        """Rewrite the numbers that have the other decimal mark, unless that could be a thousands separator.

        A spreadsheet converts only the cells that it took for numbers, so it may save a file with both marks.
        `1,250` counts as a decimal only if the file also has a number like `0,125`.
        """
        other = "," if self.mark == "." else "."
        places = [index for index, line in enumerate(self._lines) if other in line]
        within = rf'[^\s"{re.escape(self.delimiter)}]'

        def cells(whole: str, fraction: str) -> re.Pattern[str]:
            return re.compile(rf"(?<!{within})([-+]?{whole})[{other}]({fraction})(?!{within})", re.I | re.A)

        def holds(pattern: re.Pattern[str]) -> bool:
            return any(pattern.search(self._lines[index]) for index in places)

        if holds(cells(r"[1-9]\d?\d?", r"\d{3}")) and not holds(cells("0", r"\d{3}")):
            return
        foreign = cells(r"\d*", r"\d+(?:e[-+]?\d+)?")
        for index in places:
            self._lines[index] = foreign.sub(rf"\1{self.mark}\2", self._lines[index])

    def _find_mark(self) -> str:
        """The decimal mark of the first number that can be read in only one way."""
        doubtful, n_cells = None, 0
        for row in self.rows():
            if (n_cells := n_cells + len(row.cells)) > _CELLS_AT_ONCE:
                break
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
    filled = [line[:20_000] for line in lines[:: len(lines) // 2000 | 1] if re.search(r"\d", line[:20_000])]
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
