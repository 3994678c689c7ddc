"""What can be seen of a screening while it runs, and afterwards."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from device.recording.results import Ear, EarResult, Result
from dsp.types import Floats


class State(StrEnum):
    WAITING = "waiting"
    LISTENING = "finding stimulus"
    AVERAGING = "averaging"
    PAUSED = "paused for noise"
    HELD = "measured"
    """It has a verdict, which is withheld until the other ear ends: a stimulus fault there would void it."""
    PASS = "PASS"
    REFER = "REFER"
    INCOMPLETE = "INCOMPLETE"
    MONITORED = "MONITORED"


@dataclass(frozen=True)
class EarProgress:
    state: State
    sweeps: int
    time_ms: Floats
    average_uv: Floats
    result: EarResult | None
    fsp: float | None = None
    residual_nv: float | None = None
    log10_evidence: float | None = None
    to_pass: float = 0.0
    """0 to 1."""
    to_refer: float = 0.0
    """0 to 1."""
    noise_uv: Floats | None = None
    """Half the difference of the half-averages."""
    seconds_left: float | None = None
    """The likely time to this ear's end. None in its first seconds, and when it is not being screened."""
    cannot_finish: bool = False
    """At the present noise, time would run out before a verdict: the baby should be settled."""

    def enhanced_uv(self) -> Floats:
        """The running average under Sita's Gaussian mask: for the eye only, never for a verdict."""
        from dsp.denoise.masks import enhance

        if self.noise_uv is None or self.sweeps < 16:
            return self.average_uv
        return enhance(self.average_uv, 1000 / (self.time_ms[1] - self.time_ms[0]), noise=self.noise_uv)


@dataclass(frozen=True)
class Progress:
    """An immutable snapshot, safe to hand to another thread."""

    seconds: float
    ears: dict[Ear, EarProgress]
    lost_samples: int
    gaps: int
    mains_hz: float | None
    mains_uv: float | None

    @property
    def seconds_left(self) -> float | None:
        """The longest of the ears' estimates."""
        known = [ear.seconds_left for ear in self.ears.values() if ear.seconds_left is not None]
        return max(known, default=None)

    @property
    def cannot_finish(self) -> bool:
        return any(ear.cannot_finish for ear in self.ears.values())


@dataclass(frozen=True)
class EarReview:
    """One ear of a replay. Times are latencies."""

    rate_hz: float
    time_ms: Floats
    average_uv: Floats
    halves_uv: Floats
    """Shape (2, samples)."""
    sweeps_uv: NDArray[np.float32]
    """Shape (sweeps, samples): the linearly filtered sweeps that entered the average."""
    history: Floats
    """One row per look: seconds, sweeps, log10 evidence, Fsp, residual noise in nV. Unknowns are NaN."""


@dataclass(frozen=True)
class Review:
    result: Result
    ears: dict[Ear, EarReview]
