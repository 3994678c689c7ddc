"""What an analysis says."""

import statistics
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from dsp.peaks import WAVES, Peak, Wave
from dsp.presence.matched import Level
from dsp.presence.subaverages import Interval, SubAverage, interval
from dsp.types import Floats

Response = Literal["present", "absent", "inconclusive"]
_VERDICT_KEYS = ("response", "reason", "test", "p_value", "outcome")
_FIGURE_KEYS = ("sweeps", "rejected", "fsp", "residual_nv", "peaks_ms", "i_v_ms")
_INPUT_KEYS = ("profile", "level_db", "ear", "frequency_hz", "simulated")
_NOISE_KEYS = ("noise_from", "size_uv", "size_error_uv")


@dataclass(frozen=True, eq=False)
class Traces:
    time_ms: Floats
    average_uv: Floats
    """Linearly filtered and noise-weighted."""
    halves_uv: Floats
    """Two independent averages, shape (2, samples); no rows if the input is a single average."""
    denoised_uv: Floats | None = None
    """After the adaptive filter; only where a response is present."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis:
    """Presence, quality and peaks of one ear at one level. Fsp and the noise are not denoised."""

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
    """Named only where a response is present, or is likely in a single average."""
    subaverages: tuple[SubAverage, ...] = field(default=(), repr=False)
    traces: Traces | None = field(default=None, repr=False)
    level_db: float | None = None
    ear: str | None = None
    outcome: str | None = None
    """The box's verdict, for one of its recordings."""
    simulated: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    frequency_hz: float | None = None
    noise_from: str | None = None
    """For a single average, what its noise was estimated from."""
    noise_range_nv: tuple[float, float] | None = None
    """And roughly a 95 % interval for that noise."""
    size_uv: float | None = None
    """In a series, the size from peak to trough of the other levels' shape, as fitted to this level."""
    size_error_uv: float | None = None

    # What the judgement of a series needs to know of a level.
    tested: Level | None = field(default=None, repr=False)
    obstacle: str | None = field(default=None, repr=False)
    """Why it could not be `absent` however low its noise."""
    nameable: bool = field(default=True, repr=False)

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
        values = {
            key: getattr(self, key) for key in _VERDICT_KEYS + _FIGURE_KEYS + _INPUT_KEYS + _NOISE_KEYS
        } | {
            "noise_range_nv": self.noise_range_nv and [rounded(nv) for nv in self.noise_range_nv],
            "amplitudes_uv": {w: peak.amplitude_uv if peak else None for w, peak in self.peaks.items()},
            "intervals": {w: asdict(found) if found else None for w, found in self.intervals.items()},
            "subaverages": self.subaverage_summary(),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }
        return rounded(values)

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
