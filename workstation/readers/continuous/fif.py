"""MNE's own format: continuous recordings, epochs and averages."""

import gzip
import struct
from pathlib import Path

import mne

from wavefive_base.errors import InputError
from workstation.readers import limits
from workstation.readers.continuous.cutting import cut_sweeps
from workstation.readers.continuous.epochs import read_averages, read_epochs, source_of
from workstation.readers.options import ReadOptions
from workstation.readers.traces import TraceSet

_BLOCK_START, _BLOCK_END = 104, 105
_MAX_TAGS = 500_000
_MAX_TAG_BYTES = 8 * limits.MAX_VALUES
_MAX_UNPACKED_BYTES = 2**31
"""MNE splits its files at this size."""


def read_fif(path: Path, options: ReadOptions) -> TraceSet:
    _check_tags(path)
    holds = mne.what(path)
    if holds == "raw":
        return cut_sweeps(source_of(mne.io.read_raw_fif(path), "fif"), options)
    if holds == "epochs":
        return read_epochs(mne.read_epochs(path, proj=False, preload=False), options)
    if holds == "evoked":
        return read_averages(mne.read_evokeds(path, proj=False), options)
    if holds == "unknown":
        raise InputError("it is damaged, cut short, or holds no raw recording, epochs or averages")
    raise InputError(f"this FIF file holds {holds} data, not a raw recording, epochs or averages")


def _check_tags(path: Path) -> None:
    """Walk the tags' headers: MNE trusts their sizes and links, and does not always notice a missing end."""
    size, place, depth = path.stat().st_size, 0, 0
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if packed else path.open("rb") as tags:
        for _ in range(_MAX_TAGS):
            if packed:
                limits.check_bytes(place, _MAX_UNPACKED_BYTES)
            tags.seek(place)
            if len(head := tags.read(16)) < 16:
                if depth > 0 or (place > size and not packed):
                    raise InputError(f"it is cut short at byte {size:,}")
                return
            kind, _, length, following = struct.unpack(">iiii", head)
            if kind <= 0 or length < 0 or 0 < following <= place:
                raise InputError(f"it is damaged at byte {place:,}")
            if length > _MAX_TAG_BYTES:
                raise InputError(f"it states a block of {length:,} bytes; the limit is {_MAX_TAG_BYTES:,}")
            if following < 0:
                return  # the last tag
            depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
            place = following or place + 16 + length
    raise InputError(f"it has more than {_MAX_TAGS:,} blocks, the limit")
