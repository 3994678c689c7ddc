"""Levels as people type them."""

import math
import re

from wavefive_base.errors import InputError
from workstation.readers.limits import HIGHEST_DB, LOWEST_DB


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
