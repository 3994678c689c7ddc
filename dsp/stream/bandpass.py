"""A causal Butterworth band-pass that also lowers the sample rate, and the undoing of its phase.

The design is written out because importing `scipy.signal` costs the box 50 MB and much of its start-up.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.errors import SignalError
from dsp.loops import loops
from dsp.types import Floats


@lru_cache(maxsize=8)
def design(rate_hz: float, highpass_hz: float, lowpass_hz: float) -> Floats:
    """Three second-order sections: 12 dB an octave below the band and 24 above."""
    if not 0 < highpass_hz < lowpass_hz < rate_hz / 2:
        raise SignalError(f"the band {highpass_hz:g}-{lowpass_hz:g} Hz does not fit a rate of {rate_hz:g} Hz")
    # A Butterworth filter of order n has a pair of poles at each of the angles π/2n, 3π/2n ...
    highpass = _section(highpass_hz / rate_hz, np.pi / 4, highpass=True)
    return np.array([highpass, *(_section(lowpass_hz / rate_hz, odd * np.pi / 8) for odd in (1, 3))])


def _section(cycles_per_sample: float, pole_angle: float, highpass: bool = False) -> Floats:
    """b0, b1, b2, 1, a1, a2 of one pair of poles, by the bilinear transform."""
    warped = np.tan(np.pi * cycles_per_sample)
    square, damping = warped**2, 2 * np.cos(pole_angle) * warped
    zeros = [1, -2, 1] if highpass else [square, 2 * square, square]
    poles = [1 + damping + square, 2 * (square - 1), 1 - damping + square]
    return np.array([*zeros, *poles]) / poles[0]


class BandPass:
    """Keeps samples 0, `stride`, 2 × `stride` ... Its twin is `scipy.signal.sosfilt`.

    The first value is taken as the level before the stream began, so an electrode's offset does not ring.
    """

    def __init__(self, rate_hz: float, highpass_hz: float, lowpass_hz: float, stride: int = 1) -> None:
        self._sections = design(rate_hz, highpass_hz, lowpass_hz)
        self._rate_hz = rate_hz
        self._stride = stride
        self._state = np.zeros((3, 2))
        self._offset: float | None = None
        self._skip = 0
        self.largest = 0.0
        """The largest magnitude among the values that were last given."""

    def process(self, values: np.ndarray, scale: float = 1.0) -> Floats:
        if self._offset is None and len(values):
            self._offset = float(values[0])
        values, offset = np.ascontiguousarray(values), self._offset or 0.0
        kept = np.empty(len(range(self._skip, len(values), self._stride)))
        self.largest = _filter(
            self._sections, self._state, values, offset, scale, self._skip, self._stride, kept
        )
        self._skip = (self._skip - len(values)) % self._stride
        return kept

    def response(self, frequency_hz: np.ndarray) -> np.ndarray:
        delays = np.exp(-2j * np.pi / self._rate_hz * np.outer(np.arange(3), frequency_hz))
        return (self._sections[:, :3] @ delays / (self._sections[:, 3:] @ delays)).prod(axis=0)

    def phase_correction(self, n_samples: int, rate_hz: float) -> Floats:
        """The matrix M for which `sweep @ M` has this filter's phase undone, so that latencies are true."""
        n_padded = 8 * n_samples
        phase = np.angle(self.response(np.fft.rfftfreq(n_padded, 1 / rate_hz)))
        impulse = np.fft.irfft(np.exp(-1j * phase), n_padded)
        lags = np.concatenate([impulse[1 - n_samples :], impulse[:n_samples]])
        return sliding_window_view(lags, n_samples)[::-1].copy()


@loops
def _filter(
    sections: Floats,
    state: Floats,
    values: np.ndarray,
    offset: float,
    scale: float,
    skip: int,
    stride: int,
    kept: Floats,
) -> float:
    lowest = highest = n_kept = 0
    for t in range(len(values)):
        lowest, highest = min(lowest, values[t]), max(highest, values[t])
    # The state is held in locals: through an array, each sample would wait for the last one's store.
    a, b, c = sections[0], sections[1], sections[2]
    a1, a2, b1, b2, c1, c2 = state[0, 0], state[0, 1], state[1, 0], state[1, 1], state[2, 0], state[2, 1]
    for t in range(len(values)):
        x = values[t] - offset
        y = a[0] * x + a1
        a1, a2 = a[1] * x + a2 - a[4] * y, a[2] * x - a[5] * y
        x = b[0] * y + b1
        b1, b2 = b[1] * y + b2 - b[4] * x, b[2] * y - b[5] * x
        y = c[0] * x + c1
        c1, c2 = c[1] * x + c2 - c[4] * y, c[2] * x - c[5] * y
        if t == skip:
            kept[np.uint64(n_kept)] = scale * y
            n_kept, skip = n_kept + 1, skip + stride
    state[0, 0], state[0, 1], state[1, 0], state[1, 1], state[2, 0], state[2, 1] = a1, a2, b1, b2, c1, c2
    return float(max(highest, -lowest))
