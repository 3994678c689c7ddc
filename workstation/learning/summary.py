"""All that learning needs of one ear, in 15 kB however long it was screened.

Given the draws and the noise, a response's likelihood depends on the sweeps only through their summed
contrast and precision. When the screening stopped plays no part in it, so an ear that passed early by luck is
not taken for a large one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from device.exam.chains import CHAINS
from device.exam.screening.decider import sweeping
from device.exam.screening.screener import Cut
from device.recording.results import CHAIN, Setup
from dsp.evidence.detector import Detector, band_pass_matrix
from dsp.evidence.martingale import interval_tables
from dsp.evidence.prior import NO_ADAPTATION, TIME_MS, Adaptation
from dsp.evidence.search import SAMPLE_TIME_MS
from dsp.evidence.template import noise_root
from dsp.evidence.whitening import ORDER
from dsp.stream.front import SAMPLES_PER_POSITION, SWEEP_TIME_MS
from dsp.types import Floats

PARTS = CHAINS[CHAIN].screener.decision
ADAPTATIONS = (
    NO_ADAPTATION,
    *(
        Adaptation(recovery_ms, lateness_ms)
        for recovery_ms in (4.0, 8.0, 14.0, 24.0)
        for lateness_ms in (0.0, 0.8, 1.75, 3.1, 4.5, 6.5)
    ),
)
"""Those that learning chooses from."""
LEAST_SWEEPS = 64
_DIRECTIONS = 44
"""Those left out are faster than any response."""
_FIRST = int(np.searchsorted(SAMPLE_TIME_MS, TIME_MS[0]))
_MARGIN = 20
"""Positions kept either side of the response's window, for the adaptation to move it by."""
_FRAMES_AT_ONCE = 32


@dataclass(frozen=True)
class EarSummary:
    """In directions that are independent under both this ear's noise and the shipped prior's smooth rest.

    With a response r, `contrasts[h]` has mean `precisions[h] * (r @ view)` and variance `precisions[h]`,
    where h is the number of the ear's adaptation.
    """

    view: Floats
    spread: Floats
    """The variance of a rest of 1 µV rms."""
    contrasts: Floats
    precisions: Floats


class Baby(NamedTuple):
    ears: list[EarSummary]
    weeks: float | None = None


def nearest_adaptation(wanted: Adaptation) -> int:
    """The number of the one in `ADAPTATIONS` that is most like it."""
    intervals_ms = np.linspace(6, 26, 9)
    effects = np.array([one.after(intervals_ms, 16.4) for one in (wanted, *ADAPTATIONS)])
    return int(np.abs(effects[1:] - effects[0]).sum(axis=(1, 2)).argmin())


def positions_in(cut: Cut) -> int:
    return (cut.batch.eeg_uv.shape[1] - len(SWEEP_TIME_MS)) // SAMPLES_PER_POSITION + 1


class Summariser:
    """Sums each ear's whitened sweeps by the interval before them. `take` is a screener's tap."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._detector: Detector | None = None
        self._ears: dict[int, _Sums] = {}

    def take(self, cut: Cut) -> None:
        if self._detector is None:
            self._sweeping = sweeping(self._setup, positions_in(cut))
            self._detector = cut.detector if self._setup.chain == CHAIN else None
        self._detector = self._detector or Detector(self._sweeping, PARTS.detector, n_ears=0)
        if self._detector is not cut.detector:  # an older chain whitens otherwise
            self._detector.listen(cut.batch.eeg_uv, cut.sweeps.quiet)
        for side in cut.seconds:
            if side not in self._ears:
                self._ears[side] = _Sums(self._sweeping.n_positions)
            used = cut.sweeps.halves[side] >= 0
            self._ears[side].add(*self._detector.whitened, cut.batch.slots.positions[:, side], used)

    def summaries(self) -> list[EarSummary]:
        """Of the ears that have enough sweeps to tell anything."""
        return [self._summary(sums) for sums in self._ears.values() if sums.sweeps >= LEAST_SWEEPS]

    def _summary(self, sums: "_Sums") -> EarSummary:
        sums.flush()
        layout = self._sweeping
        sizes, lateness = interval_tables(ADAPTATIONS, layout.n_positions, layout.slot_ms)
        starts = _MARGIN + np.clip(lateness, -_MARGIN, _MARGIN)
        contrasts = np.zeros((len(ADAPTATIONS), len(TIME_MS)))
        for start in range(2 * _MARGIN + 1):
            weights = sizes * np.maximum(1 - np.abs(starts - start), 0)
            contrasts += weights @ sums.contrasts[:, start : start + len(TIME_MS)]
        root = noise_root(sums.taps / sums.taps[0], len(TIME_MS), layout.n_positions)
        rest = root.T @ PARTS.detector.prior().rest
        spread, turn = (part[..., -_DIRECTIONS:] for part in np.linalg.eigh(rest @ rest.T))
        view = band_pass_matrix(layout.rate_hz, layout.band_hz, PARTS.detector.fade_ms).T @ root @ turn
        parts = view, spread, np.linalg.solve(root, contrasts.T).T @ turn, sizes**2 @ sums.precisions
        return EarSummary(*(part.astype(np.float32) for part in parts))


class _Sums:
    """A row for each step from one draw to the next. Frames wait to be added in bulk, which is quicker."""

    def __init__(self, n_positions: int) -> None:
        self._n_positions, self._last = n_positions, n_positions // 2
        self.contrasts = np.zeros((2 * n_positions - 1, len(TIME_MS) + 2 * _MARGIN))
        self.precisions = np.zeros(2 * n_positions - 1)
        self.taps = np.zeros(ORDER + 1)
        """The whitening filters, summed by the precision that each has served."""
        self.sweeps = 0
        self._waiting: list[tuple[np.ndarray, ...]] = []

    def add(
        self, rows: Floats, precisions: Floats, taps: Floats, draws: np.ndarray, used: np.ndarray
    ) -> None:
        self._waiting.append((rows, precisions, draws.copy(), used))
        self.taps += precisions.dot(used) * taps
        self.sweeps += int(np.count_nonzero(used))
        if len(self._waiting) == _FRAMES_AT_ONCE:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        rows, precisions, draws, used = map(np.concatenate, zip(*self._waiting, strict=True))
        n, width = self._n_positions, self.contrasts.shape[1]
        steps = np.diff(draws, prepend=self._last) + n - 1
        self._waiting, self._last = [], draws[-1]
        rows = np.pad(rows[:, _FIRST - _MARGIN :], ((0, 0), (0, _MARGIN)))
        running = np.pad(rows.cumsum(axis=1), ((0, 0), (1, 0)))
        drawn = np.take_along_axis(rows, draws[:, None] + np.arange(width), axis=1)
        by_step = (steps == np.arange(len(self.precisions))[:, None]) * used.astype(float)
        self.contrasts += by_step @ (drawn - (running[:, n : n + width] - running[:, :width]) / n)
        self.precisions += by_step @ precisions
