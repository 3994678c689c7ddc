"""A recording's EEG, cut into slots by the front end that first cut it, and parted from its draws."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from device.exam.chains import chain_numbered
from device.exam.screening.screener import Cut, Screener
from device.recording.reader import Recording
from device.recording.results import EARS, Ear, Setup
from wavefive_base.errors import InputError

FEWEST_SLOTS, MOST_SLOTS = 64, 24_000
"""About one second, and 34 MB."""


@dataclass(frozen=True)
class Background:
    """Whatever answered the stimuli that were played is, to any other draws, a little more noise."""

    setup: Setup
    slots_uv: NDArray[np.float32]
    """Noisy slots are kept, and those that touch a gap or a fault of the equipment are not."""
    played_log_peaks: dict[Ear, float]
    """The highest evidence of each screened ear, under the draws that were played."""


def read_background(recording: Recording) -> Background:
    setup = recording.header.setup
    if setup.protocol.decision.rule != "evidence":
        raise InputError("its protocol has no false-pass bound")
    listener = _Listener(setup)
    for block in recording.blocks():
        listener.feed(block)
        if listener.done or listener.n_kept >= MOST_SLOTS:
            break
    slots_uv = np.concatenate(listener.kept) if listener.kept else np.empty((0, 0), np.float32)
    return Background(setup, slots_uv, listener.log_peaks())


class _Listener(Screener):
    """The whole screener runs, because its verdicts decided what was played and the loop-back shows that."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, chain_numbered(setup.chain).screener, tap=self._keep)
        self.kept: list[NDArray[np.float32]] = []
        self.n_kept = 0

    def log_peaks(self) -> dict[Ear, float]:
        assert self._decider.detector
        return {EARS[side]: self._decider.detector.ears[side].log_peak for side in self._ears}

    def _keep(self, cut: Cut) -> None:
        batch = cut.batch
        self.kept.append(batch.eeg_uv[np.isfinite(batch.peak_uv) & batch.slots.trusted].astype(np.float32))
        self.n_kept += len(self.kept[-1])
