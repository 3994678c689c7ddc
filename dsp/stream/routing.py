"""Measure how strongly each ear's stimulus shows in each loop-back channel.

The ears' draws are independent, so a least-squares fit of both stimulus trains tells them apart however
much they overlap. The fit is made in a few narrow bands with a free phase in each. So it also finds a leak
that is inverted, filtered or a little late, and it does not depend on the converter's filter.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.fft import rfft, rfftfreq

from dsp.stream.frames import FRAME_S, LOST, Frame, History
from dsp.stream.loopback import imprint
from dsp.stream.onsets import OWN, Slots
from dsp.stream.schedule import Schedule
from dsp.types import Flags, Floats

MEMORIES_S = np.array([0.3, 4.0, np.inf])
"""The first finds a gross fault at once, the second a slight one that begins late, the last any other."""
_WINDOW_S = 0.45
_N_BANDS, _LOWEST_HZ, _WIDEST_HZ = 5, 200.0, 1250.0
_SHARED_SLOTS = 2
"""A window fades in and out over a slot, so the next one takes its last slots again."""


@dataclass(frozen=True)
class Routing:
    """Arrays are (memories, ears, channels), in loop-back counts for a stimulus of half span 1.

    The channels are the sum alone, or left and right. Each figure comes with its standard error.
    """

    seconds: float
    """Of signal, since the last measurement."""
    height: Floats
    """At low frequencies, where all converters agree. For a stimulus that belongs in the channel."""
    height_error: Floats
    rms: Floats
    """Over the bands, less the noise. For a stimulus that should not be there."""
    rms_error: Floats

    @property
    def separate(self) -> bool:
        return self.height.shape[2] == 2


class RoutingMeter:
    """Give `take` every frame. Call `measure` whenever it is `due`, and sooner for an up-to-date figure."""

    _gram: np.ndarray
    """(memories, bands, rows, rows): the cross-spectra of the window's rows."""
    _freedom: Floats
    """How many independent values each band of each memory holds."""

    def __init__(self, schedule: Schedule, rate_hz: int) -> None:
        self._schedule, self._rate_hz = schedule, rate_hz
        self._imprint = imprint(schedule.waveform, schedule.sound_rate_hz, rate_hz)
        longest_s = 1.03 * (_WINDOW_S + FRAME_S + (_SHARED_SLOTS + 2) * schedule.slot_s)
        self._n_fft = _fast_length(round(longest_s * rate_hz))
        self._bins, self._weights, self._slopes = _bands(schedule, rate_hz, self._n_fft)
        self._length = self._n_fft + round((2 * FRAME_S + schedule.slot_s) * rate_hz)
        self._lost = History(self._length, np.bool_, True)
        self._recorded = [History(self._length, np.int32) for _ in range(2)]
        self._origins: list[float] = []
        self._found: list[bool] = []
        self._next_slot, self._period = 0, 0.0
        self._forget(n_channels=2)

    def take(self, frame: Frame, slots: Slots | None) -> None:
        if len(self._recorded) == 2 and not frame.separate:
            self._forget(n_channels=1)
        self._lost.extend(frame.marks == LOST)
        for column, history in enumerate(self._recorded, start=1):
            history.extend(frame.counts[:, column])
        if slots is None:
            return
        follows = (
            self._origins and abs(slots.origins[0] - self._origins[-1] - slots.period) < slots.period / 2
        )
        if not follows or slots.first_slot != self._next_slot:
            self._origins, self._found = [], []
        self._origins += slots.origins.tolist()
        self._found += np.isfinite(slots.gains[:, OWN, 0]).tolist()
        self._next_slot, self._period = slots.first_slot + len(slots.origins), slots.period

    @property
    def due(self) -> bool:
        return self._new_s >= _WINDOW_S

    def measure(self) -> Routing | None:
        """None if no whole slot has come since the last time."""
        if (seconds := self._new_s) <= 0:
            return None
        rows, n_samples = self._window()
        del self._origins[:-_SHARED_SLOTS], self._found[:-_SHARED_SLOTS]
        if not n_samples:
            return None
        spectra = rfft(rows, self._n_fft)[:, self._bins].astype(np.complex128)
        spectra = spectra.reshape(len(rows), _N_BANDS, -1).swapaxes(0, 1)
        kept = np.exp(-seconds / MEMORIES_S)[:, None, None, None]
        self._gram = kept * self._gram + spectra.conj() @ spectra.swapaxes(1, 2)
        self._freedom = kept * self._freedom + spectra.shape[2] * n_samples / self._n_fft
        return self._solve(seconds)

    @property
    def _new_s(self) -> float:
        return (len(self._origins) - _SHARED_SLOTS) * self._schedule.slot_s

    @property
    def _stretch(self) -> float:
        """The ADC's true rate over its nominal one."""
        return self._period / (self._schedule.slot_s * self._rate_hz)

    def _forget(self, n_channels: int) -> None:
        del self._recorded[n_channels:]
        self._gram = np.zeros((len(MEMORIES_S), _N_BANDS, 2 + n_channels, 2 + n_channels), np.complex128)
        self._freedom = np.zeros((len(MEMORIES_S), 1, 1, 1))

    def _window(self) -> tuple[np.ndarray, float]:
        """Rows: each ear's stimuli as they should be, then each channel. Also how many samples they weigh."""
        schedule, period, history_start = self._schedule, self._period, self._lost.first_sample
        origins = np.array([self._origins[0] - period, *self._origins, self._origins[-1] + period])
        middle = (schedule.n_positions - 1) / 2 * schedule.step_frames / schedule.slot_frames
        edges = np.rint(origins[1:] + (middle - 0.5) * period - history_start).astype(np.int64)
        edges = edges.clip(0, self._length)
        start, stop = edges[0], edges[-1]
        whole = np.r_[False, self._whole_slots(edges), False]
        fade = np.interp(np.arange(start, stop), edges, whole[:-1] & whole[1:]).astype(np.float32)
        if not fade.any():
            return fade, 0.0
        rows = np.empty((2 + len(self._recorded), stop - start), np.float32)
        rows[:2] = self._stimuli(origins - history_start - start, stop - start)
        for row, history in zip(rows[2:], self._recorded, strict=True):
            row[:] = history.values[start:stop] - history.values[start:stop].mean()
        if len(self._recorded) == 2:
            rows[2] -= rows[3]
        return rows * fade, float(fade @ fade)

    def _whole_slots(self, edges: np.ndarray) -> Flags:
        """Those with no gap, whose place is certain.

        A check stimulus may be missing or misshapen, which is what is to be measured, so the slots on
        either side of it vouch for its place.
        """
        found = np.array(self._found)
        around = np.r_[False, False, found, False, False]
        checks = self._schedule.are_checks(self._next_slot - len(found), len(found))
        n_lost = np.diff(np.searchsorted(np.flatnonzero(self._lost.values), edges))
        return (found | (checks & around[:-4] & around[4:])) & (n_lost == 0)

    def _stimuli(self, origins: Floats, n: int) -> Floats:
        """Both ears' stimuli in `n` samples. The `origins` run a slot past each end of the window."""
        schedule, table = self._schedule, self._imprint.table[0]
        positions, signs = schedule.draws(self._next_slot + 1 - len(origins), len(origins))
        lags = positions * (schedule.step_frames / schedule.slot_frames * self._period)
        starts = origins[:, None] + lags - self._imprint.anchor
        firsts, phases = np.divmod(-np.rint(starts * len(table)).astype(np.int64), len(table))
        margin = table.shape[1] + 2 * math.ceil(self._period)
        stimuli = np.zeros((2, n + 2 * margin))
        for slot, ear in np.argwhere(signs).tolist():
            place = stimuli[ear, margin - firsts[slot, ear] :][: table.shape[1]]
            place += signs[slot, ear] * table[phases[slot, ear], : len(place)]
        # A fast ADC clock stretches the stimulus, which raises its spectrum by as much.
        return stimuli[:, margin:-margin] * self._stretch

    def _solve(self, seconds: float) -> Routing:
        gram, shared = self._gram, self._gram[..., :2, 2:]
        inverse = np.linalg.inv(gram[..., :2, :2] + 1e-9 * np.eye(2))  # an ear may not have been played yet
        gains = inverse @ shared
        power = np.einsum("...ii->...i", gram[..., 2:, 2:]).real[..., None, :]
        residual = power - (shared.conj() * gains).real.sum(axis=2, keepdims=True)
        noise = np.maximum(residual / self._freedom, self._n_fft / 12)  # at least that of rounding to counts
        variance = np.einsum("...ii->...i", inverse).real[..., None] * noise
        squares = np.abs(gains) ** 2 - variance
        # Stretching also slides the stimulus's spectrum along the bands. Left in, a clock that is 1 % off
        # would move a height by 0.5 %, which is enough to hide a bridge in a summed loop-back.
        weights = (self._weights / self._stretch**self._slopes)[:, None, None]
        return Routing(
            seconds,
            height=(weights * np.sqrt(squares.clip(0))).sum(axis=1),
            height_error=np.sqrt((weights**2 * variance).sum(axis=1) / 2),
            rms=np.sqrt(squares.mean(axis=1).clip(0)),
            rms_error=np.sqrt(variance.mean(axis=1) / _N_BANDS),
        )


