"""What one slot of the loop-back should look like, and how far a recorded slot is from that."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsp.loops import loops
from dsp.stimulus import Waveform
from dsp.types import Floats, Ints

_OVERSAMPLING = 16
_PAD_SAMPLES = 3

Pair = tuple[float, float]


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


@lru_cache(maxsize=4)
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


@loops
def fit_slot(
    loopback: Floats, table: Floats, starts: Pair, signs: Ints, gains: Pair, scratch: Floats
) -> tuple[float, float, float, float]:
    """Fit both ears' imprints, expected to begin at the fractional indices `starts`, with `gains`.

    Returns each ear's gain, how many samples late they came, and the fit's power over the noise's.
    Where the two imprints coincide they cannot be told apart, and `gains` settles the split.
    `scratch` has 3 rows that can hold both imprints. It is given, and left, full of zeros.
    """
    n_phases, length = table.shape[1], table.shape[2]
    first = int(min(starts[0], starts[1]))
    n = int(max(starts[0], starts[1])) + 1 + length - first
    for ear in range(2):
        whole = math.ceil(starts[ear])
        phase = min(int((whole - starts[ear]) * n_phases + 0.5), n_phases - 1)
        sign, gain = float(signs[ear]), gains[ear]
        for t in range(length):
            at = np.uint64(whole - first + t)
            scratch[ear, at] = sign * table[0, phase, t]
            scratch[2, at] -= sign * gain * table[1, phase, t]
    # Sums, and sums of products, of: l the left imprint, r the right, s the slope of both, x the recording.
    l_sum = r_sum = s_sum = x_sum = ll = lr = rr = ls = rs = ss = lx = rx = sx = xx = 0.0
    offset = loopback[first]
    for t in range(n):
        left, right, s, x = (
            scratch[0, t],
            scratch[1, t],
            scratch[2, t],
            loopback[np.uint64(first + t)] - offset,
        )
        scratch[0, t] = scratch[1, t] = scratch[2, t] = 0.0
        l_sum, r_sum, s_sum, x_sum = l_sum + left, r_sum + right, s_sum + s, x_sum + x
        ll, lr, rr = ll + left * left, lr + left * right, rr + right * right
        ls, rs, ss = ls + left * s, rs + right * s, ss + s * s
        lx, rx, sx, xx = lx + left * x, rx + right * x, sx + s * x, xx + x * x
    ll, lr, rr = ll - l_sum * l_sum / n, lr - l_sum * r_sum / n, rr - r_sum * r_sum / n
    ls, rs, ss = ls - l_sum * s_sum / n, rs - r_sum * s_sum / n, ss - s_sum * s_sum / n
    lx, rx = lx - l_sum * x_sum / n, rx - r_sum * x_sum / n
    sx, xx = sx - s_sum * x_sum / n, xx - x_sum * x_sum / n
    ridge = 0.01 * max(ll, rr) + 1e-30
    ll, rr, l_aim, r_aim = ll + ridge, rr + ridge, lx + ridge * gains[0], rx + ridge * gains[1]
    left = (l_aim * rr - r_aim * lr) / (ll * rr - lr * lr)
    right = (r_aim * ll - l_aim * lr) / (ll * rr - lr * lr)
    late = (sx - left * ls - right * rs) / (ss + 1e-30)
    fitted = left * lx + right * rx
    return left, right, late, fitted * n / max(xx - fitted, 1e-9 * xx + 1e-30)
