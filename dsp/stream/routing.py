"""Measure how strongly each ear's stimulus shows in each loop-back channel.

The ears' draws are independent, so a least-squares fit of both stimulus trains tells them apart however
much they overlap. The fit is made in a few narrow bands with a free phase in each. So it also finds a leak
that is inverted, filtered or a little late, and it does not depend on the converter's filter.
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.fft import rfft, rfftfreq
from numpy.typing import NDArray

from dsp.loops import loops
from dsp.stimulus import Waveform
from dsp.stream.frames import FRAME_S, FlagHistory, Frame, History
from dsp.stream.loopback import imprint
from dsp.stream.low_spectra import LowSpectra
from dsp.stream.onsets import OWN, Slots
from dsp.stream.schedule import Schedule
from dsp.types import Flags, Floats, Ints

MEMORIES_S = np.array([0.3, 4.0, np.inf])
"""The first finds a gross fault at once, the second a slight one that begins late, the last any other."""
_WINDOW_S = 0.45
_N_BANDS, _LOWEST_HZ, _WIDEST_HZ = 5, 200.0, 1250.0
_SHARED_SLOTS = 2
"""A window fades in and out over a slot, so the next one takes its last slots again."""
_HEIGHT, _HEIGHT_ERROR, _RMS, _RMS_ERROR = range(4)

Rows = NDArray[np.float32]
"""A window: each ear's stimuli as they should be, then each channel. A summed loop-back leaves one empty."""


@dataclass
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
    """(memories, bands, rows, rows): the cross-spectra of the window's rows, on and above the diagonal."""
    _freedom: Floats
    """How many independent values each band of each memory holds."""

    def __init__(self, schedule: Schedule, rate_hz: int) -> None:
        self._schedule, self._rate_hz = schedule, rate_hz
        self._imprint = imprint(schedule.waveform, schedule.sound_rate_hz, rate_hz)
        longest_s = 1.03 * (_WINDOW_S + FRAME_S + (_SHARED_SLOTS + 2) * schedule.slot_s)
        n_fft = _fast_length(round(longest_s * rate_hz))
        self._bins, self._weights, self._slopes = _bands(
            schedule.waveform, schedule.sound_rate_hz, rate_hz, n_fft
        )
        self._rows: Rows = np.zeros((4, n_fft), np.float32)
        self._spectra = LowSpectra(n_fft, int(self._bins[-1]))
        self._length = n_fft + round((2 * FRAME_S + schedule.slot_s) * rate_hz)
        self._frame_samples = round(FRAME_S * rate_hz)
        self._lost = FlagHistory(self._length, self._frame_samples)
        self._summed = History(self._length, self._frame_samples, np.int32)
        self._origins: list[float] = []
        self._found: list[bool] = []
        self._next_slot, self._period = 0, 0.0
        self._forget(n_channels=2)

    def take(self, frame: Frame, slots: Slots | None) -> None:
        if self._n_channels == 2 and not frame.separate:
            self._forget(n_channels=1)
        self._lost.mark(frame.lost)
        self._summed.extend(frame.counts[:, 1])
        if self._n_channels == 2:
            self._right.extend(frame.counts[:, 2])
        if slots is None:
            return
        origins = slots.origins.tolist()
        follows = self._origins and abs(origins[0] - self._origins[-1] - slots.period) < slots.period / 2
        if not follows or slots.first_slot != self._next_slot:
            self._origins, self._found = [], []
        self._origins += origins
        self._found += map(math.isfinite, slots.gains[:, OWN, 0].tolist())
        self._next_slot, self._period = slots.first_slot + len(origins), slots.period

    @property
    def due(self) -> bool:
        return self._new_s >= _WINDOW_S

    def measure(self) -> Routing | None:
        """None if no whole slot has come since the last time."""
        if (seconds := self._new_s) <= 0:
            return None
        n_samples = self._fill_window()
        del self._origins[:-_SHARED_SLOTS], self._found[:-_SHARED_SLOTS]
        if not n_samples:
            return None
        spectra = self._spectra.transform(self._rows, 2 + self._n_channels)
        n_fft, figures = self._rows.shape[1], np.zeros((4, len(MEMORIES_S), 2, self._n_channels))
        _accumulate(spectra, self._bins, n_samples / n_fft, seconds, self._gram, self._freedom)
        _solve(self._gram, self._freedom, self._weights, self._slopes, self._stretch, n_fft, figures)
        return Routing(seconds, figures[_HEIGHT], figures[_HEIGHT_ERROR], figures[_RMS], figures[_RMS_ERROR])

    @property
    def _new_s(self) -> float:
        return (len(self._origins) - _SHARED_SLOTS) * self._schedule.slot_s

    @property
    def _stretch(self) -> float:
        """The ADC's true rate over its nominal one."""
        return self._period / (self._schedule.slot_s * self._rate_hz)

    def _forget(self, n_channels: int) -> None:
        self._n_channels = n_channels
        self._right = History(self._length, self._frame_samples, np.int32)
        self._gram = np.zeros((len(MEMORIES_S), _N_BANDS, 2 + n_channels, 2 + n_channels), np.complex128)
        self._freedom = np.zeros(len(MEMORIES_S))

    def _fill_window(self) -> float:
        """Returns how many samples the window weighs."""
        schedule, period = self._schedule, self._period
        step = schedule.step_frames / schedule.slot_frames * period
        # A slot more at each end, whose stimuli may reach into the window.
        origins = np.array([self._origins[0] - period, *self._origins, self._origins[-1] + period])
        to_edge = ((schedule.n_positions - 1) * step - period) / 2 - self._lost.first_sample
        edges = np.rint(origins[1:] + to_edge).astype(np.int64)
        start, stop = edges.item(0), edges.item(-1)
        if start < 0 or stop > min(self._length, start + self._rows.shape[1]):  # it was left for too long
            edges = edges.clip(0, min(self._length, max(start, 0) + self._rows.shape[1]))
            start, stop = edges.item(0), edges.item(-1)
        positions, signs = schedule.draws(self._next_slot + 1 - len(origins), len(origins))
        origins -= self._lost.first_sample + start + self._imprint.anchor
        rows, table = self._rows, self._imprint.table[0]
        rows[:2] = rows[2:, stop - start :] = 0
        # A fast ADC clock stretches the stimulus, which raises its spectrum by as much.
        _draw_stimuli(table, self._stretch, origins, positions, step, signs, stop - start, rows)
        return _fade(self._summed.values, self._right.values, edges, self._whole_slots(edges), rows)

    def _whole_slots(self, edges: Ints) -> Flags:
        """Those with no gap, whose place is certain.

        A check stimulus may be missing or misshapen, which is what is to be measured, so the slots on
        either side of it vouch for its place.
        """
        found = np.array(self._found)
        if self._lost.clear and all(self._found):
            return found
        around = np.array([False, False, *self._found, False, False])
        checks = self._schedule.are_checks(self._next_slot - len(found), len(found))
        n_lost = np.diff(np.searchsorted(np.flatnonzero(self._lost.values), edges))
        return (found | (checks & around[:-4] & around[4:])) & (n_lost == 0)


