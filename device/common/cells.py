"""Results as CSV, in which text stays text when a spreadsheet opens it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable

BYTE_ORDER_MARK = "\ufeff".encode()
"""Starts each file. Without it, Excel reads UTF-8 as the local code page."""
EAR_COLUMNS = ("outcome", "reason", "sweeps", "seconds", "fsp", "residual_nv", "wave_v_ms")

_FORMULA_STARTS = ("=", "+", "-", "@")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}+"
_CONVERTIBLE = re.compile(rf"(?i)true|false|[\d.,]+e[+-]?\d+|(?=.*\d)([\d .,:/%$()+-]|{_MONTH})+")
_SURVIVING_INTEGER = re.compile(r"[1-9][0-9]{0,10}")


def encode_rows(rows: Iterable[Iterable[object]], float_format: str = "") -> bytes:
    """No cell runs as a formula, and an unknown number is an empty cell."""
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value, float_format) for value in row] for row in rows)
    return text.getvalue().encode()


def name_cell(name: str | None) -> str:
    """For identifiers and names, which a spreadsheet would convert: 00123 to 123, and 3-12 to a date."""
    cell = safe_cell(name or "")
    return f"'{cell}" if _CONVERTIBLE.fullmatch(cell) and not _SURVIVING_INTEGER.fullmatch(cell) else cell


def ear_cells(ear: object, decimals: int) -> list[object]:
    """EAR_COLUMNS of an ear's result, or of None for an ear that was not screened."""
    values = (getattr(ear, column, None) for column in EAR_COLUMNS)
    return [round(value, decimals) if isinstance(value, float) else value for value in values]


def safe_cell(text: str) -> str:
    """`text` on one line, with an apostrophe before whatever a spreadsheet would run as a formula.

    A spreadsheet set to split on semicolons starts a new cell at each, so those places are guarded too.
    Quoting is left to the `csv` module.
    """
    line = "".join(c if c.isprintable() else " " for c in text)
    return ";".join(f"'{part}" if _is_formula(part) else part for part in line.split(";"))


def _cell(value: object, float_format: str) -> object:
    if isinstance(value, float):
        return format(value, float_format) if math.isfinite(value) else None
    return safe_cell(value) if isinstance(value, str) else value


def _is_formula(text: str) -> bool:
    return unicodedata.normalize("NFKC", text).lstrip(' "').startswith(_FORMULA_STARTS)
