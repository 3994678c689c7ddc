"""MNE's own format: continuous recordings, and epochs that are already cut."""

import struct
from pathlib import Path
from typing import Any

import mne
import numpy as np

from wavefive_base.errors import InputError
from workstation.readers import limits
from workstation.readers.continuous import events
from workstation.readers.continuous.cutting import cut_sweeps
from workstation.readers.continuous.source import SIMULATED, Channel, Source, derivation, role_by_name
from workstation.readers.options import ReadOptions
from workstation.readers.sweeps import Sweeps
from workstation.readers.traces import settle_rate

_EPOCHS_AT_ONCE = 256
_BLOCK_START, _BLOCK_END = 104, 105


def read_fif(path: Path, options: ReadOptions) -> list[Sweeps]:
    _refuse_cut_short(path)
    holds = mne.what(path)
    if holds == "raw":
        return cut_sweeps(_source(mne.io.read_raw_fif(path)), options)
    if holds == "epochs":
        return _read_epochs(mne.read_epochs(path, proj=False, preload=False), options)
    if holds == "unknown":
        raise InputError("it is damaged, cut short, or holds neither a raw recording nor epochs")
    raise InputError(f"this FIF file holds {holds} data, not a raw recording or epochs")


def _refuse_cut_short(path: Path) -> None:
    """Walk the tags' headers: MNE notices a missing end only when it reaches it, and not always then."""
    size, place, depth = path.stat().st_size, 0, 0
    with path.open("rb") as file:
        if file.read(2) == b"\x1f\x8b":
            return  # gzip has its own check
        while place + 16 <= size:
            file.seek(place)
            kind, _, length, following = struct.unpack(">iiii", file.read(16))
            depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
            if following != 0 or length < 0:
                return  # the last tag, or a jump that only MNE need follow
            place += 16 + length
    if depth > 0 or place > size:
        raise InputError(f"it is cut short at byte {size:,}")


def _source(data: Any) -> Source:
    channels = {}
    for name, kind in zip(data.ch_names, data.get_channel_types(), strict=True):
        role = "trigger" if kind == "stim" else role_by_name(name) if kind == "eeg" else "other"
        channels[name] = Channel(name, role=role)
    return Source("fif", channels, lambda _: data, (data.info["description"] or "").startswith(SIMULATED))


def _read_epochs(epochs: Any, options: ReadOptions) -> list[Sweeps]:
    source = _source(epochs)
    weights = derivation(source, options)
    rate_hz = settle_rate(float(epochs.info["sfreq"]), options)
    limits.check_values(len(epochs.events) * len(epochs.times))
    markers = {name: np.flatnonzero(epochs.events[:, 2] == code) for name, code in epochs.event_id.items()}
    markers = {name: rows for name, rows in markers.items() if len(rows)}
    picks, factors = [epochs.ch_names.index(name) for name in weights], np.array(list(weights.values()))
    found = []
    names = events.choose_events(markers, options)
    for (level_db, ear), rows in events.by_level_and_ear(markers, names).items():
        parts = np.split(rows, range(_EPOCHS_AT_ONCE, len(rows), _EPOCHS_AT_ONCE))
        uv = np.concatenate(
            [(factors @ epochs.get_data(picks, item=part)).astype(np.float32) for part in parts]
        )
        found.append(
            Sweeps(
                uv,
                rate_hz,
                start_ms=1000 * float(epochs.tmin),
                counts=np.full(len(uv), options.sweeps_per_row) if options.sweeps_per_row else None,
                level_db=level_db,
                ear=ear,
                simulated=source.simulated,
                kind="epochs",
                notes=tuple(source.notes),
            )
        )
    return found
