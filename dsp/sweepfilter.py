"""Zero-phase band-pass for sweeps that were cut before they were filtered."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from dsp.types import Floats, Ints

_FLOAT32_NOISE = 2e-7


def cosine_frequencies(n_samples: int, rate_hz: float) -> Floats:
    return np.arange(n_samples) * rate_hz / (2 * n_samples)


def detrended(rows: Floats) -> Floats:
    """Each row less its own straight line."""
    ramp = np.linspace(-1, 1, rows.shape[-1])
    rows = rows - rows.mean(axis=-1, keepdims=True)
    return rows - (rows @ ramp / (ramp @ ramp))[..., None] * ramp


def bandpass(sweeps_uv: Floats, rate_hz: float, band_hz: tuple[float, float]) -> Floats:
    """Filter along the last axis, with the gain of a second-order Butterworth run forwards and back.

    Offset and drift are taken off first and the ends are mirrored, so neither makes the edges ring.
    """
    sweeps_uv = np.asarray(sweeps_uv, dtype=np.float64)
    level = detrended(sweeps_uv)
    # What rounding leaves of a constant or a ramp repeats from sweep to sweep, as a response does.
    level[np.abs(level).max(axis=-1) <= _FLOAT32_NOISE * np.abs(sweeps_uv).max(axis=-1)] = 0
    hz = cosine_frequencies(sweeps_uv.shape[-1], rate_hz)
    low, high = (hz / band_hz[0]) ** 4, (hz / band_hz[1]) ** 4
    return fft.idct(fft.dct(level) * (low / (1 + low) / (1 + high)))


@dataclass(frozen=True)
class FilteredRows:
    """Chosen rows and columns of a matrix, band-passed as they are read, so no second copy is held."""

    source_uv: np.ndarray
    kept: Ints
    columns: slice
    """Nothing outside these reaches the filter. The step is applied after it."""
    source_rate_hz: float
    band_hz: tuple[float, float]

    @property
    def rate_hz(self) -> float:
        return self.source_rate_hz / self.columns.step

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.kept), len(range(*self.columns.indices(self.source_uv.shape[1])))

    def __getitem__(self, rows: slice) -> Floats:
        cut = self.source_uv[self.kept[rows], self.columns.start : self.columns.stop]
        return bandpass(cut, self.source_rate_hz, self.band_hz)[:, :: self.columns.step]
