"""Cancel mains hum and its harmonics without notching the band.

Both 50 and 60 Hz are followed at once, each by a phase-locked loop. Every harmonic's phasor is learnt
from the last two seconds or so, weighted against bursts, and subtracted only as far as it stands out of the
noise. A harmonic that is not there therefore costs next to nothing.
"""

import math

import numpy as np

from dsp.aligned import LINE, aligned_zeros
from dsp.loops import loops
from dsp.types import Flags, Floats

NOMINAL_HZ = np.array([50.0, 60.0])
N_HARMONICS = 20
_BINS = 256
_WEIGHT_SAMPLES = 64
_MEMORY_S = 1.8
_PULL_IN_HZ = 1.5

_ANGLES = 2 * np.pi * np.arange(_BINS + 1) / _BINS
_CYCLE = np.array([np.cos(_ANGLES), -np.sin(_ANGLES)])
"""The real and imaginary parts of a phasor that turns backwards once. Its powers are the harmonics."""
_NONE_BAD = np.zeros(0, np.bool_)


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
        self._tables = aligned_zeros(4, _BINS + LINE)
        """One cycle of the hum that rows 0-3 stand for, in the first _BINS + 1 columns."""
        self._binned, self._wave = aligned_zeros(2, 2, _BINS + LINE)
        self._noise = np.zeros((2, N_HARMONICS))
        self._weight = 0.0
        self._frames = 0

    def process(self, eeg_uv: Floats, bad: Flags | None) -> Floats:
        """`bad` may be at a whole multiple of the EEG's rate."""
        n, phases, frequencies = len(eeg_uv), self._phase, self._frequency_hz
        cleaned, left, rate_hz = np.empty(n), np.empty(n), float(self.rate_hz)
        bad, tables, binned = _NONE_BAD if bad is None else bad, self._tables, self._binned
        weight = _subtract(eeg_uv, bad, tables, phases, frequencies, rate_hz, cleaned, left, binned)
        if weight > 0:
            frame_s, phasors, noise = n / rate_hz, self._phasors, self._noise
            total = self._weight = self._weight * (1 - frame_s / _MEMORY_S) + weight
            _learn(
                binned,
                weight,
                frame_s,
                phasors,
                noise,
                total,
                self._frames,
                phases,
                frequencies,
                self._wave,
                tables,
            )
            self._frames += 1
        return cleaned

    def hum(self) -> tuple[float, float]:
        """The frequency in Hz and the rms in µV of the hum being cancelled."""
        power = (np.abs(self._phasors[2:4]) ** 2).sum(axis=1) / 2
        return float(self._frequency_hz[power.argmax()]), float(np.sqrt(power.sum()))


