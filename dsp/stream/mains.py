"""Cancel mains hum and its harmonics without notching the band.

Both 50 and 60 Hz are followed at once, each by a phase-locked loop. Every harmonic's phasor is learnt
from the last two seconds or so, weighted against bursts, and subtracted only as far as it stands out of the
noise. A harmonic that is not there therefore costs next to nothing.
"""

import numpy as np
from numpy.typing import NDArray

from dsp.types import Floats
from wavefive_base.kernels import kernel

NOMINAL_HZ = np.array([50.0, 60.0])
N_HARMONICS = 20
_BINS = 256
_WEIGHT_SAMPLES = 64
_MEMORY_S = 1.8
_PULL_IN_HZ = 1.5

_ORDER = np.arange(1, N_HARMONICS + 1)
_WAVES = np.exp(-2j * np.pi * np.outer(np.arange(_BINS + 1) / _BINS, _ORDER)).view(np.float64)
"""One cycle of each harmonic, as pairs of columns: cos, -sin."""
_WAVES_T = np.ascontiguousarray(_WAVES.T)


class MainsCanceller:
    """Takes frames of about 0.1 s. Each is cleaned with what the earlier frames taught."""

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        """May be corrected at any time, once the true rate is known."""
        self._frequency_hz = NOMINAL_HZ.copy()
        self._phase = np.zeros(2)  # in cycles, and kept positive
        # Rows 0-1: the phasors as learnt. Rows 2-3: the part of them that is subtracted.
        # Rows 4-5: how the last frame differed from them.
        self._phasors = np.zeros((6, N_HARMONICS), dtype=np.complex128)
        self._noise = np.zeros((2, N_HARMONICS))
        self._weight = 0.0
        self._frames = 0

    def process(self, eeg_uv: Floats, bad: NDArray[np.bool_]) -> Floats:
        tables = self._phasors[:4].view(np.float64).dot(_WAVES_T)
        steps = self._frequency_hz / self.rate_hz
        cleaned, binned, weight = _subtract(np.ascontiguousarray(eeg_uv), bad, tables, self._phase, steps)
        self._phase = (self._phase + steps * len(eeg_uv)) % 1 + 1
        if weight > 0:
            frame_s = len(eeg_uv) / self.rate_hz
            self._weight = self._weight * (1 - frame_s / _MEMORY_S) + weight
            sums = binned.dot(_WAVES).view(np.complex128)
            loops = self._phasors, self._noise, self._phase, self._frequency_hz
            _learn(*loops, sums, weight, self._weight, self._frames, frame_s)
            self._frames += 1
        return cleaned

    def hum(self) -> tuple[float, float]:
        """The frequency in Hz and the rms in µV of the hum being cancelled."""
        power = (np.abs(self._phasors[2:4]) ** 2).sum(axis=1) / 2
        return float(self._frequency_hz[power.argmax()]), float(np.sqrt(power.sum()))


@kernel()
def _learn(
    phasors: np.ndarray,
    noise: Floats,
    phases: Floats,
    frequencies: Floats,
    sums: np.ndarray,
    weight: float,
    total_weight: float,
    frames: int,
    frame_s: float,
) -> None:
    """Steer the two loops and move their phasors. It runs unchanged as plain Python, its own oracle."""
    for family in range(2):
        # The starting certainty is a prior of about 0.04 rad on the slip: faint hum does not steer the loop.
        pull, certainty = 0.0, 300 / weight
        for k in range(N_HARMONICS):
            learnt, error = phasors[family, k], sums[family, k] * (2 / weight)
            if frames > 1:
                leverage = phasors[2 + family, k].conjugate() * ((k + 1) / noise[family, k])
                pull += (leverage * error).imag
                certainty += (leverage * learnt).real * (k + 1)
            learnt = phasors[family, k] = learnt + error * (weight / total_weight)
            # Noise is read from how the error changes: a loop that has yet to lock leaves a steady one.
            change, phasors[4 + family, k] = error - phasors[4 + family, k] * (frames > 1), error
            if frames > 0:
                power = weight * (change.real**2 + change.imag**2) / 2 + 1e-30
                noise[family, k] += (power - noise[family, k]) / min(frames, 12)
                standing = total_weight * (learnt.real**2 + learnt.imag**2) + 1e-30
                phasors[2 + family, k] = learnt * max(1 - noise[family, k] / standing, 0.0)
        slip = min(max(pull / certainty / (2 * np.pi), -0.25), 0.25)
        phases[family] += 0.6 * slip
        offset_hz = 0.998 * (frequencies[family] - NOMINAL_HZ[family]) + 0.2 * slip / frame_s
        frequencies[family] = NOMINAL_HZ[family] + min(max(offset_hz, -_PULL_IN_HZ), _PULL_IN_HZ)


@kernel()
def _subtract(
    eeg: Floats, bad: NDArray[np.bool_], tables: Floats, phases: Floats, steps: Floats
) -> tuple[Floats, Floats, float]:
    """The cleaned frame; what the learnt hum leaves, weighted and summed by phase; the total weight."""
    cleaned, left = eeg.copy(), eeg.copy()
    bins = np.empty((2, len(eeg)), dtype=np.uint32)
    for family in range(2):
        learnt, subtracted = tables[family], tables[2 + family]
        for t in range(len(eeg)):
            place = (phases[family] + steps[family] * t) * _BINS
            whole = int(place)
            part = place - whole
            low = np.uint32(whole & (_BINS - 1))
            high = np.uint32(low + 1)
            left[t] -= learnt[low] + part * (learnt[high] - learnt[low])
            cleaned[t] -= subtracted[low] + part * (subtracted[high] - subtracted[low])
            bins[family, t] = low + (part >= 0.5)
    binned, total = np.zeros((2, _BINS + 1)), 0.0
    for start in range(0, len(eeg) - _WEIGHT_SAMPLES + 1, _WEIGHT_SAMPLES):
        # The level is read over a span as long as a mains cycle, or the weights would follow the hum.
        near = left[max(0, start - _WEIGHT_SAMPLES) : start + 2 * _WEIGHT_SAMPLES]
        power = 0.0
        for value in near:
            power += value * value
        weight = 1 / (power / len(near) + 0.1)
        for t in range(start, start + _WEIGHT_SAMPLES):
            if not bad[t]:
                binned[0, bins[0, t]] += weight * left[t]
                binned[1, bins[1, t]] += weight * left[t]
                total += weight
    return cleaned, binned, total
