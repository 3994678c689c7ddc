"""Sort files, and folders of files, into level series: one for each subject, ear and stimulus."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import limits
from workstation.readers.folders import files_in, is_folder_of_files, without_partners
from workstation.readers.loading import load_conditions
from workstation.readers.options import ReadOptions
from workstation.readers.sweeps import Sweeps

# A hyphen after a letter or digit joins words, as in "mouse-30db"; it is no minus sign.
_LEVEL_IN_NAME = re.compile(r"(?<![\d.,])((?:(?<![^\W_])-)?\d+(?:\.\d+)?)[ _]?db", re.IGNORECASE)
_NO_OPTIONS = ReadOptions()


@dataclass(frozen=True, eq=False)
class Series:
    """One ear's responses to one stimulus."""

    name: str
    """The subject, or else what the names of its files share."""
    ear: str | None
    frequency_hz: float | None
    stimulus: str | None
    levels: tuple[Sweeps, ...]
    """Lowest first, each level once. Their rates and spans of time may differ."""
    paths: tuple[Path, ...]
    """The file of each level."""


class Study(NamedTuple):
    series: list[Series]
    """At least one."""
    warnings: list[str]
    """The files that were left out, each with its cause."""


class _Read(NamedTuple):
    path: Path
    sweeps: Sweeps


def load_series(
    paths: Iterable[str | os.PathLike[str]],
    options: ReadOptions = _NO_OPTIONS,
    levels_db: Sequence[float] | None = None,
) -> Study:
    """Levels come from `levels_db` in order, else from each file, else from its name.

    A file that was named must be readable. One that was only found in a folder costs a warning.
    """
    named = list(map(Path, paths))
    listed = [file for path in named for file in (files_in(path) if is_folder_of_files(path) else [path])]
    found: list[_Read] = []
    warnings: list[str] = []
    n_values = 0
    for path in without_partners(listed):
        try:
            read = [_Read(path, sweeps) for sweeps in load_conditions(path, options)]
            found += read if levels_db is not None else list(map(_with_level, read))
        except InputError as error:
            if path in named:
                raise
            warnings.append(f"left out {error}")
            continue
        if (n_values := n_values + sum(one.sweeps.uv.size for one in read)) > limits.MAX_SERIES_VALUES:
            raise InputError(f"the inputs hold more than {limits.MAX_SERIES_VALUES:,} values, the limit")
    if not found:
        cause = f": {warnings[0]}" if warnings else ""
        raise InputError(f"{', '.join(map(str, named))}: no file there can be read{cause}")
    if levels_db is not None:
        found = _as_given(found, levels_db)
    by_name = levels_db is None and listed != named
    return Study([_series(group) for group in _groups(found, by_name)], warnings)


def _levels() -> str:
    return option("levels_db")


def _with_level(read: _Read) -> _Read:
    path, sweeps = read
    if sweeps.level_db is not None:
        return read
    found = {float(number) for number in _LEVEL_IN_NAME.findall(path.name)}
    if len(found) != 1 or not limits.LOWEST_DB <= min(found) <= limits.HIGHEST_DB:
        raise InputError(
            f"{path}: it does not state its level: give {_levels()}, one for each input in order"
        )
    note = f"no level is stated, so it is taken from the file's name; {_levels()} overrides this"
    return _Read(path, replace(sweeps, level_db=found.pop(), notes=(*sweeps.notes, note)))


def _as_given(found: list[_Read], levels_db: Sequence[float]) -> list[_Read]:
    if len(levels_db) < (n_inputs := len({path for path, _ in found})):
        raise InputError(f"{_levels()} has {len(levels_db)} levels for {n_inputs} inputs")
    if len(levels_db) != len(found):
        raise InputError(f"{_levels()} has {len(levels_db)} levels, but the inputs hold {len(found)}")
    given = []
    for (path, sweeps), level_db in zip(found, levels_db, strict=True):
        warnings = sweeps.warnings
        if sweeps.level_db not in (None, level_db):
            warnings += (f"the file states {sweeps.level_db:g} dB, but {_levels()} makes it {level_db:g} dB",)
        given.append(_Read(path, replace(sweeps, level_db=level_db, warnings=warnings)))
    return given


def _split(found: list[_Read], key: Callable[[_Read], Hashable]) -> list[list[_Read]]:
    groups = defaultdict(list)
    for read in found:
        groups[key(read)].append(read)
    return list(groups.values())


def _groups(found: list[_Read], by_name: bool) -> list[list[_Read]]:
    """Files that were named are one subject's, unless their levels collide. In a folder, names decide."""

    def sole(values: Iterable[Hashable], unknown: Hashable) -> Hashable:
        known = set(values) - {unknown}
        return known.pop() if len(known) == 1 and not by_name else unknown

    def sound(read: _Read) -> Hashable:
        return read.sweeps.frequency_hz, read.sweeps.stimulus

    # A file that does not state its ear or its sound goes with the others, if those agree.
    only_ear, only_sound = sole((s.ear for _, s in found), None), sole(map(sound, found), (None, None))

    def condition(read: _Read) -> Hashable:
        heard = only_sound if sound(read) == (None, None) else sound(read)
        return read.sweeps.subject, read.sweeps.ear or only_ear, heard, by_name and read.path.parent

    groups, n_levels = [], Counter(path for path, _ in found)
    for alike in _split(found, condition):
        if (by_name and alike[0].sweeps.subject is None) or _repeated_level(alike) is not None:
            groups += _split(alike, lambda read: (read.path.parent, _family(read, n_levels[read.path])))
        else:
            groups.append(alike)
    return groups


def _family(read: _Read, n_levels: int = 1) -> str:
    """A file's name, without the level unless it holds a series of its own."""
    if n_levels > 2:
        return read.path.name
    stem, n_found = _LEVEL_IN_NAME.subn("", read.path.stem)
    if not n_found:
        stem = re.sub(rf"(?<![\d.])0*{read.sweeps.level_db:g}$", "", stem)
    return stem.strip(" _-")


def _repeated_level(group: list[_Read]) -> float | None:
    same = (reads for reads in _split(group, lambda read: read.sweeps.level_db) if len(reads) > 1)
    return next((reads[0].sweeps.level_db for reads in same), None)


def _series(group: list[_Read]) -> Series:
    if (level_db := _repeated_level(group)) is not None:
        raise InputError(f"two inputs are at {level_db:g} dB: give each level once")
    paths, levels = zip(*sorted(group, key=lambda read: read.sweeps.level_db or 0), strict=True)
    first = group[0]
    stems = {first.path.stem} if len(set(paths)) == 1 else set(map(_family, group))
    name = (
        first.sweeps.subject or (stems.pop() if len(stems) == 1 else "") or first.path.absolute().parent.name
    )
    ear = next(filter(None, (sweeps.ear for sweeps in levels)), None)
    told = next((one for one in levels if one.frequency_hz or one.stimulus), first.sweeps)
    return Series(name, ear, told.frequency_hz, told.stimulus, levels, paths)
