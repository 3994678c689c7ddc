"""The low end of the spectra of up to four rows, from a transform of a quarter of their length.

The rows are low-pass filtered and decimated, and the filter is divided out again bin by bin. What it lets
alias is about 100 dB down. If the bins reach too high for that, the whole transform is made.
"""

import numpy as np
from numpy.fft import rfft
from numpy.typing import NDArray

from dsp.loops import loops

Singles = NDArray[np.float32]

_FACTOR, _TAPS_PER_PHASE = 4, 14
_WINDOW = np.kaiser(_FACTOR * _TAPS_PER_PHASE, 10.0)
_TRANSITION = 0.117
"""The width of that filter's edge, in cycles per sample."""


class LowSpectra:
    """The first `n_bins` of `rfft(rows, norm="forward")`, for rows that end in 56 zeros or fade out."""

    def __init__(self, n_samples: int, n_bins: int) -> None:
        self._n_bins, highest = n_bins, n_bins / n_samples
        cutoff = 1 / _FACTOR - highest - _TRANSITION / 2
        self._decimating = cutoff >= highest and n_samples % _FACTOR == 0
        n_kept = n_samples // _FACTOR if self._decimating else n_samples
        self._spectra: np.ndarray = np.zeros((4, n_kept // 2 + 1), np.complex64)
        if self._decimating:
            lags = np.arange(_FACTOR * _TAPS_PER_PHASE)
            taps = np.sinc(2 * cutoff * (lags - lags.mean())) * _WINDOW
            self._taps = taps.astype(np.float32)
            # Each sample that is kept is the last of its four.
            ahead = np.exp(2j * np.pi * (_FACTOR - 1) / n_samples * np.arange(n_bins))
            response = rfft(self._taps.astype(np.float64), n_samples)[:n_bins] * ahead
            self._unfilter = (1 / response).astype(np.complex64)
            self._phases = np.zeros((_FACTOR, _TAPS_PER_PHASE - 1 + n_kept), np.float32)
            self._kept = np.zeros((4, n_kept), np.float32)

    def transform(self, rows: Singles, n_used: int = 4) -> np.ndarray:
        """In single precision. There are always four `rows`, but only the first `n_used` come out right."""
        # NumPy keeps to single precision only if it has to scale the result, and then takes 4 rows at once.
        if not self._decimating:
            return rfft(rows, norm="forward", out=self._spectra)[:, : self._n_bins].copy()
        _decimate(rows[:n_used], self._taps, self._phases, self._kept)
        return rfft(self._kept, norm="forward", out=self._spectra)[:, : self._n_bins] * self._unfilter


@loops
def _decimate(rows: Singles, taps: Singles, phases: Singles, kept: Singles) -> None:
    """The taps are symmetric. Each row is first dealt into `phases`, so that the filter reads in sequence."""
    for row in range(len(rows)):
        for t in range(kept.shape[1]):
            kept[row, t] = 0
            for phase in range(_FACTOR):
                phases[phase, _TAPS_PER_PHASE - 1 + t] = rows[row, _FACTOR * t + phase]
        for phase in range(_FACTOR):
            for t in range(kept.shape[1]):
                total = kept[row, t]
                for lag in range(_TAPS_PER_PHASE):
                    total += taps[_FACTOR * lag + phase] * phases[phase, t + lag]
                kept[row, t] = total
