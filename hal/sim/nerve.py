"""Adaptation: a response is smaller and later, the sooner it follows the last stimulus.

After an interval of t ms its size is multiplied by (1 - e^(-t/τ)) / (1 - e^(-16.4/τ)), and it comes
c (e^(-t/τ) - e^(-16.4/τ)) later, where τ is `recovery_ms` and c is `lateness_ms`. The model is assumed.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hal.sim.cochlea import THRESHOLD_DB_NHL
from hal.sim.converter import Signal
from hal.sim.population import Adaptation
from hal.sim.repeats import add_copies
from hal.sim.shapes import FRAMES_PER_MS

_EVEN_INTERVAL_MS = 16.4
"""At this interval, 61 a second, an ear has its drawn size and latency."""
_TOO_FAINT_DB = 6.0
"""A stimulus this much fainter than the next leaves it unadapted, as it reached few of the same fibres."""
_REMEMBERED = 16


@dataclass(frozen=True)
class Reply:
    delay_frames: int
    waveform_uv: Signal
    db_nhl: float


class Nerve:
    """One ear's. It gathers a stretch's stimuli from both sound channels, and answers them in order."""

    def __init__(self, adaptation: Adaptation | None) -> None:
        self._adaptation = adaptation
        self._waiting: list[tuple[NDArray[np.int64], Reply]] = []
        self._past: list[tuple[int, float]] = []

    def excite(self, moments: NDArray[np.int64], reply: Reply) -> None:
        if moments.size and reply.db_nhl > THRESHOLD_DB_NHL:
            self._waiting.append((moments, reply))

    def answer(self, out_uv: Signal, origin: int) -> None:
        """Add the responses to `out_uv`. It begins at frame `origin`, from which the moments count."""
        waiting, self._waiting = self._waiting, []
        if self._adaptation is None or not waiting:
            for moments, reply in waiting:
                sizes = np.ones(moments.size, np.float32)
                add_copies(out_uv, reply.waveform_uv, moments + reply.delay_frames, sizes)
            return
        tau_ms, lateness_ms = self._adaptation.recovery_ms, self._adaptation.lateness_ms
        even = math.exp(-_EVEN_INTERVAL_MS / tau_ms)
        for (moments, reply), intervals_ms in zip(waiting, self._intervals_ms(waiting, origin), strict=True):
            tired = np.exp(np.divide(intervals_ms, -tau_ms))
            late_frames = np.rint(lateness_ms * FRAMES_PER_MS * (tired - even)).astype(np.int64)
            sizes = ((1 - tired) / (1 - even)).astype(np.float32)
            add_copies(out_uv, reply.waveform_uv, moments + reply.delay_frames + late_frames, sizes)

    def _intervals_ms(self, waiting: list[tuple[NDArray[np.int64], Reply]], origin: int) -> list[list[float]]:
        intervals_ms: list[list[float]] = [[] for _ in waiting]
        stimuli = [(origin + at, i) for i, (moments, _) in enumerate(waiting) for at in moments.tolist()]
        for frame, i in sorted(stimuli):
            db_nhl, interval_ms = waiting[i][1].db_nhl, math.inf
            for past_frame, past_db_nhl in reversed(self._past):
                if past_db_nhl > db_nhl - _TOO_FAINT_DB:
                    interval_ms = (frame - past_frame) / FRAMES_PER_MS
                    break
            intervals_ms[i].append(interval_ms)
            self._past.append((frame, db_nhl))
        del self._past[:-_REMEMBERED]
        return intervals_ms
