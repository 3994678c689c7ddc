"""EDF, EDF+ and BDF. MNE reads the samples; the header is read here too, for what MNE does not report."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import mne
import numpy as np

from device.common.textfile import decode
from dsp.types import Floats
from wavefive_base.errors import InputError
from workstation.readers import limits
from workstation.readers.continuous.source import SIMULATED, Channel, Source, role_by_name
from workstation.readers.units import voltage_unit

_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefilter": 80,
    "samples": 8,
}
_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
_MNE_GAINS = {b"uV": 1e-6, b"\xb5V": 1e-6, b"\x83\xcaV": 1e-6, b"mV": 1e-3}
"""MNE takes every other unit, nV and UV included, for volts."""
_BIOSEMI_MIN = -262144.0


@dataclass(frozen=True)
class _Header:
    main: bytes
    signals: list[dict[str, bytes]]
    sample_bytes: int

    @property
    def size(self) -> int:
        return 256 * (len(self.signals) + 1)

    @property
    def record_s(self) -> float:
        return _number(self.main[244:252], "record duration")

    @property
    def signal_bytes(self) -> list[int]:
        return [
            int(_number(signal["samples"], "sample count")) * self.sample_bytes for signal in self.signals
        ]


def open_edf(path: Path, kind: str) -> Source:
    """`kind` is `edf` or `bdf`, by the file's first bytes."""
    if path.suffix.lower() != f".{kind}":
        raise InputError(f"its content is {kind.upper()}: give it the extension .{kind}")
    with path.open("rb") as file:
        header = _read_header(file, kind)
        n_records, warnings = _check_length(header, path.stat().st_size)
        if header.main[192:197] in (b"EDF+D", b"BDF+D"):
            _refuse_pauses(file, header, n_records)
    labels = [signal["label"].decode("latin-1") for signal in header.signals]
    repeats, seen, channels = Counter(labels), Counter[str](), {}
    for label, signal in zip(labels, header.signals, strict=True):
        if label not in _ANNOTATION_LABELS:
            name = label if repeats[label] == 1 else f"{label}-{seen[label]}"  # as MNE numbers them
            seen[label] += 1
            channels[name] = _channel(name, signal, header.record_s)
    simulated = SIMULATED.encode() in header.main[8:168]
    return Source(kind, channels, partial(_open, path, kind), simulated, warnings=warnings)


def _open(path: Path, kind: str, names: list[str]) -> Any:
    read = mne.io.read_raw_bdf if kind == "bdf" else mne.io.read_raw_edf
    # Latin-1 takes any bytes, so an annotation in a code page cannot stop the read.
    raw = read(path, include=names, stim_channel=None, exclude_after_unique=True, encoding="latin1")
    accented = {name for name in map(str, raw.annotations.description) if not name.isascii()}
    if accented:
        raw.annotations.rename({name: decode(name.encode("latin-1")).content for name in accented})
    return raw


def _number(field: bytes, what: str) -> float:
    text = field.partition(b"\0")[0].decode("latin-1").strip().replace(",", ".")
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d\d?)?", text, re.I | re.A):
        raise InputError(f"its header is damaged: the {what} is {text!r}")
    return float(text)


def _read_header(file: BinaryIO, kind: str) -> _Header:
    main = file.read(256)
    n_signals = int(_number(main[252:256], "number of channels")) if len(main) == 256 else 1
    block = file.read(256 * max(n_signals, 0))
    if len(block) < 256 * n_signals:
        raise InputError(f"it is cut short at byte {file.tell()}, inside its header")
    signals: list[dict[str, bytes]] = [{} for _ in range(n_signals)]
    offset = 0
    for key, width in _FIELD_BYTES.items():
        for signal in signals:
            signal[key] = block[offset : offset + width].strip()
            offset += width
    header = _Header(main, signals, 3 if kind == "bdf" else 2)
    if min(header.signal_bytes, default=0) <= 0 or header.record_s <= 0:
        raise InputError("its header describes no samples")
    if (n_bytes := sum(header.signal_bytes)) > limits.MAX_BLOCK_BYTES:
        raise InputError(f"it states records of {n_bytes:,} bytes; the limit is {limits.MAX_BLOCK_BYTES:,}")
    return header


def _check_length(header: _Header, n_bytes: int) -> tuple[int, list[str]]:
    """The number of whole records in the file, and a warning if the header gives another."""
    stated = int(_number(header.main[236:244], "number of records"))
    held = (n_bytes - header.size) // sum(header.signal_bytes)
    if held == 0:
        raise InputError(f"it is cut short at byte {n_bytes:,}, before the end of its first record")
    held_s, stated_s = held * header.record_s, stated * header.record_s
    if held < stated:
        return held, [
            f"the file is cut short at byte {n_bytes:,}: read {held_s:g} s of a stated {stated_s:g} s"
        ]
    if held > stated:
        return held, [f"the header states {stated} records but the file holds {held}; read all {held_s:g} s"]
    return held, []


def _refuse_pauses(file: BinaryIO, header: _Header, n_records: int) -> None:
    """MNE joins the records of a discontinuous file, which moves every later annotation off its sweep."""
    labels = [signal["label"].decode("latin-1") for signal in header.signals]
    index = next((i for i, label in enumerate(labels) if label in _ANNOTATION_LABELS), None)
    if index is None:
        return
    starts_s = []
    for record in (0, n_records - 1):
        file.seek(header.size + record * sum(header.signal_bytes) + sum(header.signal_bytes[:index]))
        starts_s.append(_number(file.read(32).partition(b"\x14")[0], "start of a record"))
    paused_s = starts_s[1] - starts_s[0] - (n_records - 1) * header.record_s
    if abs(paused_s) > 1e-4:
        raise InputError(f"it is discontinuous, with pauses of {paused_s:g} s in all; export each run apart")


def _channel(name: str, signal: dict[str, bytes], record_s: float) -> Channel:
    low, high, digital_low, digital_high = (
        _number(signal[key], f"{key.replace('_', ' ')} of {name}")
        for key in ("physical_min", "physical_max", "digital_min", "digital_max")
    )
    step = ((high - low) or 1) / ((digital_high - digital_low) or 1)  # MNE's stand-ins for an empty range
    gain = _MNE_GAINS.get(signal["unit"], 1.0)
    unit = "uV" if gain == 1e-6 else voltage_unit(decode(signal["unit"].rstrip(b"\0")).content)

    def to_codes(values: Floats) -> Floats:
        """Codes are the stored integers, unless the writer stretched them over the digital range."""
        physical = values / gain
        whole = np.round(physical)
        stretched = abs(step) < 0.5 and low != _BIOSEMI_MIN and len(np.unique(whole)) == len(whole)
        if stretched and np.abs(physical - whole).max() <= abs(step):
            return whole
        return np.round((physical - low) / step + digital_low)

    rate_hz = _number(signal["samples"], "sample count") / record_s
    return Channel(name, unit, gain, role_by_name(name), rate_hz, to_codes)