@loops
def _learn(
    binned: Floats,
    weight: float,
    frame_s: float,
    phasors: np.ndarray,
    noise: Floats,
    total_weight: float,
    frames: int,
    phases: Floats,
    frequencies: Floats,
    wave: Floats,
    tables: Floats,
) -> None:
    """Steer the two loops, move their phasors, and put the hum that these stand for in `tables`.

    `wave` is room for one harmonic, which is quicker to work out than to fetch from a table of them all.
    It runs unchanged as plain Python, its own oracle.
    """
    for family in range(2):
        # The starting certainty is a prior of about 0.04 rad on the slip: faint hum does not steer the loop.
        pull, certainty = 0.0, 300 / weight
        for b in range(_BINS + 1):
            wave[0, b], wave[1, b] = _CYCLE[0, b], _CYCLE[1, b]
            tables[family, b] = tables[2 + family, b] = 0.0
        for k in range(N_HARMONICS):
            real = imag = 0.0
            for b in range(_BINS + 1):
                real += binned[family, b] * wave[0, b]
                imag += binned[family, b] * wave[1, b]
            learnt, subtracted = phasors[family, k], phasors[2 + family, k]
            change = error = complex(real, imag) * (2 / weight)
            if frames > 1:
                leverage = subtracted.conjugate() * ((k + 1) / noise[family, k])
                pull += (leverage * error).imag
                certainty += (leverage * learnt).real * (k + 1)
                change = error - phasors[4 + family, k]
            learnt += error * (weight / total_weight)
            if frames > 0:
                # Noise is read from how the error changes: a loop that has yet to lock leaves a steady one.
                power = weight * (change * change.conjugate()).real / 2 + 1e-30
                noise[family, k] += (power - noise[family, k]) / min(frames, 12)
                standing = total_weight * (learnt * learnt.conjugate()).real + 1e-30
                subtracted = learnt * max(1 - noise[family, k] / standing, 0.0)
            phasors[family, k], phasors[2 + family, k], phasors[4 + family, k] = learnt, subtracted, error
            for b in range(_BINS + 1):
                real, imag = wave[0, b], wave[1, b]
                tables[family, b] += learnt.real * real + learnt.imag * imag
                tables[2 + family, b] += subtracted.real * real + subtracted.imag * imag
                wave[0, b] = real * _CYCLE[0, b] - imag * _CYCLE[1, b]
                wave[1, b] = real * _CYCLE[1, b] + imag * _CYCLE[0, b]
        slip = min(max(pull / certainty / (2 * np.pi), -0.25), 0.25)
        phases[family] += 0.6 * slip
        offset_hz = 0.998 * (frequencies[family] - NOMINAL_HZ[family]) + 0.2 * slip / frame_s
        frequencies[family] = NOMINAL_HZ[family] + min(max(offset_hz, -_PULL_IN_HZ), _PULL_IN_HZ)


@loops
def _subtract(
    eeg: Floats,
    bad: Flags,
    tables: Floats,
    phases: Floats,
    frequencies: Floats,
    rate_hz: float,
    cleaned: Floats,
    left: Floats,
    binned: Floats,
) -> float:
    """Put `eeg` less its hum in `cleaned`, and move the phases on to the next frame. `bad` may be empty.

    What the learnt hum leaves goes to `left`, and is weighted and summed by phase in `binned`. Returns the
    total weight.
    """
    n, stride = len(eeg), len(bad) // len(eeg)
    starts, steps = (phases[0], phases[1]), (frequencies[0] / rate_hz, frequencies[1] / rate_hz)
    for t in range(n):
        rest = clean = eeg[t]
        for family in range(2):
            place = (starts[family] + steps[family] * t) * _BINS
            low, part = int(place) & (_BINS - 1), place - int(place)
            learnt, subtracted = tables[family, low], tables[2 + family, low]
            rest -= learnt + part * (tables[family, low + 1] - learnt)
            clean -= subtracted + part * (tables[2 + family, low + 1] - subtracted)
        left[t], cleaned[t] = rest, clean
    for b in range(_BINS + 1):
        binned[0, b] = binned[1, b] = 0.0
    total = before = here = 0.0
    # The level is read over three spans, as long as a mains cycle, or the weights would follow the hum.
    for start in range(-_WEIGHT_SAMPLES, n - _WEIGHT_SAMPLES + 1, _WEIGHT_SAMPLES):
        after, stop = 0.0, min(start + 2 * _WEIGHT_SAMPLES, n)
        for t in range(start + _WEIGHT_SAMPLES, stop):
            after += left[np.uint64(t)] * left[np.uint64(t)]
        weight = 1 / ((before + here + after) / (stop - max(start - _WEIGHT_SAMPLES, 0)) + 0.1)
        before, here = here, after
        for t in range(max(start, 0), start + _WEIGHT_SAMPLES):
            if not (stride and bad[np.uint64(stride * t)]):
                total += weight
                for family in range(2):
                    half_bins = int((starts[family] + steps[family] * t) * (2 * _BINS)) & (2 * _BINS - 1)
                    binned[family, (half_bins + 1) >> 1] += weight * left[np.uint64(t)]
    for family in range(2):
        phase = starts[family] + steps[family] * n
        phases[family] = phase - math.floor(phase) + 1
    return total
