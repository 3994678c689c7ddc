"""What an analysis says."""

import statistics
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from dsp.peaks import WAVES, Peak, Wave
from dsp.presence.subaverages import Interval, SubAverage, interval
from dsp.types import Floats

Response = Literal["present", "absent", "inconclusive"]


@dataclass(frozen=True, eq=False)
class Traces:
    time_ms: Floats
    average_uv: Floats
    """Linearly filtered and noise-weighted."""
    halves_uv: Floats
    """Two independent averages, shape (2, samples)."""
    denoised_uv: Floats | None = None
    """After the adaptive filter; only where a response is present."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis:
    response: Response
    reason: str = ""
    test: str | None = None
    profile: str
    sweeps: int = 0
    rejected: int = 0
    p_value: float | None = None
    fsp: float | None = None
    residual_nv: float | None = None
    peaks: dict[Wave, Peak | None] = field(default_factory=lambda: dict.fromkeys(WAVES))
    """Named only where a response is present."""
    subaverages: tuple[SubAverage, ...] = field(default=(), repr=False)
    traces: Traces | None = field(default=None, repr=False)
    level_db: float | None = None
    ear: str | None = None
    outcome: str | None = None
    """The box's verdict, for one of its recordings."""
    simulated: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def peaks_ms(self) -> dict[Wave, float | None]:
        return {wave: peak.latency_ms if peak else None for wave, peak in self.peaks.items()}

    @property
    def i_v_ms(self) -> float | None:
        one, five = self.peaks["I"], self.peaks["V"]
        return five.latency_ms - one.latency_ms if one and five else None

    @property
    def intervals(self) -> dict[Wave, Interval | None]:
        """For the waves that the whole average shows."""
        return {w: interval(list(self.subaverages), w) if self.peaks[w] else None for w in WAVES}

    def to_dict(self) -> dict[str, Any]:
        """Everything but the traces, ready for JSON."""
        return rounded(
            {
                "response": self.response,
                "reason": self.reason,
                "test": self.test,
                "p_value": self.p_value,
                "sweeps": self.sweeps,
                "rejected": self.rejected,
                "fsp": self.fsp,
                "residual_nv": self.residual_nv,
                "peaks_ms": self.peaks_ms,
                "amplitudes_uv": {w: peak.amplitude_uv if peak else None for w, peak in self.peaks.items()},
                "i_v_ms": self.i_v_ms,
                "intervals": {w: asdict(found) if found else None for w, found in self.intervals.items()},
                "subaverages": self.subaverage_summary(),
                "profile": self.profile,
                "level_db": self.level_db,
                "ear": self.ear,
                "outcome": self.outcome,
                "simulated": self.simulated,
                "notes": list(self.notes),
                "warnings": list(self.warnings),
            }
        )

    def subaverage_summary(self) -> dict[str, float] | None:
        """How many there were and passed the gate, with their mean size and Fsp."""
        if not self.subaverages:
            return None
        return {
            "count": len(self.subaverages),
            "passed": sum(sub.peaks is not None for sub in self.subaverages),
            "sweeps": round(statistics.fmean(sub.sweeps for sub in self.subaverages)),
            "fsp": statistics.fmean(sub.fsp for sub in self.subaverages),
            "fsp_after_denoising": statistics.fmean(sub.fsp_after_denoising for sub in self.subaverages),
        }


def rounded(value: Any) -> Any:
    """Nested values with floats cut to five figures. `fsp` stays whole, to be compared with a replay's."""
    if isinstance(value, dict):
        return {key: item if key == "fsp" else rounded(item) for key, item in value.items()}
    return float(f"{value:.5g}") if isinstance(value, float) else value
