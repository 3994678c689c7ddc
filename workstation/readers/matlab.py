"""MATLAB files, by way of a temporary .npz."""

import importlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from wavefive_base.errors import InputError
from workstation.readers import limits, matlab_to_npz

_TIMEOUT_S = 120


@contextmanager
def as_npz(path: Path, kind: str) -> Iterator[Path]:
    """`kind` is `mat`, or `hdf5` for version 7.3."""
    if kind == "hdf5":
        importlib.import_module("h5py")  # so that its absence is not blamed on the file
    with tempfile.TemporaryDirectory() as folder:
        _parse(kind, path, copy := Path(folder, "arrays.npz"))
        yield copy


def eeglab_facts(path: Path, mended: Path) -> dict[str, Any]:
    """The sizes that a dataset states. That it gave them shows that it is safe to parse in this process.

    A dataset that lacks fields which MNE needs is written to `mended` with them.
    """
    with path.open("rb") as file:
        if not file.read(8).startswith(b"MATLAB 5"):
            raise InputError("EEGLAB files of MATLAB version 7.3 cannot be read yet; save it as version 7")
    facts: dict[str, Any] = json.loads(_parse("eeglab", path, mended))
    if missing := {"nbchan", "pnts", "trials", "srate"}.difference(facts):
        raise InputError(f"it is no EEGLAB dataset: it lacks {', '.join(sorted(missing))}")
    return facts


def _parse(kind: str, path: Path, target: Path) -> str:
    arguments = [matlab_to_npz.__file__, kind, str(path), str(target), str(limits.MAX_VALUES)]
    try:
        done = subprocess.run(
            [sys.executable, "-P", *arguments], capture_output=True, errors="replace", timeout=_TIMEOUT_S
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"it is damaged: the MATLAB parser did not finish in {_TIMEOUT_S} s") from None
    if done.returncode == matlab_to_npz.TOO_LARGE:
        raise InputError(done.stdout.strip())
    if done.returncode:
        detail = done.stderr.strip().rpartition("\n")[2][:200] or "the parser crashed"
        raise InputError(f"it is damaged, cut short or not a MATLAB file ({detail})")
    return done.stdout
