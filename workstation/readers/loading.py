"""Choose the reader for a path, and the sweeps that were asked for among those it finds."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from wavefive_base.errors import InputError
from workstation.readers.checks import finish
from workstation.readers.formats import is_recording_path, read_file
from workstation.readers.matrix import FoundMatrix, to_traces
from workstation.readers.options import MissingRate, ReadOptions
from workstation.readers.pooling import pool
from workstation.readers.selection import require_one, select
from workstation.readers.sweeps import Sweeps
from workstation.readers.traces import Condition, TraceSet

_NO_OPTIONS = ReadOptions()
_SERIES = ("subject", "ear", "frequency_hz", "stimulus")


def load(path: str | os.PathLike[str], options: ReadOptions = _NO_OPTIONS) -> Sweeps:
    """The sweeps of one ear at one level, from a file of any supported kind or a box's recording.

    Raises InputError, with the path and the cause, for anything that cannot be read as it stands.
    """
    return _load(path, options, (*_SERIES, "level_db"))[0]


def load_levels(path: str | os.PathLike[str], options: ReadOptions = _NO_OPTIONS) -> list[Sweeps]:
    """As `load`, but a file that holds several levels gives them all, lowest first."""
    return _load(path, options, _SERIES)


def load_conditions(path: str | os.PathLike[str], options: ReadOptions = _NO_OPTIONS) -> list[Sweeps]:
    """Every subject, ear, frequency and level of a file that the options leave."""
    return _load(path, options, ())


def from_array(values: ArrayLike, options: ReadOptions = _NO_OPTIONS) -> Sweeps:
    """Sweeps from a matrix in memory, checked as a file's would be."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("the sweeps differ in length") from None
    return _sweeps(to_traces(FoundMatrix(array, "array"), options), options, ())[0]


def _load(path: str | os.PathLike[str], options: ReadOptions, single: tuple[str, ...]) -> list[Sweeps]:
    """`single` names the parts of a condition of which there may be only one."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is not a file's name")
    try:
        if is_recording_path(Path(path)):
            return _recorded(Path(path), options, single)
        return _sweeps(read_file(Path(path), options), options, single)
    except InputError as error:
        kind = MissingRate if isinstance(error, MissingRate) else InputError
        raise kind(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{path}: it is too large for this computer's memory") from None


def _sweeps(found: TraceSet, options: ReadOptions, single: tuple[str, ...]) -> list[Sweeps]:
    if not found.traces:
        raise InputError(found.faults[0] if found.faults else "it holds no traces")
    try:
        found = select(found, options)
    except InputError as error:
        raise InputError("; left out ".join([str(error), *found.faults[:1]])) from None
    require_one((traces.condition for traces in found.traces), single)
    return sorted(pool(found, options), key=lambda one: -np.inf if one.level_db is None else one.level_db)


def _recorded(path: Path, options: ReadOptions, single: tuple[str, ...]) -> list[Sweeps]:
    """A box's sweeps are replicates by construction."""
    from workstation.readers.recording import read_recording

    found = read_recording(path, options)
    require_one((Condition(ear=sweeps.ear) for sweeps in found), single)
    if options.level_db not in (None, found[0].level_db):
        raise InputError(f"no level of {options.level_db:g} dB; the file has: {found[0].level_db:g} dB")
    return [finish(sweeps, options) for sweeps in found]
