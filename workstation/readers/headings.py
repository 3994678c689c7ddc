"""What the labels of a table's traces say about each. They are read together: `R` beside `L` is an ear,
and beside `C` a polarity."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.readers import labels
from workstation.readers.traces import Condition, Role

_TOTAL = re.compile(r"(?<![a-z])(av(g|e|erage)|mean|median|sum|total)(?![a-z])|\b\w{1,2} ?\+ ?\w{1,2}\b")
_OTHER = re.compile(
    r"(?<![a-z])(diff|difference|sd|std|sem|stderr|variance|residual|baseline|cm|smoothed|filtered)(?![a-z])"
    r"|(?<![a-z\d])(a ?- ?b|b ?- ?a|c ?- ?r|r ?- ?c)(?![a-z\d])|^noise\b\D*$"
)
_CHANNEL = re.compile(r"(?<![a-z])(?:(ipsi|contra)|(?:ch|chan|channel|electrode|kanal)[\s._#]*(\d+))")
_ELECTRODE = re.compile(r"(?<![a-z\d])(fp|af|fc|ft|cp|tp|po|[fctpoam])(z|\d\d?)(?![a-z\d])", re.I)
_SIDE = re.compile(r"(?<![a-z])(?:([lr])(?![a-z])|([lr])[et](?![a-z\d]))")
_COUNTED = re.compile(r"sweep|trial|epoch|run|rep|sample|ch|^[st]\W?\d")


class Heading(NamedTuple):
    name: str
    condition: Condition
    role: Role


def read_headings(names: Sequence[str], notes: list[str], common: Condition | None = None) -> list[Heading]:
    """`common` gives the level where a label does not."""
    distinct = list(dict.fromkeys(names))
    ears, channels, levels = _ears(distinct), _channels(distinct), _levels(distinct, notes)
    found = {}
    for name, ear, channel, level_db in zip(distinct, ears, channels, levels, strict=True):
        lower = name.lower()
        level_db = common.level_db if common and level_db is None else level_db
        role: Role = "other" if _OTHER.search(lower) else "total" if _TOTAL.search(lower) else "run"
        stimulus = next((kind for kind in ("click", "chirp") if kind in lower), None)
        found[name] = Heading(
            name, Condition(None, ear, labels.frequency_in(name), stimulus, level_db, channel), role
        )
    return [found[name] for name in names]


def are_levels(numbers: Sequence[float]) -> bool:
    """Whether bare numbers are dB: audiologists step by 5 and 10, and nobody counts traces so."""
    return 2 <= len(set(numbers)) <= 30 and all(n % 5 == 0 and -20 <= n <= 130 for n in numbers)


def are_polarities(names: Sequence[str]) -> bool:
    return {"c", "r"} <= {name.strip().lower() for name in names}


@lru_cache(maxsize=1024)
def _side(name: str) -> str | None:
    sides = {"".join(groups) for groups in _SIDE.findall(name.lower())}
    return {"l": "left", "r": "right"}[sides.pop()] if len(sides) == 1 else None


def _ears(names: list[str]) -> list[str | None]:
    sides = set(map(_side, names))
    # Alone, R is as often a run or rarefaction, unless it opens every label and a level follows.
    by_letter = sides >= {"left", "right"} or all(re.match(r"(?i)[lr][ _:]+-?\d+ ?db", n) for n in names)
    return [labels.ear_in(name) or (_side(name) if by_letter else None) for name in names]


def _channels(names: list[str]) -> list[str | None]:
    """A1 and A2, or T1, T2 and T3, may be runs. Beside Cz, or in great variety, they are electrodes."""
    sites = [_ELECTRODE.findall(name) for name in names]
    rows = {row.lower() for site in sites for row, _ in site}
    on_head = len(rows) >= 4 or rows == {"m"} or any(place in "zZ" for site in sites for _, place in site)
    channels: list[str | None] = []
    for name, site in zip(names, sites, strict=True):
        if match := _CHANNEL.search(name.lower()):
            channels.append(match[1] or match[2])
        elif on_head:
            channels.append("-".join(map("".join, site)) or name.partition("(")[0].strip() or None)
        else:
            channels.append(None)
    return channels


def _levels(names: list[str], notes: list[str]) -> list[float | None]:
    stated = list(map(labels.level_in, names))
    if any(level is not None for level in stated) or any(_COUNTED.search(name.lower()) for name in names):
        return stated
    bare = [labels.number_in(re.sub(r"(?<=\w)-", " ", name)) for name in names]
    if None in bare or any(map(labels.frequency_in, names)) or not are_levels([n or 0 for n in bare]):
        return stated
    notes.append("took the numbers in the labels as levels in dB")
    return bare


def with_facts(headings: list[Heading], facts: dict[str, Floats], warnings: list[str]) -> list[Heading]:
    """Add what whole rows or columns such as `Level (dB)` say of each trace."""
    if not facts:
        return headings
    stated = {labels.fact_key(name): (name, values) for name, values in facts.items()}
    columns: dict[str, list[Any]] = {}
    if "level_db" not in stated and "attenuation" in stated:
        columns["level_db"] = (labels.UNATTENUATED_DB - stated["attenuation"][1]).tolist()
        warnings.append(labels.ATTENUATION_WARNING)
    for key, (name, values) in stated.items():
        if not np.isfinite(values).all():
            raise InputError(f"{name!r} holds a value that is not finite")
        if key == "frequency_hz":
            columns[key] = [hz or None for hz in (values * labels.hz_per_unit(name, values.max())).tolist()]
        elif key == "level_db":
            columns[key] = values.tolist()
        elif key in ("channel", "subject"):
            columns[key] = [f"{value:g}" for value in values]
    return [
        one._replace(condition=one.condition._replace(**{key: column[i] for key, column in columns.items()}))
        for i, one in enumerate(headings)
    ]
