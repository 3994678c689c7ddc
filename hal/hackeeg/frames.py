"""From bytes to frames, and from frames to the runs that can be trusted.

Both steps look only at a frame's neighbours, which is why chunking cannot change their answer.
"""

import numpy as np
from numpy.typing import NDArray

from wavefive_base.kernels import kernel

Bytes = NDArray[np.uint8]
Rows = NDArray[np.int32]
"""One frame a row. The two unsigned counters are kept as their bit patterns."""
TIME_US, NUMBER, STATUS, EEG_COUNT, LOOPBACK_COUNT, RIGHT_COUNT = range(6)
COLUMNS = 6
_START, _STOP = range(2)

PREFIX_BYTES = 9
TIME_AT, NUMBER_AT, STATUS_AT, CHANNELS_AT = 9, 13, 17, 20

GUARD = 4
"""A frame is trusted if this many steps on either side of it are regular."""
STEP_TOLERANCE = 0.4
SPAN_TOLERANCE = 0.6
"""In sample periods. The span catches a reader that slips a whole period by small steps."""


def frame_bytes(n_channels: int) -> int:
    return CHANNELS_AT + 3 * n_channels


def frame_prefix(n_channels: int) -> Bytes:
    """MessagePack for {"C": 200, "D": <binary of this length>."""
    return np.array([*b"\x82\xa1C\xcc\xc8\xa1D\xc4", frame_bytes(n_channels) - PREFIX_BYTES], np.uint8)


@kernel()
def scan(
    data: Bytes, prefix: Bytes, eeg_at: int, loopback_at: int, right_at: int, rows: Rows
) -> tuple[int, int]:
    """Fill `rows` with the frames in `data`. Returns how many, and how many bytes are finished with.

    There is no checksum, so a frame needs its prefix, the status word's marker and the next frame's prefix.
    `right_at` is 0 unless the right ear has a loop-back of its own, which is then added to the other.
    """
    size = PREFIX_BYTES + int(prefix[PREFIX_BYTES - 1])
    head, tail = _little_endian(prefix, 0, 8), _little_endian(prefix, 8, 1)
    at = n = 0
    while at + size + PREFIX_BYTES <= len(data):
        if not (
            _little_endian(data, at, 8) == head == _little_endian(data, at + size, 8)
            and _little_endian(data, at + 8, 1) == tail == _little_endian(data, at + size + 8, 1)
            and _little_endian(data, at + STATUS_AT, 1) >> 4 == 0xC
        ):
            at += 1
            continue
        rows[n, TIME_US] = _little_endian(data, at + TIME_AT, 4)
        rows[n, NUMBER] = _little_endian(data, at + NUMBER_AT, 4)
        rows[n, STATUS] = _signed_24(data, at + STATUS_AT)
        rows[n, EEG_COUNT] = _signed_24(data, at + eeg_at)
        right = _signed_24(data, at + right_at) if right_at else np.int64(0)
        rows[n, LOOPBACK_COUNT] = _signed_24(data, at + loopback_at) + right
        rows[n, RIGHT_COUNT] = right
        at += size
        n += 1
    return n, at


@kernel()
def _little_endian(data: Bytes, at: int, n_bytes: int) -> np.int64:
    """Unsigned indexes spare the test for negative ones, and let the compiler merge the loads."""
    value = np.int64(0)
    for i in range(n_bytes):
        value |= np.int64(data[np.uint64(at + i)]) << 8 * i
    return value


@kernel()
def _signed_24(data: Bytes, at: int) -> np.int64:
    return (
        np.int8(_little_endian(data, at, 1)) << 16
        | _little_endian(data, at + 1, 1) << 8
        | _little_endian(data, at + 2, 1)
    )


@kernel()
def trusted_runs(rows: Rows, period_us: float, lead_off_mask: int) -> NDArray[np.int64]:
    """(start, stop) of each run of trusted rows with one lead-off state. The outer GUARD rows are context."""
    runs = np.empty((len(rows), 2), np.int64)
    n_runs = n_regular = 0
    for last in range(1, len(rows)):
        step_us = np.int32(rows[last, TIME_US] - rows[last - 1, TIME_US])
        counted = np.int32(rows[last, NUMBER] - rows[last - 1, NUMBER]) == 1
        n_regular = n_regular + 1 if counted and abs(step_us - period_us) < STEP_TOLERANCE * period_us else 0
        if n_regular < 2 * GUARD:
            continue
        span_us = np.int32(rows[last, TIME_US] - rows[last - 2 * GUARD, TIME_US])
        if abs(span_us - 2 * GUARD * period_us) >= SPAN_TOLERANCE * period_us:
            continue
        i = last - GUARD
        same_leads = (rows[i, STATUS] & lead_off_mask == 0) == (rows[i - 1, STATUS] & lead_off_mask == 0)
        if not (n_runs and runs[n_runs - 1, _STOP] == i and same_leads):
            runs[n_runs, _START] = i
            n_runs += 1
        runs[n_runs - 1, _STOP] = i + 1
    return runs[:n_runs]
