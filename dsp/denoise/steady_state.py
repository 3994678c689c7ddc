"""Following a steady-state response in fixed memory: the chain of Haghighi et al. (2016) around CSTD.

    EEG -> SteadyStateFilter -> cut_epoch (two stimulus cycles) -> AmplitudeMonitor -> fit_trend

It measures and never detects: noise alone also has an amplitude, which each reading reports beside its own.

The paper removes outlying samples and down-samples before it filters. Here they are clipped and filtered
causally, and each epoch is then resampled. Epochs are weighted by the noise in the wide band, not by their
own variance: after the narrow bands, that is lowest where noise happens to cancel the response.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import butter, lfilter, sosfilt

from dsp.denoise.checks import check_choice, check_count, check_positive, check_range
from dsp.denoise.cstd import MIN_FRAMES, cstd
from dsp.denoise.weights import unbiased_weights, weighted_average
from dsp.errors import SignalError
from dsp.groups import noise_weights
from dsp.types import Floats

EPOCH_CYCLES = 2
EPOCH_POINTS = 118
_HALF_BAND_HZ = 5.0
_OUTLIER_DEVIATIONS = 3.0
_MEMORY_S = 2.0


class SteadyStateFilter:
    """Clips outlying samples, then keeps 5 Hz either side of the modulation rate and of its double.

    Causal third-order Butterworth bands, with gain 1 at their centres. They delay a change of amplitude by
    about 65 ms and settle within 0.5 s. Chunking does not change the output.
    """

    def __init__(self, rate_hz: float, modulation_hz: float = 40.0) -> None:
        check_positive("the sample rate", rate_hz)
        check_range("the modulation rate in Hz", modulation_hz, 3 * _HALF_BAND_HZ, rate_hz / 5)
        self._bands = [
            butter(3, (centre - _HALF_BAND_HZ, centre + _HALF_BAND_HZ), "bandpass", fs=rate_hz, output="sos")
            for centre in (modulation_hz, 2 * modulation_hz)
        ]
        self._decay = [1.0, -np.exp(-1 / (_MEMORY_S * rate_hz))]
        self.reset()

    def reset(self) -> None:
        """Start again, as after a gap."""
        self._offset_uv: float | None = None
        self._moments = np.zeros((3, 1))
        self._states = np.zeros((2, 3, 2))

    def process(self, eeg_uv: Floats) -> Floats:
        if not len(eeg_uv):
            return np.zeros(0)
        if not np.isfinite(eeg_uv).all():
            raise SignalError("the EEG holds NaN or infinite values")
        if self._offset_uv is None:
            self._offset_uv = float(eeg_uv[0])  # an electrode's offset would ring the bands for seconds
        eeg_uv = np.asarray(eeg_uv, dtype=np.float64) - self._offset_uv
        # Running sums that forget over _MEMORY_S give each sample the mean and deviation up to it.
        powers = np.array([np.ones(len(eeg_uv)), eeg_uv, eeg_uv**2])
        (count, total, squares), self._moments = lfilter([1.0], self._decay, powers, zi=self._moments)
        mean = total / count
        limit = _OUTLIER_DEVIATIONS * np.sqrt(np.maximum(squares / count - mean**2, 0))
        clipped, filtered = np.clip(eeg_uv, mean - limit, mean + limit), np.zeros(len(eeg_uv))
        for band, state in zip(self._bands, self._states, strict=True):
            output, state[:] = sosfilt(band, clipped, zi=state)
            filtered += output
        return filtered


def cut_epoch(filtered_uv: Floats, start_sample: float, cycle_samples: float) -> Floats:
    """Two stimulus cycles from a fractional index into the filter's output, on the paper's 118 points."""
    points = start_sample + np.arange(EPOCH_POINTS) * (EPOCH_CYCLES * cycle_samples / EPOCH_POINTS)
    if not 0 <= points[0] < points[-1] <= len(filtered_uv) - 1:
        raise SignalError("the epoch reaches outside the samples given")
    first, last = int(points[0]), int(np.ceil(points[-1]))
    return np.interp(points, np.arange(first, last + 1), filtered_uv[first : last + 1])


def ordinary_epochs(variances: Floats) -> np.ndarray:
    """Which epochs have a variance within three standard deviations of the mean variance, and above 0."""
    outlying = np.abs(variances - variances.mean()) > _OUTLIER_DEVIATIONS * variances.std()
    return ~outlying & (variances > 0)


def peak_to_peak(waveform: Floats) -> float:
    return float(np.ptp(waveform))


@dataclass(frozen=True)
class Reading:
    """Amplitudes are peak to peak."""

    waveform_uv: Floats
    amplitude_uv: float
    average_amplitude_uv: float
    """The same measure on the paper's weighted average, which reads low without `noise_variance`."""
    noise_amplitude_uv: float
    """The same on half the difference of the older and newer halves: about what no response would read."""
    epochs: int
    """How many of the window's epochs were used."""


