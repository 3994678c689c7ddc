"""Tell a file's format by its first bytes, and call its reader. Heavy packages load only when needed."""

import re
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path

from device.common.textfile import read_text
from wavefive_base.errors import InputError
from workstation.option_names import option
from workstation.readers import limits, unreadable
from workstation.readers.arrays import read_matlab, read_npy, read_npz
from workstation.readers.delimited import read_delimited
from workstation.readers.folders import header_of
from workstation.readers.makers import cfts, psi, smartep, tdt, theatre, wfdb
from workstation.readers.options import ReadOptions
from workstation.readers.traces import TraceSet
from workstation.readers.variables import IsEeglab

_MAGIC = {
    "npy": rb"\x93NUMPY",
    "npz": rb"PK\x03\x04|PK\x05\x06",
    "hdf5": rb"MATLAB 7\.3|\x89HDF",
    "mat": rb"MATLAB 5",
    "bdf": rb"\xffBIOSEMI",
    "edf": rb"0 {7}[^\r\n]{160}\d\d.\d\d.\d\d",
    "fif": rb"\0\0\0\x64\0\0\0\x1f",
}
_BY_SUFFIX = {".vhdr": "brainvision", ".mat": "mat", ".edf": "edf", ".hea": "wfdb", ".arf": "arf"}
_THROUGH_MNE = ("edf", "bdf", "fif", "brainvision", "eeglab")
_BINARY_SUFFIXES = (".npy", ".npz", ".bdf", ".fif", ".set")
_SUPPORTED = (
    "EDF, BDF, BrainVision, FIF, EEGLAB, WFDB, .npy, .npz, .mat, CSV, TSV, the exports of SmartEP, CFTS, "
    "TDT BioSig and psiexperiment, and a box's recordings"
)

_EDGE = r'[ \t",;|]{0,300}'
_TEXT_EXPORTS: dict[str, Callable[[str, ReadOptions], TraceSet]] = {
    rf"^{_EDGE}(smp\. ?period|zero position|data pnt)": smartep.read_smartep,
    rf"^{_EDGE}:RUN-\d": cfts.read_classic,
    rf"^{_EDGE}\[\w+ ABR\]": cfts.read_tagged,
    r"Samp\. ?Per\..{0,200}No\. ?Samps|No\. ?Samps.{0,200}Samp\. ?Per\.": tdt.read_tdt_csv,
    rf"^{_EDGE}Aqu\. Duration:": tdt.read_tdt_text,
    rf"^{_EDGE}Mod No\b": theatre.read_theatre,
    rf"^{_EDGE}level\"? *[,;\t].*\n(.*\n){{0,12}}{_EDGE}time[ \",;\t]*$": psi.read_psi,
}
"""By what the start of the text holds."""
_HEAD_CHARACTERS = 65_536

_AVERAGES = {"rate_hz", "unit", "start_ms", "sweeps_per_row", "channel", "event"}
_MATRIX = _AVERAGES - {"event"} | {"layout"}
_CUT = _AVERAGES | {"reference", "trigger", "group", "variable"}
_APPLICABLE = {
    "npy": _MATRIX,
    "npz": _MATRIX | {"variable"},
    "mat": _MATRIX | {"variable"},
    "text": _MATRIX | {"event"},
    "epochs": _AVERAGES - {"start_ms"} | {"reference"},
    "evoked": _AVERAGES | {"reference"},
    **dict.fromkeys(_THROUGH_MNE, _CUT - {"variable"}),
    **{f"continuous {kind}": _CUT for kind in ("npy", "npz", "mat", "text")},
}
_ALWAYS = {"window_ms", "ear", "level_db", "frequency_hz", "subject", "invert", "delay_ms", "replicates"}
_ALWAYS |= {"encoding", "decimal"}


def is_recording_path(path: Path) -> bool:
    return path.is_dir() or path.name in ("header.json", "result.json")


def read_file(path: Path, options: ReadOptions) -> TraceSet:
    """Every trace in a file, not yet chosen among, pooled or checked."""
    found = _read(path, options)
    applicable = _ALWAYS | _APPLICABLE.get(found.kind, _AVERAGES)
    if found.holds == "averages" and all(traces.counts is not None for traces in found.traces):
        applicable -= {"sweeps_per_row"}
    # Not an error, since `threshold` gives the same flags to files of several kinds.
    given = [field.name for field in fields(options) if getattr(options, field.name) is not None]
    if idle := [option(name) for name in given if name not in applicable]:
        found.warnings.append(f"ignored {', '.join(idle)}: of no use for this kind of input")
    return found


def _read(path: Path, options: ReadOptions) -> TraceSet:
    size = path.stat().st_size
    if not path.is_file():
        raise InputError("it is not an ordinary file")
    if size == 0:
        raise InputError("the file is empty")
    path = header_of(path)
    kind = _kind(path)
    if kind == "text":
        return _read_text(path, options)
    if kind not in _THROUGH_MNE:
        limits.check_bytes(size, limits.MAX_MATRIX_FILE_BYTES)
        readers = {"npy": read_npy, "npz": read_npz, "wfdb": wfdb.read_wfdb, "arf": tdt.read_arf}
        try:
            return readers[kind](path, options) if kind in readers else read_matlab(path, kind, options)
        except IsEeglab:
            kind = "eeglab"
    limits.check_bytes(size, limits.MAX_CONTINUOUS_BYTES)
    from workstation.readers.continuous.opening import read_continuous

    return read_continuous(path, kind, options)


def _read_text(path: Path, options: ReadOptions) -> TraceSet:
    content = read_text(path, max_bytes=limits.MAX_TEXT_BYTES, encoding=options.encoding).content
    head = content[:_HEAD_CHARACTERS].replace("\u00a0", " ")
    for pattern, read in _TEXT_EXPORTS.items():
        if re.search(pattern, head, re.I | re.M):
            return read(content, options)
    unreadable.refuse_known_text(head)
    return read_delimited(content, options, path)


def _kind(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(512)
    suffix = path.suffix.lower()
    if path.name.lower().endswith(".fif.gz"):
        return "fif"
    unreadable.refuse_known_file(path, head)
    kind = next((kind for kind, magic in _MAGIC.items() if re.match(magic, head)), _BY_SUFFIX.get(suffix))
    if suffix == ".set" and kind in ("mat", "hdf5"):
        return "eeglab"
    if kind is None and tdt.is_arf(head):
        return "arf"
    if kind is None and suffix in _BINARY_SUFFIXES:
        raise InputError(f"it does not begin as a {suffix} file does: it is damaged or misnamed")
    if kind is None and re.search(rb"[\x01-\x08].*[\x01-\x08]", head, re.S) and not _is_wide_text(head):
        raise InputError(f"its format is unknown; these can be read: {_SUPPORTED}")
    return kind or "text"


def _is_wide_text(head: bytes) -> bool:
    """UTF-16 and UTF-32 have control bytes inside their letters."""
    return head.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0\xfe\xff")) or head.count(0) > len(head) / 3
