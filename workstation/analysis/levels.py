"""Give each input of a series its stimulus level, holding one file in memory at a time."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from wavefive_base.errors import InputError
from workstation.readers import ReadOptions, Sweeps, load_levels
from workstation.readers.limits import HIGHEST_DB, LOWEST_DB

# A hyphen after a letter or digit joins words, as in "mouse-30db"; it is no minus sign.
_IN_NAME = re.compile(r"(?<![\d.,])((?:(?<![^\W_])-)?\d+(?:\.\d+)?)[ _]?db", re.IGNORECASE)


def parse_levels(text: str) -> list[float]:
    levels = []
    for word in re.split(r"[,;\s]+", re.sub(r"(?i)\s*db", "", text).replace("−", "-").strip(" ,;")):
        try:
            level = float(word)
        except ValueError:
            level = math.nan
        if not LOWEST_DB <= level <= HIGHEST_DB:
            raise InputError(
                f"--levels takes dB from {LOWEST_DB} to {HIGHEST_DB}, such as 0,10,20; not {word!r}"
            )
        if level in levels:
            raise InputError(f"--levels has {level:g} twice: give each level once")
        levels.append(level)
    return levels


def labelled(
    paths: Sequence[Path], options: ReadOptions, levels_db: Sequence[float] | None
) -> Iterator[tuple[Path, Sweeps]]:
    """Every set of sweeps with its level: from `levels_db` in order, else the file, else its name."""
    given = list(levels_db or ())
    if levels_db is not None and len(given) < len(paths):
        raise InputError(f"--levels has {len(given)} levels for {len(paths)} inputs")
    n_read = 0
    for path in paths:
        for sweeps in load_levels(path, options):
            n_read += 1
            if levels_db is None:
                yield path, sweeps if sweeps.level_db is not None else _from_name(path, sweeps)
            elif n_read <= len(given):
                yield path, _as_given(sweeps, given[n_read - 1])
    if levels_db is not None and n_read != len(given):
        raise InputError(f"--levels has {len(given)} levels, but the inputs hold {n_read}")


def _as_given(sweeps: Sweeps, level_db: float) -> Sweeps:
    warnings = sweeps.warnings
    if sweeps.level_db not in (None, level_db):
        warnings += (f"the file states {sweeps.level_db:g} dB, but --levels makes it {level_db:g} dB",)
    return replace(sweeps, level_db=level_db, warnings=warnings)


def _from_name(path: Path, sweeps: Sweeps) -> Sweeps:
    found = {float(number) for number in _IN_NAME.findall(path.name)}
    if len(found) != 1 or not LOWEST_DB <= min(found) <= HIGHEST_DB:
        raise InputError(f"{path}: it does not state its level: give --levels, one for each input in order")
    note = "no level is stated, so it is taken from the file's name; --levels overrides this"
    return replace(sweeps, level_db=found.pop(), notes=(*sweeps.notes, note))
