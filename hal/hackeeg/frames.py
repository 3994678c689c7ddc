"""From bytes to frames, and from frames to the runs that can be trusted.

Both steps look only at a frame's neighbours, which is why chunking cannot change their answer.

A frame is MessagePack with no checksum, so a flipped bit inside a sample's value cannot be detected:

    offset  bytes        content
    0       8            82 A1 43 CC C8 A1 44 C4
    8       1            length of the rest: 0x23, or 0x1D and 0x17 for the 6- and 4-channel chips
    9       4            the Due's clock in µs, little-endian; it wraps every 71.6 minutes
    13      4            frames sent since `start`, little-endian
    17      3            status, big-endian: 1100, 8 positive lead-off bits, 8 negative ones, 4 GPIO levels
    20      3 a channel  two's complement, big-endian

A late read can tear a sample, so a gap takes in 4 to 7 frames on each side of the loss.
"""

import math

import numpy as np
from numpy.typing import NDArray

from wavefive_base.kernels import kernel

Bytes = NDArray[np.uint8]
Rows = NDArray[np.int32]
"""One frame a row. The two unsigned counters are kept as their bit patterns."""
TIME_US, NUMBER, STATUS, RIGHT_COUNT = range(4)
COLUMNS = 4
Counts = NDArray[np.int32]
"""The same frames' EEG and loop-back, laid out as a SampleBlock wants them."""
_START, _STOP = range(2)
_UNTRUSTED, _LEADS_ON, _LEAD_OFF = range(3)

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
    return np.frombuffer(b"\x82\xa1C\xcc\xc8\xa1D\xc4%c" % (frame_bytes(n_channels) - PREFIX_BYTES), np.uint8)


@kernel(_nrt=False)
def scan(
    data: Bytes, prefix: Bytes, eeg_at: int, loopback_at: int, right_at: int, rows: Rows, counts: Counts
) -> tuple[int, int]:
    """Fill `rows` and `counts` from `data`. Returns how many frames, and how many bytes are finished with.

    There is no checksum, so a frame needs its prefix, the status word's marker and the next frame's prefix.
    `right_at` is 0 unless the right ear has a loop-back of its own, which is then added to the other.
    """
    size = PREFIX_BYTES + int(prefix[PREFIX_BYTES - 1])
    at = n = int(np.int64(0))  # given a plain 0, numba would compile the helpers once more for it
    head, middle, tail = _little_endian(prefix, at), _little_endian(prefix, at + 4), prefix[8]
    while at + size + PREFIX_BYTES <= len(data):
        status = _signed_24(data, at + STATUS_AT)
        if not (
            _little_endian(data, at) == head == _little_endian(data, at + size)
            and _little_endian(data, at + 4) == middle == _little_endian(data, at + size + 4)
            and data[np.uint64(at + 8)] == tail == data[np.uint64(at + size + 8)]
            and status >> 20 & 0xF == 0xC
        ):
            at += 1
            continue
        time_us, number = _little_endian(data, at + TIME_AT), _little_endian(data, at + NUMBER_AT)
        eeg, loopback = _signed_24(data, at + eeg_at), _signed_24(data, at + loopback_at)
        right = _signed_24(data, at + right_at) if right_at else 0
        row = np.uint64(n)
        rows[row, TIME_US], rows[row, NUMBER], rows[row, STATUS] = time_us, number, status
        counts[row, 0], counts[row, 1], rows[row, RIGHT_COUNT] = eeg, loopback + right, right
        at += size
        n += 1
    return n, at


@kernel(_nrt=False)
def _little_endian(data: Bytes, at: int) -> int:
    """Four bytes. Unsigned indexes spare the test for negative ones, and let the compiler merge the loads."""
    value = 0
    for i in range(4):
        value |= int(data[np.uint64(at + i)]) << 8 * i
    return value


@kernel(_nrt=False)
def _signed_24(data: Bytes, at: int) -> int:
    """Big-endian. It reads one byte more, since four are a single load."""
    word = _little_endian(data, at)
    swapped = (word & 0xFF) << 24 | (word & 0xFF00) << 8 | word >> 8 & 0xFF00 | word >> 24
    return int(np.int32(swapped)) >> 8


def trusted_runs(rows: Rows, period_us: float, lead_off_mask: int) -> NDArray[np.int64]:
    """(start, stop) of each run of trusted rows with one lead-off state. The outer GUARD rows are context."""
    runs = np.empty((len(rows), 2), np.int64)
    return runs[: _find_runs(rows, period_us, lead_off_mask, runs)]


@kernel(_nrt=False)
def _find_runs(rows: Rows, period_us: float, lead_off_mask: int, runs: NDArray[np.int64]) -> int:
    # Stamps are whole microseconds, so the limits can be too. None of the four is itself allowed.
    short_step, long_step = (
        math.floor((1 - STEP_TOLERANCE) * period_us),
        math.ceil((1 + STEP_TOLERANCE) * period_us),
    )
    short_span = math.floor((2 * GUARD - SPAN_TOLERANCE) * period_us)
    long_span = math.ceil((2 * GUARD + SPAN_TOLERANCE) * period_us)
    n_runs = n_regular = 0
    state = _UNTRUSTED
    for last in range(1, len(rows)):
        row, i = rows[last], np.uint64(last - GUARD)
        step_us = np.int32(row[TIME_US] - rows[last - 1, TIME_US])
        counted = np.int32(row[NUMBER] - rows[last - 1, NUMBER]) == 1
        n_regular = n_regular + 1 if counted and short_step < step_us < long_step else 0
        before, state = state, _UNTRUSTED
        if n_regular >= 2 * GUARD:
            span_us = np.int32(row[TIME_US] - rows[np.uint64(last - 2 * GUARD), TIME_US])
            if short_span < span_us < long_span:
                state = _LEAD_OFF if rows[i, STATUS] & lead_off_mask else _LEADS_ON
        if state != before:
            if before != _UNTRUSTED:
                runs[n_runs - 1, _STOP] = i
            if state != _UNTRUSTED:
                runs[n_runs, _START], runs[n_runs, _STOP] = i, len(rows) - GUARD
                n_runs += 1
    return n_runs
