"""Zero-phase band-pass for sweeps that were cut before they were filtered."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, ndimage

from dsp.types import Floats, Ints

_FLOAT32_NOISE = 2e-7


def cosine_frequencies(n_samples: int, rate_hz: float) -> Floats:
    return np.arange(n_samples) * rate_hz / (2 * n_samples)


def bandpass(
    sweeps_uv: Floats, rate_hz: float, band_hz: tuple[float, float], removed: Floats | None = None
) -> Floats:
    """Filter along the last axis, with the gain of a second-order Butterworth run forwards and back.

    Each sweep first loses its offset and its best fit of the shapes in the rows of `removed` (by default,
    a ramp). Its ends are then mirrored, so the edges do not ring.
    """
    sweeps_uv = np.asarray(sweeps_uv, dtype=np.float64)
    level = sweeps_uv - sweeps_uv.mean(axis=-1, keepdims=True)
    if removed is None:
        removed = np.arange(sweeps_uv.shape[-1], dtype=float)[None]
    if len(removed):
        basis = linalg.orth((removed - removed.mean(axis=1, keepdims=True)).T)
        level -= level @ basis @ basis.T
    # What rounding leaves of a constant or a ramp repeats from sweep to sweep, as a response does.
    level[np.abs(level).max(axis=-1) <= _FLOAT32_NOISE * np.abs(sweeps_uv).max(axis=-1)] = 0
    return fft.idct(fft.dct(level) * band_gain(cosine_frequencies(sweeps_uv.shape[-1], rate_hz), band_hz))


def band_gain(hz: Floats, band_hz: tuple[float, float]) -> Floats:
    low, high = (hz / band_hz[0]) ** 4, (hz / band_hz[1]) ** 4
    return low / (1 + low) / (1 + high)


@dataclass(frozen=True)
class FilteredRows:
    """Chosen rows and columns of a matrix, band-passed as they are read, so no second copy is held."""

    source_uv: np.ndarray
    kept: Ints
    columns: slice
    """Nothing outside these reaches the filter. The step is applied after it."""
    source_rate_hz: float
    band_hz: tuple[float, float]
    removed: Floats | None = None
    """As in `bandpass`, at the source's rate."""

    @property
    def rate_hz(self) -> float:
        return self.source_rate_hz / self.columns.step

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.kept), len(range(*self.columns.indices(self.source_uv.shape[1])))

    def __getitem__(self, rows: slice) -> Floats:
        cut = self.source_uv[self.kept[rows], self.columns.start : self.columns.stop]
        return bandpass(cut, self.source_rate_hz, self.band_hz, self.removed)[:, :: self.columns.step]

    def unfiltered(self) -> Floats:
        """All the rows, smoothed only for thinning, so that their noise is the same at the ends as within.

        They lose their offsets, and the shapes in `removed` if those are more than a ramp.
        """
        uv = self.source_uv[self.kept, self.columns.start : self.columns.stop].astype(np.float64)
        uv -= uv.mean(axis=1, keepdims=True)
        if self.removed is not None and len(self.removed) > 1:
            basis = linalg.orth((self.removed - self.removed.mean(axis=1, keepdims=True)).T)
            uv -= uv @ basis @ basis.T
        step = self.columns.step
        triangle = np.convolve(np.ones(step), np.ones(step)) / step**2
        return ndimage.convolve1d(uv, triangle, axis=1, mode="nearest")[:, ::step]
