"""Choose the reader for a path, and the sweeps that were asked for among those it finds."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers.checks import finish
from workstation.readers.formats import read_any
from workstation.readers.options import MissingRate, ReadOptions, listing
from workstation.readers.sweeps import Sweeps
from workstation.readers.traces import FoundMatrix, to_sweeps

_NO_OPTIONS = ReadOptions()


def load(path: str | os.PathLike[str], options: ReadOptions = _NO_OPTIONS) -> Sweeps:
    """The sweeps of one ear at one level, from a file of any supported kind or a box's recording.

    Raises InputError, with the path and the cause, for anything that cannot be read as it stands.
    """
    found = load_levels(path, options)
    if len(found) > 1:
        raise InputError(
            f"{path}: choose the level with {option('level_db', ...)}; the file has: {_levels(found)}"
        )
    return found[0]


def load_levels(path: str | os.PathLike[str], options: ReadOptions = _NO_OPTIONS) -> list[Sweeps]:
    """As `load`, but a file that holds several levels gives them all, lowest first."""
    found = load_conditions(path, options)
    if len({sweeps.ear for sweeps in found}) > 1:
        ears = listing(dict.fromkeys(sweeps.ear or "unlabelled" for sweeps in found))
        raise InputError(f"{path}: choose the ear with {option('ear', ...)}; the file has: {ears}")
    return found


def load_conditions(path: str | os.PathLike[str], options: ReadOptions = _NO_OPTIONS) -> list[Sweeps]:
    """Every ear, frequency and level of a file that the options leave."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is not a file's name")
    try:
        return [finish(sweeps, options) for sweeps in _select(read_any(Path(path), options), options)]
    except InputError as error:
        kind = MissingRate if isinstance(error, MissingRate) else InputError
        raise kind(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror or error}") from None


def from_array(values: ArrayLike, options: ReadOptions = _NO_OPTIONS) -> Sweeps:
    """Sweeps from a matrix in memory, checked as a file's would be."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("the sweeps differ in length") from None
    return finish(_select(to_sweeps(FoundMatrix(array, "array"), options), options)[0], options)


def _select(found: list[Sweeps], options: ReadOptions) -> list[Sweeps]:
    """`ear` and `level_db` pick among what the file states, and state what it does not."""
    ears = listing(dict.fromkeys(sweeps.ear or "unlabelled" for sweeps in found))
    if options.ear is not None:
        chosen = [s for s in found if s.ear == options.ear] or [s for s in found if s.ear is None]
        if not chosen:
            raise InputError(f"no {options.ear} ear; the file has: {ears}")
        found = [replace(sweeps, ear=options.ear) for sweeps in chosen]
    if options.level_db is not None:
        unlabelled = [s for s in found if s.level_db is None]
        chosen = [s for s in found if s.level_db == options.level_db] or unlabelled
        if not chosen:
            raise InputError(f"no level of {options.level_db:g} dB; the file has: {_levels(found)}")
        found = [replace(sweeps, level_db=options.level_db) for sweeps in chosen]
    return sorted(found, key=lambda sweeps: -np.inf if sweeps.level_db is None else sweeps.level_db)


def _levels(found: list[Sweeps]) -> str:
    return listing("unlabelled" if s.level_db is None else f"{s.level_db:g} dB" for s in found)
