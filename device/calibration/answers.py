"""What a technician types, turned into values. Each refusal says what would do."""

import re
import unicodedata
from datetime import date

from device.storage.clock import YEARS
from wavefive_base.errors import InputError


def yes(text: str) -> bool:
    word = text.strip().lower()
    if word not in ("y", "yes", "n", "no"):
        raise InputError("type yes or no")
    return word.startswith("y")


def number(text: str, unit: str, low: float, high: float, default: float | None = None) -> float:
    """Accepts a decimal comma, and the unit after the number as a meter shows it, such as `dB(A)`."""
    typed = unicodedata.normalize("NFKC", text).strip()
    if not typed and default is not None:
        return default
    unit_pattern = r"db ?(\(?[acz]\)?|(pe ?)?spl)?" if unit == "dB" else re.escape(unit)
    match = re.fullmatch(
        rf"([0-9]{{1,4}}(?:[.,][0-9]{{1,6}})?|[.,][0-9]{{1,6}}) *({unit_pattern})?", typed, re.I
    )
    if match is None or not low <= (value := float(match[1].replace(",", "."))) <= high:
        raise InputError(f"type a number from {low:g} to {high:g} {unit}")
    return value


def day(text: str) -> str:
    try:
        typed = date.fromisoformat(text.strip())
    except ValueError:
        raise InputError("type the date as YYYY-MM-DD") from None
    if typed.year not in YEARS:
        raise InputError(f"the year must be from {YEARS[0]} to {YEARS[-1]}")
    return typed.isoformat()
