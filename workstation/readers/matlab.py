"""MATLAB files, by way of a temporary .npz."""

import importlib
import subprocess
import sys
import tempfile
from pathlib import Path

from wavefive_base.errors import InputError
from workstation.readers import limits, matlab_to_npz
from workstation.readers.arrays import read_npz
from workstation.readers.options import ReadOptions
from workstation.readers.sweeps import Sweeps

_TIMEOUT_S = 120


def read_matlab(path: Path, kind: str, options: ReadOptions) -> list[Sweeps]:
    """`kind` is `mat`, or `hdf5` for version 7.3."""
    if kind == "hdf5":
        importlib.import_module("h5py")  # so that its absence is not blamed on the file
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "arrays.npz")
        arguments = [matlab_to_npz.__file__, kind, str(path), str(copy), str(limits.MAX_VALUES)]
        try:
            done = subprocess.run(
                [sys.executable, "-P", *arguments], capture_output=True, errors="replace", timeout=_TIMEOUT_S
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"it is damaged: the MATLAB parser did not finish in {_TIMEOUT_S} s") from None
        if done.returncode == matlab_to_npz.TOO_LARGE and done.stdout.strip().isdecimal():
            limits.check_values(int(done.stdout))
        if done.returncode:
            detail = done.stderr.strip().rpartition("\n")[2][:200] or "the parser crashed"
            raise InputError(f"it is damaged, cut short or not a MATLAB file ({detail})")
        return read_npz(copy, options, kind="mat")
