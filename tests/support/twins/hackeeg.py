"""The kernels of hal.hackeeg in plain NumPy, as their oracles."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from hal.hackeeg.frames import (
    GUARD,
    NUMBER,
    PREFIX_BYTES,
    RIGHT_COUNT,
    SPAN_TOLERANCE,
    STATUS,
    STATUS_AT,
    STEP_TOLERANCE,
    TIME_AT,
    TIME_US,
    Bytes,
    Counts,
    Rows,
)


def trusted_runs_twin(rows: Rows, period_us: float, lead_off_mask: int) -> NDArray[np.int64]:
    if len(rows) <= 2 * GUARD:
        return np.empty((0, 2), np.int64)
    time_us = rows[:, TIME_US]
    on_time = abs(np.diff(time_us) - period_us) < STEP_TOLERANCE * period_us
    regular = on_time & (np.diff(rows[:, NUMBER]) == 1)
    span_us = time_us[2 * GUARD :] - time_us[: -2 * GUARD]
    trusted = sliding_window_view(regular, 2 * GUARD).all(axis=1)
    trusted &= abs(span_us - 2 * GUARD * period_us) < SPAN_TOLERANCE * period_us
    state = np.pad(trusted * (1 + (rows[GUARD:-GUARD, STATUS] & lead_off_mask != 0)), GUARD)
    edges = np.flatnonzero(np.diff(state)) + 1
    return np.column_stack([edges[:-1], edges[1:]])[state[edges[:-1]] != 0]


def scan_twin(
    data: Bytes, prefix: Bytes, eeg_at: int, loopback_at: int, right_at: int, rows: Rows, counts: Counts
) -> tuple[int, int]:
    size = PREFIX_BYTES + int(prefix[-1])
    if len(data) < size + PREFIX_BYTES:
        return 0, 0
    windows = sliding_window_view(data, size + PREFIX_BYTES)
    framed = (windows[:, :PREFIX_BYTES] == prefix).all(axis=1) & (windows[:, size:] == prefix).all(axis=1)
    starts, end = [], 0
    for start in np.flatnonzero(framed & (windows[:, STATUS_AT] >> 4 == 0xC)).tolist():
        if start >= end:
            starts.append(start)
            end = start + size
    frames, found = windows[starts], rows[: len(starts)]
    found[:, [TIME_US, NUMBER]] = frames[:, TIME_AT:STATUS_AT].copy().view("<i4")
    status, eeg, loopback, right = (
        frames[:, at : at + 4].copy().view(">i4")[:, 0] >> 8 if at else 0
        for at in (STATUS_AT, eeg_at, loopback_at, right_at)
    )
    found[:, STATUS], found[:, RIGHT_COUNT] = status, right
    counts[: len(starts)] = np.column_stack([eeg, loopback + right])
    return len(starts), max(end, len(windows))
