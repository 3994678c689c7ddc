"""Sweep matrices in NumPy's files. Nothing is ever unpickled."""

import math
import zipfile
import zlib
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from wavefive_base.errors import InputError
from workstation.readers.options import ReadOptions
from workstation.readers.sweeps import Sweeps
from workstation.readers.traces import FoundMatrix, check_shape, to_sweeps
from workstation.readers.variables import Variable, read_variables

_VALUES_AT_ONCE = 1 << 20


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Shape, whether the order is Fortran's, and type."""
    try:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, fortran_order, dtype = read(file)
    except Exception:  # the header is parsed as Python, which fails in many ways
        raise InputError("its NumPy header is damaged or cut short") from None
    if min(shape, default=0) < 0:
        raise InputError(f"its NumPy header is damaged: the shape is {shape}")
    return shape, fortran_order, dtype


def read_npy(path: Path, options: ReadOptions) -> list[Sweeps]:
    with path.open("rb") as file, np.errstate(over="ignore", invalid="ignore"):
        shape, fortran_order, dtype = _header(file)
        check_shape(shape, dtype)
        due = file.tell() + math.prod(shape) * dtype.itemsize
        if (size := path.stat().st_size) < due:
            raise InputError(f"it is cut short at byte {size:,}: an array of shape {shape} needs {due:,}")
        # In parts, so that a large matrix is never in memory twice.
        values = np.empty(math.prod(shape), np.float32)
        for part in np.split(values, range(_VALUES_AT_ONCE, len(values), _VALUES_AT_ONCE)):
            part[:] = np.fromfile(file, dtype, len(part))
    return to_sweeps(FoundMatrix(values.reshape(shape, order="F" if fortran_order else "C"), "npy"), options)


def read_npz(path: Path, options: ReadOptions, kind: str = "npz") -> list[Sweeps]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
            if {"[Content_Types].xml", "mimetype"}.intersection(members):
                raise InputError("it is a workbook or document; save the sheet as CSV")
            variables = {}
            for member in members:
                if member.endswith(".npy"):
                    with archive.open(member) as file:
                        shape, _, dtype = _header(file)
                    variables[member[:-4]] = Variable(shape, dtype, partial(_load, archive, member))
            return read_variables(variables, kind, options)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError) as error:
        raise InputError(f"the archive is damaged or cut short: {error}") from None


def _load(archive: zipfile.ZipFile, member: str) -> NDArray:
    with archive.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)
