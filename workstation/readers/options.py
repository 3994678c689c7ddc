"""What the user may say about an input, and how a choice among a file's contents is made."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import limits
from workstation.readers.units import require_voltage_unit

MAX_LISTED = 40

EAR_SPELLINGS = {"left": "left", "l": "left", "right": "right", "r": "right"}
_LAYOUTS = {"rows": "rows", "row": "rows", "columns": "columns", "column": "columns", "cols": "columns"}
_DECIMALS = {"point": "point", ".": "point", "dot": "point", "comma": "comma", ",": "comma"}


class MissingRate(InputError):
    """Neither the input nor the user gives the sample rate."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is a keyword of `wavefive.load`, described there, and a flag. None means not given."""

    rate_hz: float | None = None
    unit: str | None = None
    start_ms: float | None = None
    window_ms: tuple[float, float] | None = None
    layout: str | None = None
    variable: str | None = None
    sweeps_per_row: int | None = None
    channel: str | None = None
    reference: str | None = None
    trigger: str | None = None
    event: str | None = None
    group: int | None = None
    ear: str | None = None
    level_db: float | None = None
    encoding: str | None = None
    decimal: str | None = None
    frequency_hz: float | None = None
    invert: bool | None = None
    delay_ms: float | None = None
    replicates: bool | None = None
    subject: str | None = None

    def __post_init__(self) -> None:
        for key in ("invert", "replicates"):
            object.__setattr__(self, key, bool(getattr(self, key)) or None)
        _within("frequency_hz", self.frequency_hz, 0, limits.MAX_RATE_HZ / 2)
        _within("delay_ms", self.delay_ms, -limits.MAX_WINDOW_MS, limits.MAX_WINDOW_MS)
        if self.rate_hz is not None:
            limits.check_rate(self.rate_hz, option("rate_hz"))
        if self.unit is not None:
            object.__setattr__(self, "unit", require_voltage_unit(self.unit))
        for key, spellings in (("ear", EAR_SPELLINGS), ("layout", _LAYOUTS), ("decimal", _DECIMALS)):
            if (value := getattr(self, key)) is not None:
                if value.strip().lower() not in spellings:
                    allowed = " or ".join(dict.fromkeys(spellings.values()))
                    raise InputError(f"{option(key)} is {allowed}, not {value!r}")
                object.__setattr__(self, key, spellings[value.strip().lower()])
        _within("start_ms", self.start_ms, -limits.MAX_WINDOW_MS, limits.MAX_WINDOW_MS)
        _within("level_db", self.level_db, limits.LOWEST_DB, limits.HIGHEST_DB)
        _within("sweeps_per_row", self.sweeps_per_row, 1, 1_000_000)
        _within("group", self.group, 1, 10_000)
        if self.window_ms is not None:
            first_ms, last_ms = self.window_ms
            for edge_ms in self.window_ms:
                _within("window_ms", edge_ms, -limits.MAX_WINDOW_MS, limits.MAX_WINDOW_MS)
            if first_ms >= last_ms:
                raise InputError(f"{option('window_ms')} {first_ms:g},{last_ms:g} must end after it starts")


def _within(keyword: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not (math.isfinite(value) and low <= value <= high):
        raise InputError(f"{option(keyword)} {value:g} must be from {low:g} to {high:g}")


def listing(names: Iterable[object]) -> str:
    """Names for a message, cut short where a file has very many."""
    shown = [str(name) for name in names]
    more = f" and {len(shown) - MAX_LISTED} more" if len(shown) > MAX_LISTED else ""
    return ", ".join(shown[:MAX_LISTED]) + more if shown else "none"


def _squeezed(name: str) -> str:
    return "".join(name.split()).casefold()


def choose(wanted: str | None, names: Sequence[str], what: str, keyword: str) -> str:
    """The name that `wanted` means, whatever its case and spacing; if not given, the only name there is."""
    if wanted is None:
        if len(names) == 1:
            return names[0]
        raise InputError(f"choose the {what} with {option(keyword, ...)}; the file has: {listing(names)}")
    if wanted in names:
        return wanted
    alike = [name for name in names if _squeezed(name) == _squeezed(wanted)]
    if len(alike) != 1:
        raise InputError(f"no {what} {wanted!r}; the file has: {listing(names)}")
    return alike[0]
