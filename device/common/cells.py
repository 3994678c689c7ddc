"""Text that stays text in a spreadsheet."""

import unicodedata

_FORMULA_STARTS = ("=", "+", "-", "@")


def safe_cell(text: str) -> str:
    """`text` on one line, with an apostrophe before whatever a spreadsheet would run as a formula.

    A spreadsheet set to split on semicolons starts a new cell at each, so those places are guarded too.
    Quoting is left to the `csv` module.
    """
    line = "".join(c if c.isprintable() else " " for c in text)
    return ";".join(f"'{part}" if _is_formula(part) else part for part in line.split(";"))


def _is_formula(text: str) -> bool:
    return unicodedata.normalize("NFKC", text).lstrip(' "').startswith(_FORMULA_STARTS)