def _fast_length(n: int) -> int:
    """The least length from `n` on with no prime factor above 5."""
    return next(length for length in itertools.count(n) if 30**20 % length == 0)


def _bands(schedule: Schedule, rate_hz: int, n_fft: int) -> tuple[slice, Floats, Floats]:
    """The bins of the bands, at the low end of the stimulus, and the weights that make a height of them.

    Also the slope of the stimulus's spectrum in each band, on logarithmic axes.
    """
    spectrum = np.abs(rfft(schedule.waveform.samples, schedule.sound_rate_hz))  # a bin for each hertz
    strong_hz = np.flatnonzero(spectrum > 0.4 * spectrum.max())
    low_hz = max(_LOWEST_HZ, strong_hz[0])
    high_hz = min(low_hz + _WIDEST_HZ, strong_hz[-1], 0.45 * rate_hz)
    first, width = round(low_hz * n_fft / rate_hz), int((high_hz - low_hz) * n_fft / rate_hz / _N_BANDS)
    bins = slice(first, first + _N_BANDS * width)
    hz = (rfftfreq(n_fft)[bins] * rate_hz).reshape(_N_BANDS, -1)
    size, rise = (each[np.rint(hz).astype(np.int64)] for each in (spectrum, np.gradient(spectrum)))
    slopes = (hz * size * rise).sum(axis=1) / (size**2).sum(axis=1)
    weights = np.full(_N_BANDS, 1 / _N_BANDS)
    if high_hz > 4 * low_hz:
        # A converter's filter and an earphone's inductance both droop with the square of the frequency. A
        # line through the bands, read at zero, is free of both. A narrow stimulus cannot reach that far.
        squares = ((hz / rate_hz) ** 2).mean(axis=1)
        weights = np.linalg.pinv(np.c_[np.ones(_N_BANDS), squares])[0]
    return bins, weights, slopes
