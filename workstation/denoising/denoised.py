"""What `denoise` returns."""

import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from dsp.denoise.quality import reproducibility, residual_noise
from dsp.denoise.tracking import Track
from dsp.errors import SignalError
from dsp.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Denoised:
    method: str
    uv: NDArray[Any]
    """The image (rows, samples), or a waveform (samples,)."""
    raw_uv: NDArray[Any]
    """The rows that the method was given, after any filter and rejection."""
    rows: Ints
    """Where each of those stood in the input, from 0."""
    average_uv: Floats
    """Their weighted average, not denoised."""
    time_ms: Floats | None
    """None if the sample rate is unknown."""
    sweeps: int
    rejected: int
    """Rows left out."""
    parameters: dict[str, Any]
    """Those that were given, and the strength or edge threshold of an image if it was set from the noise."""
    wave_v: Track | None
    simulated: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def origin(self) -> str:
        """What it was made from, for a heading."""
        count = f"{self.sweeps:,} sweeps" if self.sweeps > 1 else "one trace"
        return f"{count} (simulated)" if self.simulated else count

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON. The denoised α and β flatter the image: its rows are not independent."""
        track = self.wave_v
        return {
            "method": self.method,
            "shape": list(self.uv.shape),
            "sweeps": self.sweeps,
            "rejected": self.rejected,
            "parameters": self.parameters,
            "raw": _measures(self.raw_uv),
            "denoised": _measures(self.uv),
            "wave_v": track
            and {
                "row": self.rows.tolist(),
                "latency_ms": [_known(x, 4) for x in track.latency_ms.tolist()],
                "amplitude_uv": [_known(x, 6) for x in track.amplitude_uv.tolist()],
            },
            "simulated": self.simulated,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def _measures(image: NDArray[Any]) -> dict[str, float | None]:
    try:
        return {"alpha_uv2": residual_noise(image), "beta": _known(reproducibility(image), 6)}
    except SignalError:  # one waveform has no spread between sweeps
        return {"alpha_uv2": None, "beta": None}


def _known(value: float, digits: int) -> float | None:
    return round(value, digits) if math.isfinite(value) else None
