"""Is there a response in imported sweeps, once whatever else repeats with the stimulus is ruled out?

A test of repeatability cannot tell a response from locked interference. So a significant average is
compared with the shapes that interference takes. If one explains it, that shape is taken out of every
sweep and the test is run again.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from dsp.errors import SignalError
from dsp.groups import consecutive, grouped
from dsp.signflip import Significance, replicate_test, sign_flip_test, smallest_p
from dsp.sweepfilter import FilteredRows, bandpass
from dsp.types import Floats, Ints

ALPHA = 0.002
MOST_GROUPS = 128
"""Neighbouring sweeps share slow noise, so they are flipped together."""
SIGN_FLIP, REPLICATE = "noise-weighted sign-flip", "replicate F"

DECAY_TIMES_MS = (0.2, 0.4, 0.8, 1.6, 3.2)
MAINS_HZ = (50, 60)
MAINS_HARMONICS = 7
EXPLAINED = 0.9
"""Interference is suspected when it accounts for this share of what noise does not."""
MOST_ROUNDS = 6


@dataclass(frozen=True)
class Presence:
    test: str
    p_value: float
    """After interference was taken out."""
    interference: tuple[str, ...]

    @property
    def found(self) -> bool:
        return self.p_value <= ALPHA


@dataclass(frozen=True, eq=False)
class _Suspect:
    name: str
    shapes: Floats
    only_with: "_Suspect | None" = None


def detect(rows: FilteredRows, counts: Ints | None = None) -> Presence:
    """Test the columns of `rows`, which should begin after the stimulus artefact."""
    n_source = rows.columns.stop - rows.columns.start
    suspects = _suspects(np.arange(n_source) * 1000 / rows.source_rate_hz)
    labels = consecutive(rows.shape[0], MOST_GROUPS)
    taken: list[_Suspect] = []
    test = SIGN_FLIP
    for _ in range(MOST_ROUNDS):
        rows = replace(rows, removed=np.vstack([np.empty((0, n_source)), *(s.shapes for s in taken)]))
        try:
            groups = grouped(rows, rows.rate_hz, labels, counts)
        except SignalError:
            if not taken:
                raise
            break  # interference was all there was
        if smallest_p(len(groups.shares)) <= ALPHA:
            test, result = SIGN_FLIP, sign_flip_test(groups.sums_uv, groups.shares)
        else:
            test, result = (
                REPLICATE,
                replicate_test(groups.sums_uv, groups.shares, rows.rate_hz, rows.band_hz),
            )
        left = [s for s in suspects if s not in taken and (s.only_with is None or s.only_with in taken)]
        culprits = _culprits(groups.average_uv, result, rows, left) if result.p_value <= ALPHA else ()
        if not culprits:
            return Presence(test, result.p_value, _names(taken))
        taken += culprits
    return Presence(test, 1.0, _names(taken))


def _names(suspects: list[_Suspect]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(suspect.name for suspect in suspects))


def _suspects(time_ms: Floats) -> list[_Suspect]:
    suspects = [_Suspect("drift", time_ms[None] / time_ms[-1])]
    for decay_ms in DECAY_TIMES_MS:
        # With its derivative, one decay stands in for those of neighbouring time constants.
        age = time_ms / decay_ms
        suspects.append(_Suspect("the tail of a stimulus artefact", np.exp(-age) * [age**0, age]))
    for mains_hz in MAINS_HZ:
        phases = 2e-3 * np.pi * mains_hz * np.arange(1, MAINS_HARMONICS + 1)[:, None] * time_ms
        first, *others = np.stack([np.cos(phases), np.sin(phases)], axis=1)
        hum = _Suspect("mains hum", first)
        suspects += [hum, *(_Suspect(hum.name, shapes, only_with=hum) for shapes in others)]
    return suspects


def _culprits(
    average_uv: Floats, result: Significance, rows: FilteredRows, suspects: list[_Suspect]
) -> tuple[_Suspect, ...]:
    """The one or two suspects that explain the average, if any do."""
    white = average_uv @ result.whitener
    seen = {
        s: bandpass(s.shapes, rows.source_rate_hz, rows.band_hz, rows.removed)[:, :: rows.columns.step]
        @ result.whitener
        for s in suspects
    }

    def explained(together: tuple[_Suspect, ...]) -> float:
        return float(np.sum((white @ linalg.orth(np.vstack([seen[s] for s in together]).T)) ** 2))

    # Two suspects can imitate much of a faint response, so they must account for the noise as well.
    for size, energy in ((1, white @ white - result.noise_energy), (2, white @ white)):
        best = max(itertools.combinations(suspects, size), key=explained, default=())
        if best and explained(best) >= EXPLAINED * energy:
            return best
    return ()
