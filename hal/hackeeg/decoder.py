"""Bytes in, sample blocks and gaps out, with no I/O.

The board numbers the frames that it sends, not the conversions, so when the host stalls only the timestamps
show the loss. They are taken by the Due, on its own clock, some time after each conversion. The decoder
therefore counts frames while they come regularly, and uses time only to measure the breaks in between.

`feed` works in three steps. `frames.scan` finds the frames in the bytes. `frames.trusted_runs` keeps those
whose neighbours on both sides came on time. `_place` gives each such run its first sample number: the next
one if the run continues the last, and otherwise the one that `_bridge` works out from the length of the
break. A wrong number would shift every later sweep against its stimulus, so doubtful frames become a gap.

A break's length is exact while the stamps are less than about a quarter of a period late. A long gap just
after the start, before the period is known well, can be a few samples out; the loop-back corrects that.
"""

import numpy as np

from hal.hackeeg import frames
from hal.hackeeg.frames import GUARD, NUMBER, RIGHT_COUNT, STATUS, TIME_US, Rows
from hal.interface import Event, Gap, SampleBlock

SETTLING_FRAMES = 16
"""Frames before sample 0. The first is off the grid, and the chip's filter is still settling."""
FIT_FRAMES = 1 << 15
"""The fitted period forgets half its past after this many frames, to follow a warming oscillator."""


class Decoder:
    """One stream, from `start` and `rdatac`. Channels count from 1. It holds back the last 5 frames.

    With `right`, that channel is the right ear's loop-back and `loopback` is the left's.
    """

    def __init__(
        self, rate_hz: int, n_channels: int = 8, eeg: int = 1, loopback: int = 2, right: int | None = None
    ) -> None:
        self.frame_bytes = frames.frame_bytes(n_channels)
        self.n_frames = 0
        """Well-formed frames so far, trusted or not."""
        eeg_at, loopback_at, right_at = (
            frames.CHANNELS_AT + 3 * (channel - 1) if channel else 0 for channel in (eeg, loopback, right)
        )
        self._layout = frames.frame_prefix(n_channels), eeg_at, loopback_at, right_at
        # The status word has a lead-off bit for each input: positive from bit 12, negative from bit 4.
        self._lead_off_mask = 0x1010 << (eeg - 1)
        self._nominal_us = 1e6 / rate_hz
        self._bytes = b""
        self._rows: Rows = np.empty((0, frames.COLUMNS), np.int32)
        self._counts: frames.Counts = np.empty((0, 2), np.int32)
        self._next_sample = 0
        # The last trusted frame: its place among the frames, its sample number, and its neighbours.
        self._last_frame = self._last_sample = 0
        self._last_window: Rows | None = None
        # The period is fitted to unbroken stretches alone, so that a misjudged gap cannot spoil it.
        self._stretch_sample, self._stretch_us = 0, 0.0
        self._fit_us, self._fit_frames = self._nominal_us, 1.0
        self.feed(b"")  # compiles the kernels

    @property
    def rate_hz(self) -> float:
        """The ADC's rate on the Due's clock, over the last few seconds."""
        elapsed_us, n_frames = self._fit_us, self._fit_frames
        if self._last_window is not None:
            elapsed_us += _unwrap(self._grid_us(self._last_window) - self._stretch_us)
            n_frames += self._last_sample - self._stretch_sample
        return 1e6 * n_frames / elapsed_us

    def feed(self, *pieces: bytes) -> list[Event]:
        data, n_kept = b"".join((self._bytes, *pieces)), len(self._rows)
        most = n_kept + len(data) // self.frame_bytes
        rows, counts = np.empty((most, frames.COLUMNS), np.int32), np.empty((most, 2), np.int32)
        rows[:n_kept], counts[:n_kept] = self._rows, self._counts
        prefix, eeg_at, loopback_at, right_at = self._layout
        n_new, n_used = frames.scan(
            np.frombuffer(data, np.uint8),
            prefix,
            eeg_at,
            loopback_at,
            right_at,
            rows[n_kept:],
            counts[n_kept:],
        )
        rows = rows[: n_kept + n_new]
        first_frame = self.n_frames - n_kept
        self.n_frames += n_new
        self._bytes, self._rows = data[n_used:], rows[-2 * GUARD :]
        self._counts = counts[len(rows) - len(self._rows) : len(rows)]
        events: list[Event] = []
        for start, stop in frames.trusted_runs(rows, self._nominal_us, self._lead_off_mask).tolist():
            sample = self._place(rows[start - GUARD : stop + GUARD], first_frame + start)
            if sample < 0:  # the settling frames are dropped
                start, sample = start - sample, 0
                if start >= stop:
                    continue
            if sample > self._next_sample:
                events.append(Gap(self._next_sample, sample - self._next_sample))
            lead_off = rows.item(start, STATUS) & self._lead_off_mask != 0
            right = rows[start:stop, RIGHT_COUNT].copy() if right_at else None
            events.append(SampleBlock(sample, counts[start:stop], lead_off, right))
            self._next_sample = sample + stop - start
        return events

    def _place(self, run: Rows, frame: int) -> int:
        """The sample number at which a trusted run begins. `run` has GUARD more rows at each end."""
        n = len(run) - 2 * GUARD
        if self._last_window is not None and frame == self._last_frame + 1:
            sample = self._last_sample + 1
        else:
            sample = self._bridge(run[: 2 * GUARD + 1], frame)
            self._stretch_sample, self._stretch_us = sample, self._grid_us(run[: 2 * GUARD + 1])
        # A long stretch is cut every FIT_FRAMES, and each cut halves the weight of the fit so far.
        while (i := self._stretch_sample + FIT_FRAMES - sample) < n:
            self._fit_us, self._fit_frames = self._fit_us / 2, self._fit_frames / 2
            self._end_stretch(sample + i, self._grid_us(run[i : i + 2 * GUARD + 1]))
        self._last_frame, self._last_sample = frame + n - 1, sample + n - 1
        self._last_window = run[-2 * GUARD - 1 :]
        return sample

    def _bridge(self, window: Rows, frame: int) -> int:
        """The sample number of the first trusted frame after a break."""
        number = int(window[GUARD, NUMBER])
        if self._last_window is None:
            return number - SETTLING_FRAMES
        before_us = self._grid_us(self._last_window)
        self._end_stretch(self._last_sample, before_us)
        by_time = round(_unwrap(self._grid_us(window) - before_us) * self.rate_hz / 1e6)
        by_counter = round(_unwrap(number - int(self._last_window[GUARD, NUMBER])))
        if by_counter <= 0:  # the board started again, so its clock may have too
            return self._last_sample + frame - self._last_frame
        # The counter misses what the board never sent, so time may show more. A break loses at least one.
        return self._last_sample + max(by_time, by_counter, 2)

    def _end_stretch(self, sample: int, grid_us: float) -> None:
        self._fit_us += _unwrap(grid_us - self._stretch_us)
        self._fit_frames += sample - self._stretch_sample
        self._stretch_sample, self._stretch_us = sample, grid_us

    def _grid_us(self, window: Rows) -> float:
        """When the middle frame was converted. Stamps are only ever late, so the earliest tells most."""
        stamps_us = window[:, TIME_US].tolist()
        middle_us = stamps_us[GUARD]
        return middle_us + min(
            _unwrap(stamp_us - middle_us) - (i - GUARD) * self._nominal_us
            for i, stamp_us in enumerate(stamps_us)
        )


def _unwrap(difference: float) -> float:
    """The difference of two readings of a 32-bit counter."""
    return (difference + 2**31) % 2**32 - 2**31
