"""A frame of ADC counts in; pieces of filtered EEG, two stimulus cycles long, out."""

from dataclasses import dataclass, field

import numpy as np

from dsp.denoise.steady_state import EPOCH_CYCLES, SteadyStateFilter, cut_epoch
from dsp.steady_state.tone import CycleClock, ToneFinder, ToneMeasurement
from dsp.stream.conditioning import EEG_RATE_HZ, Conditioner, Conditioning, SpoiltShares
from dsp.stream.frames import FRAME_S, LOST, Frame, History
from dsp.types import Floats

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

    def __init__(
        self,
        settings: Conditioning,
        modulation_hz: float,
        carrier_hz: float,
        reject_uv: float,
        delay_ms: float,
    ) -> None:
        self._rate_hz = rate_hz = settings.rate_hz
        self._reject_uv = reject_uv
        self.conditioner = Conditioner(settings, unity_hz=modulation_hz)
        self._stride = self.conditioner.stride
        self.frame_samples = size = round(FRAME_S * rate_hz)
        self._bands = SteadyStateFilter(EEG_RATE_HZ, modulation_hz)
        self._finder = ToneFinder(modulation_hz, carrier_hz, rate_hz, 2 * size)
        self.clock = CycleClock(rate_hz / modulation_hz)
        self._raw_eeg, self._loopback = History(2 * size, size), History(2 * size, size)
        self._lost = History(2 * size, size, np.bool_, True)
        self._wide, self._filtered = (
            History(5 * size // self._stride, size // self._stride) for _ in range(2)
        )
        self._faulty, self._loud = History(5 * size, size, np.bool_, True), History(5 * size, size, np.bool_)
        self._echo = round(_GLITCH_ECHO_S * rate_hz)
        self._delay = delay_ms / 1000 * rate_hz
        self._end = 0
        self._trusted_from = self._next_start = 0.0

    def take(self, frame: Frame, right_weight: float = 1.0) -> tuple[ToneMeasurement | None, SpoiltShares]:
        raw = frame.counts[:, 0]
        eeg_uv, faults = self.conditioner.filter(frame, raw)
        if faults is None:
            faults = np.zeros((len(SpoiltShares()), len(raw)), np.bool_)
        faulty = np.logical_or.reduce(faults)
        eeg_uv = self.conditioner.cancel_mains(eeg_uv, faulty, self.clock.ratio)
        self._wide.extend(eeg_uv)
        self._filtered.extend(self._bands.process(eeg_uv))
        self._faulty.extend(faulty)
        self._loud.extend(np.repeat(np.abs(eeg_uv) > self._reject_uv, self._stride))
        self._raw_eeg.extend(raw)
        self._loopback.extend(frame.loopback(right_weight))
        self._lost.extend(frame.marks == LOST)
        self._end = frame.first_sample + len(raw)
        # With its echo, any fault spoils about a frame's worth of pieces.
        spoilt = SpoiltShares(*(float(fault.any()) for fault in faults))
        return self._finder.find(self._loopback.values, self._lost.values), spoilt

    def tone_in_eeg(self) -> ToneMeasurement | None:
        return self._finder.find(self._raw_eeg.values, self._lost.values)

    def cut(self, tone: ToneMeasurement | None) -> Pieces:
        """The pieces that end by the middle of the stretch measured. None means no trustworthy tone."""
        origin = self._loopback.first_sample
        if tone is None or not self.clock.follow(origin + tone.trough, tone.clock_ratio):
            self._trusted_from = self._end + _SETTLE_S * self._rate_hz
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
        first = max(int(start) - self._echo - marks.first_sample, 0)
        return bool(marks.values[first : int(stop) + 1 - marks.first_sample].any())
