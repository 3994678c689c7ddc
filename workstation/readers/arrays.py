"""Sweep matrices in NumPy's and MATLAB's files. Nothing is ever unpickled."""

import math
import os
import zipfile
import zlib
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from wavefive_base.errors import InputError
from workstation.readers import limits, matlab
from workstation.readers.matrix import FoundMatrix, check_shape, to_traces
from workstation.readers.options import ReadOptions
from workstation.readers.traces import TraceSet
from workstation.readers.variables import Variable, read_continuous, read_variables

_VALUES_AT_ONCE = 1 << 20
_MAX_HEADER_BYTES = 65_536
_MAX_DIRECTORY_BYTES = 8_000_000


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Shape, whether the order is Fortran's, and type."""
    try:
        old = np.lib.format.read_magic(file) == (1, 0)
        if not old:  # NumPy would read the whole of a header that claims gigabytes
            if int.from_bytes(file.read(4), "little") > _MAX_HEADER_BYTES:
                raise ValueError
            file.seek(-4, os.SEEK_CUR)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, fortran_order, dtype = read(file)
    except Exception:  # the header is parsed as Python, which fails in many ways
        raise InputError("its NumPy header is damaged or cut short") from None
    if min(shape, default=0) < 0:
        raise InputError(f"its NumPy header is damaged: the shape is {shape}")
    return shape, fortran_order, dtype


def read_npy(path: Path, options: ReadOptions) -> TraceSet:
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
    matrix = values.reshape(shape, order="F" if fortran_order else "C")
    if found := read_continuous({"": Variable(shape, matrix.dtype, lambda: matrix)}, "npy", options, path):
        return found
    return to_traces(FoundMatrix(matrix, "npy"), options)


def read_npz(path: Path, options: ReadOptions, kind: str = "npz", origin: Path | None = None) -> TraceSet:
    """`origin` is the file that this one was converted from."""
    _check_directory(path)
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
            limits.check_traces(len(members))
            if {"[Content_Types].xml", "mimetype"}.intersection(members):
                raise InputError("it is a workbook or document; save the sheet as CSV")
            variables = {}
            for member in members:
                if member.endswith(".npy"):
                    with archive.open(member) as file:
                        shape, _, dtype = _header(file)
                    variables[member[:-4]] = Variable(shape, dtype, partial(_load, archive, member))
            if not variables and kind == "npz":
                raise InputError("it is a zip archive without NumPy arrays; unpack it")
            continuous = read_continuous(variables, kind, options, origin or path)
            return continuous or read_variables(variables, kind, options)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError) as error:
        raise InputError(f"the archive is damaged or cut short: {error}") from None


def read_matlab(path: Path, kind: str, options: ReadOptions) -> TraceSet:
    with matlab.as_npz(path, kind) as copy:
        return read_npz(copy, options, kind="mat", origin=path)


def _check_directory(path: Path) -> None:
    """A zip's list of members is parsed whole on opening. Its size stands in the last record."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _MAX_HEADER_BYTES))
        _, found, last = file.read().rpartition(b"PK\x05\x06")
    if found and int.from_bytes(last[8:12], "little") > _MAX_DIRECTORY_BYTES:
        limits.check_traces(limits.MAX_TRACES + 1)


def _load(archive: zipfile.ZipFile, member: str) -> NDArray:
    with archive.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)
