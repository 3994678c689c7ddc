"""What one slot of the loop-back should look like, and how far a recorded slot is from that."""

import math
from dataclasses import dataclass

import numpy as np

from dsp.stimulus import Waveform
from dsp.types import Floats, Ints
from wavefive_base.kernels import kernel

_OVERSAMPLING = 16
_PAD_SAMPLES = 3


@dataclass(frozen=True)
class Imprint:
    """A stimulus as the ADC records it, at every fraction of a sample."""

    table: Floats
    """Shape (2, phases, samples): values and their slopes. Row p is sampled p / phases of a sample later."""
    anchor: float
    """Where latency zero falls in row 0, in samples."""


def upsample(values: Floats, factor: int) -> Floats:
    """What `scipy.signal.resample_poly(values, factor, 1)` gives, without the cost of importing it."""
    reach = 10 * factor
    taps = np.sinc(np.arange(-reach, reach + 1) / factor) * np.kaiser(2 * reach + 1, 5.0)
    spaced = np.zeros(len(values) * factor)
    spaced[::factor] = values
    return np.convolve(spaced, taps * (factor / taps.sum()))[reach:-reach]


def imprint(waveform: Waveform, sound_rate_hz: int, adc_rate_hz: int) -> Imprint:
    """Model the ADC as a third-order sinc filter with its aliasing, less the delay that the EEG shares."""
    frames_per_sample = sound_rate_hz // adc_rate_hz
    n_phases = _OVERSAMPLING * frames_per_sample
    pad = _PAD_SAMPLES * frames_per_sample
    fine = upsample(np.pad(waveform.samples, pad), _OVERSAMPLING)
    one_sample = np.r_[0.5, np.ones(n_phases - 1), 0.5] / n_phases
    for _ in range(3):
        fine = np.convolve(fine, one_sample, "same")
    fine = np.pad(fine, (0, -len(fine) % n_phases))
    table = np.array([fine, np.gradient(fine) * n_phases]).reshape(2, -1, n_phases).transpose(0, 2, 1)
    return Imprint(np.ascontiguousarray(table), (waveform.anchor + pad) / frames_per_sample)


@kernel(fastmath={"reassoc"})
def fit_slot(
    loopback: Floats, table: Floats, starts: Floats, signs: Ints, gains: Floats
) -> tuple[float, float, float, float]:
    """Fit both ears' imprints, expected to begin at the fractional indices `starts`, with `gains`.

    Returns each ear's gain, how many samples late they came, and the fit's power over the noise's.
    Where the two imprints coincide they cannot be told apart, and `gains` settles the split.
    """
    n_phases, length = table.shape[1:]
    first = int(min(starts[0], starts[1]))
    n = int(max(starts[0], starts[1])) + 1 + length - first
    rows = np.zeros((4, n))  # left, right, the slope of their sum, the recording
    for ear in range(2):
        whole = math.ceil(starts[ear])
        phase = min(int((whole - starts[ear]) * n_phases + 0.5), n_phases - 1)
        own, slope = rows[ear, whole - first :], rows[2, whole - first :]
        sign, gain = signs[ear], gains[ear]
        for t in range(length):
            own[t] = sign * table[0, phase, t]
            slope[t] -= sign * gain * table[1, phase, t]
    recorded = loopback[first:]
    for t in range(n):
        rows[3, t] = recorded[t] - recorded[0]
    totals, gram = np.zeros(4), np.empty((4, 4))
    for a in range(4):
        total = 0.0
        for t in range(n):
            total += rows[a, t]
        totals[a] = total
        for b in range(a + 1):
            product = 0.0
            for t in range(n):
                product += rows[a, t] * rows[b, t]
            gram[a, b] = gram[b, a] = product - totals[a] * totals[b] / n
    ridge = 0.01 * max(gram[0, 0], gram[1, 1]) + 1e-30
    ll, rr, lr = gram[0, 0] + ridge, gram[1, 1] + ridge, gram[0, 1]
    lx, rx = gram[0, 3] + ridge * gains[0], gram[1, 3] + ridge * gains[1]
    left = (lx * rr - rx * lr) / (ll * rr - lr * lr)
    right = (rx * ll - lx * lr) / (ll * rr - lr * lr)
    late = (gram[2, 3] - left * gram[2, 0] - right * gram[2, 1]) / (gram[2, 2] + 1e-30)
    fitted = left * gram[0, 3] + right * gram[1, 3]
    return left, right, late, fitted * n / max(gram[3, 3] - fitted, 1e-9 * gram[3, 3] + 1e-30)
