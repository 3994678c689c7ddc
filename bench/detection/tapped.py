"""A baby's slots as the box cuts them. A deaf ear's EEG is the same for any draws, so it gives many ears."""

from bench.detection.common import NEWBORN, deciding
from device.exam.chains import CHAINS
from device.exam.screening.screener import Screener
from device.exam.session import plan, screen
from device.recording.results import CHAIN, EARS
from dsp.evidence.detector import Detector, Sweeping
from dsp.stream.front import SlotBatch
from hal.sources import open_rig

PARTS = CHAINS[CHAIN].screener
POSITIONS = round(NEWBORN.stimulus.jitter_ms * 4) + 1


class _Tapped(Screener):
    """The box's screener, which keeps its slots and judges none."""

    def __init__(self, setup):
        super().__init__(setup, PARTS)
        self.cuts = []
        self._decider.take = lambda batch, *_: self.cuts.append(batch)


def slots_of(source: str, seconds: float, seed: int) -> list[SlotBatch]:
    with open_rig(source, seed=seed, fast=True, wire=False) as rig:
        screener = _Tapped(plan(rig, deciding(max_seconds=seconds), EARS, seed=seed))
        screen(rig, screener)
    return screener.cuts


def new_detector(n_ears: int) -> Detector:
    band_hz = NEWBORN.filter.highpass_hz, NEWBORN.filter.lowpass_hz
    sweeping = Sweeping(POSITIONS, 1000 / NEWBORN.stimulus.rate_hz, 16_000, band_hz)
    return Detector(sweeping, PARTS.decision.detector, n_ears=n_ears)