@loops
def _draw_stimuli(
    table: Floats, size: float, origins: Floats, positions: Ints, step: float, signs: Ints, n: int, rows: Rows
) -> None:
    """Add each ear's stimuli to the first `n` samples of its row. Positions are `step` samples apart."""
    n_phases, length = table.shape
    for slot in range(len(origins)):
        for ear in range(2):
            before = -round((origins[slot] + positions[slot, ear] * step) * n_phases)
            first, shape, scale = -(before // n_phases), table[before % n_phases], size * signs[slot, ear]
            for t in range(max(-first, 0), min(n - first, length)):
                rows[ear, np.uint64(first + t)] += scale * shape[np.uint64(t)]


@loops
def _fade(
    summed: NDArray[np.int32], right: NDArray[np.int32], edges: Ints, whole: Flags, rows: Rows
) -> float:
    """Put in the channels, less their means, and fade all rows to zero wherever a slot is not whole.

    The slots lie between the `edges`. Returns the sum of the fade's squares.
    """
    start, stop = edges[0], edges[len(whole)]
    if stop <= start:
        return 0.0
    summed_total = right_total = 0
    for t in range(start, stop):
        summed_total += summed[np.uint64(t)]
        right_total += right[np.uint64(t)]
    left_mean, right_mean = (summed_total - right_total) / (stop - start), right_total / (stop - start)
    weight = after = 0.0
    for slot in range(len(whole)):
        before, after = after, 1.0 if slot + 1 < len(whole) and whole[slot] and whole[slot + 1] else 0.0
        n = edges[slot + 1] - edges[slot]
        slope = (after - before) / max(n, 1)
        first, to = np.uint64(edges[slot]), np.uint64(edges[slot] - start)
        for t in range(np.uint64(n)):
            fade = np.float32(before + slope * np.int32(t))
            rows[0, to + t] *= fade
            rows[1, to + t] *= fade
            rows[2, to + t] = fade * np.float32(summed[first + t] - right[first + t] - left_mean)
            rows[3, to + t] = fade * np.float32(right[first + t] - right_mean)
            weight += float(fade * fade)
    return weight


@loops
def _accumulate(
    spectra: NDArray[np.complex64],
    bins: Ints,
    share: float,
    seconds: float,
    gram: np.ndarray,
    freedom: Floats,
) -> None:
    """Let each memory fade for `seconds`, and add the cross-spectra of the bands between the `bins`.

    The window weighs this `share` of the transform's length.
    """
    for memory in range(len(gram)):
        kept = math.exp(-seconds / MEMORIES_S[memory])
        freedom[memory] = kept * freedom[memory] + (bins[1] - bins[0]) * share
        for band in range(_N_BANDS):
            for b in range(gram.shape[2]):
                for a in range(b + 1):
                    gram[memory, band, a, b] *= kept
    for band in range(_N_BANDS):
        for b in range(gram.shape[2]):
            for a in range(b + 1):
                real = imag = 0.0
                for k in range(bins[band], bins[band + 1]):
                    x, y = spectra[a, np.uint64(k)], spectra[b, np.uint64(k)]
                    x_real, x_imag = np.float64(x.real), np.float64(x.imag)
                    real += x_real * y.real + x_imag * y.imag
                    imag += x_real * y.imag - x_imag * y.real
                for memory in range(len(gram)):
                    gram[memory, band, a, b] += complex(real, imag)


@loops
def _solve(
    gram: np.ndarray,
    freedom: Floats,
    weights: Floats,
    slopes: Floats,
    stretch: float,
    n_fft: int,
    figures: Floats,
) -> None:
    """Fit both ears' stimuli to each channel in each band, and add up the bands in `figures`."""
    ridge = 1e-9 / (n_fft * n_fft)  # an ear may not have been played yet
    least_noise = 1 / (12 * n_fft)  # that of rounding to counts
    for memory in range(len(gram)):
        for band in range(_N_BANDS):
            # Stretching also slides the stimulus's spectrum along the bands. Left in, a clock that is 1 % off
            # would move a height by 0.5 %, which is enough to hide a bridge in a summed loop-back.
            g, weight = gram[memory, band], weights[band] / stretch ** slopes[band]
            ll, rr, lr = g[0, 0].real + ridge, g[1, 1].real + ridge, g[0, 1]
            inverse = 1 / (ll * rr - (lr * lr.conjugate()).real)
            for channel in range(len(g) - 2):
                lx, rx = g[0, 2 + channel], g[1, 2 + channel]
                left, right = (rr * lx - lr * rx) * inverse, (ll * rx - lr.conjugate() * lx) * inverse
                residual = (g[2 + channel, 2 + channel] - lx.conjugate() * left - rx.conjugate() * right).real
                noise = max(residual / freedom[memory], least_noise)
                for ear in range(2):
                    gain, variance = right if ear else left, (ll if ear else rr) * inverse * noise
                    square = (gain * gain.conjugate()).real - variance
                    figures[_HEIGHT, memory, ear, channel] += weight * math.sqrt(max(square, 0.0))
                    figures[_HEIGHT_ERROR, memory, ear, channel] += weight * weight * variance / 2
                    figures[_RMS, memory, ear, channel] += square / _N_BANDS
                    figures[_RMS_ERROR, memory, ear, channel] += variance / (_N_BANDS * _N_BANDS)
        for figure in range(_HEIGHT_ERROR, len(figures)):  # these were added up as squares
            for channel in range(figures.shape[3]):
                for ear in range(2):
                    square = figures[figure, memory, ear, channel]
                    figures[figure, memory, ear, channel] = math.sqrt(max(square, 0.0))


def _fast_length(n: int) -> int:
    """The least length from `n` on with no prime factor above 5."""
    return next(length for length in itertools.count(n) if 30**20 % length == 0)


@lru_cache(maxsize=4)
def _bands(waveform: Waveform, sound_rate_hz: int, rate_hz: int, n_fft: int) -> tuple[Ints, Floats, Floats]:
    """The bins between the bands, at the low end of the stimulus, and the weights that make a height of them.

    Also the slope of the stimulus's spectrum in each band, on logarithmic axes.
    """
    spectrum = np.abs(rfft(waveform.samples, sound_rate_hz))  # a bin for each hertz
    strong_hz = np.flatnonzero(spectrum > 0.4 * spectrum.max())
    # At 8 kHz all that is strong in the highest chirp is out of reach, so its weaker low end has to do.
    low_hz = min(max(_LOWEST_HZ, strong_hz[0]), 0.45 * rate_hz - _WIDEST_HZ)
    high_hz = min(low_hz + _WIDEST_HZ, strong_hz[-1])
    first, width = round(low_hz * n_fft / rate_hz), int((high_hz - low_hz) * n_fft / rate_hz / _N_BANDS)
    bins = first + width * np.arange(_N_BANDS + 1)
    hz = (rfftfreq(n_fft)[first : bins[-1]] * rate_hz).reshape(_N_BANDS, -1)
    size, rise = (each[np.rint(hz).astype(np.int64)] for each in (spectrum, np.gradient(spectrum)))
    slopes = (hz * size * rise).sum(axis=1) / (size**2).sum(axis=1)
    weights = np.full(_N_BANDS, 1 / _N_BANDS)
    if high_hz > 4 * low_hz:
        # A converter's filter and an earphone's inductance both droop with the square of the frequency. A
        # line through the bands, read at zero, is free of both. A narrow stimulus cannot reach that far.
        squares = ((hz / rate_hz) ** 2).mean(axis=1)
        weights = np.linalg.pinv(np.c_[np.ones(_N_BANDS), squares])[0]
    return bins, weights, slopes
