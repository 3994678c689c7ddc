"""A frame of ADC counts in; pieces of filtered EEG, two stimulus cycles long, out."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from device.exam.steady_state.tone import CycleClock, ToneFinder, ToneMeasurement
from device.recording.results import Setup
from dsp.denoise.steady_state import EPOCH_CYCLES, SteadyStateFilter, cut_epoch
from dsp.stream.bandpass import BandPass
from dsp.stream.frames import GOOD, LEAD_OFF, LOST, Frame, History
from dsp.stream.front import FRAME_S, SpoiltShares
from dsp.stream.mains import MainsCanceller
from dsp.types import Floats
from hal.interface import EEG, LOOPBACK

_EEG_RATE_HZ = 8000
_FLAT_UV = 0.05
_GLITCH_ECHO_S = 0.08
"""The narrow bands show a glitch about this much later."""
_SETTLE_S = 0.4
"""After the tone starts or slips, they hold the old phase for so long."""


@dataclass
class Pieces:
    clean: list[tuple[Floats, float]] = field(default_factory=list)
    """Each in µV, with the variance of the EEG under it before the narrow bands."""
    rejected: int = 0
    dropped: int = 0


class SteadyFront:
    """For each frame call `take`, then `cut` with the judgement of what `take` saw."""

    def __init__(self, setup: Setup) -> None:
        stimulus, filters, rate_hz = setup.protocol.stimulus, setup.protocol.filter, setup.amplifier.rate_hz
        self._amplifier = setup.amplifier
        self._reject_uv = filters.reject_uv
        self._stride = rate_hz // _EEG_RATE_HZ
        self.frame_samples = size = round(FRAME_S * rate_hz)
        self._bandpass = BandPass(rate_hz, filters.highpass_hz, filters.lowpass_hz, self._stride)
        self._gain = float(abs(self._bandpass.response(np.array([stimulus.rate_hz]))[0]))
        self.mains = MainsCanceller(_EEG_RATE_HZ) if filters.cancel_mains else None
        self._bands = SteadyStateFilter(_EEG_RATE_HZ, stimulus.rate_hz)
        self._finder = ToneFinder(stimulus.rate_hz, stimulus.carrier_hz, rate_hz, 2 * size)
        self.clock = CycleClock(rate_hz / stimulus.rate_hz)
        self._raw_eeg, self._loopback = History(2 * size), History(2 * size)
        self._lost = History(2 * size, np.bool_, True)
        self._wide, self._filtered = History(5 * size // self._stride), History(5 * size // self._stride)
        self._faulty, self._loud = History(5 * size, np.bool_, True), History(5 * size, np.bool_)
        self._echo = round(_GLITCH_ECHO_S * rate_hz)
        self._delay = setup.calibration.delay_ms / 1000 * rate_hz
        self._end = 0
        self._trusted_from = self._next_start = 0.0

    def take(self, frame: Frame) -> tuple[ToneMeasurement | None, SpoiltShares]:
        raw = frame.counts[:, EEG].astype(np.float64)
        eeg_uv = self._bandpass.process(raw) * (self._amplifier.eeg_uv_per_count / self._gain)
        clipped = (np.abs(raw) >= self._amplifier.clip_counts) & (frame.marks == GOOD)
        flat = not (frame.marked or clipped.any()) and eeg_uv.std() < _FLAT_UV
        lost, lead_off = frame.marks == LOST, frame.marks == LEAD_OFF
        faulty = lost | lead_off | clipped | flat
        if self.mains:
            self.mains.rate_hz = _EEG_RATE_HZ * self.clock.ratio
            eeg_uv = self.mains.process(eeg_uv, faulty[:: self._stride].copy())
        self._wide.extend(eeg_uv)
        self._filtered.extend(self._bands.process(eeg_uv))
        self._faulty.extend(faulty)
        self._loud.extend(np.repeat(np.abs(eeg_uv) > self._reject_uv, self._stride))
        self._raw_eeg.extend(raw)
        self._loopback.extend(frame.counts[:, LOOPBACK])
        self._lost.extend(lost)
        self._end = frame.first_sample + len(raw)
        # With its echo, any fault spoils about a frame's worth of pieces.
        trouble = SpoiltShares(float(lost.any()), float(lead_off.any()), float(clipped.any()), float(flat))
        return self._finder.find(self._loopback.values, self._lost.values), trouble

    def tone_in_eeg(self) -> ToneMeasurement | None:
        return self._finder.find(self._raw_eeg.values, self._lost.values)

    def cut(self, sighting: ToneMeasurement | None) -> Pieces:
        """The pieces that end by the middle of the stretch sighted. None means no trustworthy tone."""
        origin = self._loopback.first_sample
        if sighting is None or not self.clock.follow(origin + sighting.trough, sighting.clock_ratio):
            self._trusted_from = self._end + _SETTLE_S * self._amplifier.rate_hz
        pieces = Pieces()
        period = self.clock.period
        while True:
            start = self.clock.nearest(self._next_start - self._delay) + self._delay
            stop = start + EPOCH_CYCLES * period
            if stop > self._end - self.frame_samples:
                return pieces
            self._next_start = stop
            if start < self._trusted_from or self._touches(self._faulty, start, stop):
                pieces.dropped += 1
            elif self._touches(self._loud, start, stop):
                pieces.rejected += 1
            else:
                pieces.clean.append(self._piece(start, period))

    def _piece(self, start: float, period: float) -> tuple[Floats, float]:
        at, cycle = start / self._stride - self._filtered.first_sample, period / self._stride
        wide_uv = self._wide.values[int(at - self._echo / self._stride) : int(at + EPOCH_CYCLES * cycle)]
        return cut_epoch(self._filtered.values, at, cycle), float(wide_uv.var())

    def _touches(self, marks: History, start: float, stop: float) -> bool:
        values: NDArray[np.bool_] = marks.values
        first = max(int(start) - self._echo - marks.first_sample, 0)
        return bool(values[first : int(stop) + 1 - marks.first_sample].any())
