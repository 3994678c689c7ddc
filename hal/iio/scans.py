"""The layout of an IIO scan, from the kernel's type strings. No I/O."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hal.errors import HardwareError

_TYPE = re.compile(r"(be|le):([su])(\d{1,2})/(8|16|32|64)(?:X1)?(?:>>(\d{1,2}))?")


@dataclass(frozen=True)
class ScanType:
    big_endian: bool
    signed: bool
    bits: int
    storage_bytes: int
    shift: int

    def counts(self, words: NDArray[np.unsignedinteger]) -> NDArray[np.int64]:
        """Spare bits are not a sign extension, whatever they hold. Unsigned codes are centred on zero."""
        half = 1 << self.bits - 1
        codes = (words >> self.shift & 2 * half - 1).astype(np.int64)
        return (codes ^ half if self.signed else codes) - half


def parse_type(text: str) -> ScanType:
    """Such as `le:s24/32>>0`."""
    if match := _TYPE.fullmatch(text):
        bits, storage, shift = int(match[3]), int(match[4]), int(match[5] or 0)
        if 8 <= bits <= 31 and bits + shift <= storage:
            return ScanType(match[1] == "be", match[2] == "s", bits, storage // 8, shift)
    raise HardwareError(
        f"IIO samples of type {text!r} are not supported: only single integers of 8 to 31 bits"
    )


class ScanDecoder:
    """Takes (scan index, type) of the EEG and of each loop-back, which must be the only enabled channels."""

    def __init__(self, *channels: tuple[int, ScanType]) -> None:
        offsets, end = {}, 0
        for index, kind in sorted(channels, key=lambda channel: channel[0]):
            offsets[index] = _round_up(end, kind.storage_bytes)
            end = offsets[index] + kind.storage_bytes
        self._types = [kind for _, kind in channels]
        self.scan_bytes = _round_up(end, max(kind.storage_bytes for kind in self._types))
        self._dtype = np.dtype(
            {
                "names": [str(column) for column in range(len(channels))],
                "formats": [
                    f"{'>' if kind.big_endian else '<'}u{kind.storage_bytes}" for kind in self._types
                ],
                "offsets": [offsets[index] for index, _ in channels],
                "itemsize": self.scan_bytes,
            }
        )
        self._rest = b""

    def feed(self, data: bytes) -> NDArray[np.int32]:
        """Counts, a column a channel. Part of a scan is kept for the next call."""
        data = self._rest + data
        scans = np.frombuffer(data, self._dtype, len(data) // self.scan_bytes)
        self._rest = data[scans.nbytes :]
        counts = np.empty((len(scans), len(self._types)), np.int32)
        for column, kind in enumerate(self._types):
            counts[:, column] = kind.counts(scans[str(column)])
        return counts


def _round_up(value: int, unit: int) -> int:
    return -(-value // unit) * unit