class AmplitudeMonitor:
    """A sliding window of epochs. Adding is free; `read` denoises the window, in a few milliseconds."""

    def __init__(self, window: int = 64, scheme: int = 1) -> None:
        check_count("the window in epochs", window, 2 * MIN_FRAMES, 4096)
        check_choice("the scheme", scheme, (1, 2))
        self._scheme = scheme
        self._epochs: deque[Floats] = deque(maxlen=window)
        self._variances: deque[float | None] = deque(maxlen=window)

    def reset(self) -> None:
        self._epochs.clear()
        self._variances.clear()

    def add(self, epoch_uv: Floats, noise_variance: float | None = None) -> None:
        """`noise_variance`, of the EEG before the narrow bands, is a far better guide to an epoch's noise
        than the epoch itself. Given for every epoch, it sets rejection and all weights."""
        self._epochs.append(np.array(epoch_uv, dtype=np.float64))
        self._variances.append(noise_variance)

    def read(self) -> Reading | None:
        """None until the window is full, and while it is mostly flat."""
        if len(self._epochs) != self._epochs.maxlen:
            return None
        epochs, known = np.array(self._epochs), None not in self._variances
        variances = np.array(self._variances) if known else epochs.var(axis=1)
        if not (np.isfinite(epochs).all() and np.isfinite(variances).all()):
            raise SignalError("the epochs hold NaN or infinite values")
        kept = ordinary_epochs(variances * (np.ptp(epochs, axis=1) > 0))
        if 2 * kept.sum() < len(kept):
            return None
        epochs, variances = epochs[kept], variances[kept]
        weights = noise_weights(variances) if known else unbiased_weights(epochs)
        waveform = cstd(epochs, self._scheme, weights=weights)
        average = weighted_average(epochs, weights if known else None)
        # Narrow bands make neighbouring epochs alike, so odd against even would understate the noise.
        older, newer = map(weighted_average, np.array_split(epochs, 2), np.array_split(weights, 2))
        noise = (older - newer) / 2
        return Reading(
            waveform, peak_to_peak(waveform), peak_to_peak(average), peak_to_peak(noise), len(epochs)
        )


def fit_trend(times_s: ArrayLike, amplitudes_uv: ArrayLike, window_s: float = 100.0) -> Floats:
    """The paper's trend at each time: a fifth-order polynomial through each `window_s` of readings.

    Windows overlap by half and are blended, so that no join looks like a sudden change.
    """
    times, amplitudes = np.asarray(times_s, dtype=np.float64), np.asarray(amplitudes_uv, dtype=np.float64)
    check_positive("the trend window", window_s)
    if times.ndim != 1 or times.shape != amplitudes.shape or not np.isfinite([times, amplitudes]).all():
        raise SignalError("a trend needs one finite amplitude for each time")
    if np.any(np.diff(times) <= 0):
        raise SignalError("a trend needs times that increase")
    if len(times) < 2:
        return amplitudes.copy()
    span_s = times[-1] - times[0]
    halves = min(round(2 * span_s / window_s), len(times))
    half_s = span_s / max(2, halves)
    trend, total = np.zeros(len(times)), np.zeros(len(times))
    for centre_s in times[0] + half_s * np.arange(1, max(2, halves)):
        share = 1 + 1e-6 - np.abs(times - centre_s) / half_s
        rows = np.flatnonzero(share > 0)
        values = amplitudes[rows]
        if len(rows) > 1:
            values = np.polynomial.Polynomial.fit(times[rows], values, min(5, len(rows) // 2))(times[rows])
        trend[rows] += share[rows] * values
        total[rows] += share[rows]
    return trend / total
