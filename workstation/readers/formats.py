"""Tell a file's format by its first bytes, and call its reader. Heavy packages load only when needed."""

import re
from dataclasses import fields, replace
from pathlib import Path

from device.common.textfile import read_text
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import limits
from workstation.readers.arrays import read_npy, read_npz
from workstation.readers.delimited import read_delimited
from workstation.readers.folders import sibling
from workstation.readers.matlab import read_matlab
from workstation.readers.options import ReadOptions
from workstation.readers.smartep import is_smartep, read_smartep
from workstation.readers.sweeps import Sweeps
from workstation.readers.table import Table

_MAGIC = {
    "npy": rb"\x93NUMPY",
    "npz": rb"PK\x03\x04|PK\x05\x06",
    "hdf5": rb"MATLAB 7\.3|\x89HDF",
    "mat": rb"MATLAB 5",
    "bdf": rb"\xffBIOSEMI",
    "edf": rb"0 {7}[^\r\n]{160}\d\d.\d\d.\d\d",
    "fif": rb"\0\0\0\x64\0\0\0\x1f",
    "workbook": rb"\xd0\xcf\x11\xe0",
}
_BY_SUFFIX = {".vhdr": "brainvision", ".mat": "mat", ".edf": "edf"}
_CONTINUOUS = ("edf", "bdf", "fif", "brainvision")
_BINARY_SUFFIXES = (".npy", ".npz", ".bdf", ".fif")
_SUPPORTED = "EDF, BDF, BrainVision, FIF, .npy, .npz, .mat, CSV, TSV, SmartEP text and a box's recordings"

_MATRIX = {"rate_hz", "unit", "start_ms", "layout", "sweeps_per_row"}
_CUT = {"rate_hz", "unit", "sweeps_per_row", "channel", "reference", "event"}
_APPLICABLE = {
    "npy": _MATRIX,
    "npz": _MATRIX | {"variable"},
    "mat": _MATRIX | {"variable"},
    "text": _MATRIX,
    "smartep": {"rate_hz", "unit", "channel", "event"},
    "epochs": _CUT,
    **dict.fromkeys(_CONTINUOUS, _CUT | {"trigger", "group"}),
}
_ALWAYS = {
    "window_ms",
    "ear",
    "level_db",
    "frequency_hz",
    "invert",
    "delay_ms",
    "replicates",
    "encoding",
    "decimal",
}


def is_recording_path(path: Path) -> bool:
    return path.is_dir() or path.name in ("header.json", "result.json")


def read_any(path: Path, options: ReadOptions) -> list[Sweeps]:
    """Every level and ear in a file, not yet checked or cropped."""
    if is_recording_path(path):
        from workstation.readers.recording import read_recording

        return read_recording(path, options)
    found = _read_file(path, options)
    # Not an error, since `threshold` gives the same flags to files of several kinds.
    idle = [
        option(field.name)
        for field in fields(options)
        if getattr(options, field.name) is not None and field.name not in _ALWAYS | _APPLICABLE[found[0].kind]
    ]
    warnings = [f"ignored {', '.join(idle)}: of no use for this kind of input"] if idle else []
    return [replace(sweeps, warnings=(*sweeps.warnings, *warnings)) for sweeps in found]


def _read_file(path: Path, options: ReadOptions) -> list[Sweeps]:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError("it is not an ordinary file")
    if path.suffix.lower() in (".eeg", ".vmrk", ".dat"):
        path = sibling(path, f"{path.stem}.vhdr") or path
    if size == 0:
        raise InputError("the file is empty")
    kind = _kind(path)
    if kind in _CONTINUOUS:
        limits.check_bytes(size, limits.MAX_CONTINUOUS_BYTES)
        from workstation.readers.continuous.opening import read_continuous

        return read_continuous(path, kind, options)
    if kind == "text":
        content = read_text(path, max_bytes=limits.MAX_TEXT_BYTES, encoding=options.encoding).content
        if is_smartep(content):
            return read_smartep(Table(content, options.decimal), options)
        return read_delimited(content, options)
    limits.check_bytes(size, limits.MAX_MATRIX_FILE_BYTES)
    if kind in ("mat", "hdf5"):
        return read_matlab(path, kind, options)
    return (read_npy if kind == "npy" else read_npz)(path, options)


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(512)
    suffix = path.suffix.lower()
    kind = next((kind for kind, magic in _MAGIC.items() if re.match(magic, head)), _BY_SUFFIX.get(suffix))
    if kind == "workbook":
        raise InputError("it is a workbook or document; save the sheet as CSV")
    if path.name.lower().endswith(".fif.gz"):
        return "fif"
    if kind is None and suffix in _BINARY_SUFFIXES:
        raise InputError(f"it does not begin as a {suffix} file does: it is damaged or misnamed")
    if kind is None and re.search(rb"[\x01-\x08].*[\x01-\x08]", head, re.S) and not _is_wide_text(head):
        raise InputError(f"its format is unknown; these can be read: {_SUPPORTED}")
    return kind or "text"


def _is_wide_text(head: bytes) -> bool:
    """UTF-16 and UTF-32 have control bytes inside their letters."""
    return head.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")) or head.count(0) > len(head) / 3
