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
from dsp.presence.prewhiten import filtered, prediction_filter
from dsp.presence.signflip import Significance, replicate_test, sign_flip_test, smallest_p
from dsp.presence.sweepfilter import FilteredRows, bandpass
from dsp.types import Floats, Ints

ALPHA = 0.002
MOST_GROUPS = 128
"""Neighbouring sweeps share slow noise, so they are flipped together."""
SIGN_FLIP, REPLICATE = "noise-weighted sign-flip", "replicate F"

DECAY_TIMES_MS = (0.2, 0.35, 0.6, 1.0, 1.7, 3.0)
MAINS_HZ = (50, 60)
MAINS_HARMONICS = 7
SUSPECTED, BLAMED = 0.75, 0.95
"""Shares of the average, beyond its noise, that interference accounts for."""
PAIR_BLAMED = 0.8
CLEARED_AT_P = 0.1
"""A faint response is mostly slow, as interference is. Mere suspicion is lifted by this much of a rest."""
MOST_ROUNDS = 6
CONFIRMED_AT_P = 2 * ALPHA
PREWHITENING_ORDER = 10


@dataclass(frozen=True)
class Presence:
    test: str
    p_value: float
    """After interference was taken out."""
    interference: tuple[str, ...]
    taken: tuple[int, ...]
    """Which of the known shapes those were."""
    reshaped: bool
    """Several harmonics were among them. They take the slow waves with them, so peaks cannot be trusted."""

    @property
    def found(self) -> bool:
        return self.p_value <= ALPHA

    def cleared(self, rows: FilteredRows) -> FilteredRows:
        """`rows`, which may span other latencies than were tested, without drift or this interference."""
        suspects = _suspects(rows)
        return replace(rows, removed=np.vstack([suspects[i].shapes for i in sorted({0, *self.taken})]))


@dataclass(frozen=True, eq=False)
class _Suspect:
    name: str
    shapes: Floats
    only_with: "_Suspect | None" = None
    n_telling: int = 2
    """Only so many of the shapes count as evidence; all are taken out."""


def detect(rows: FilteredRows, counts: Ints | None = None) -> Presence:
    """Test the columns of `rows`, which should begin after the stimulus artefact."""
    n_source = rows.columns.stop - rows.columns.start
    suspects = _suspects(rows)
    labels = consecutive(rows.shape[0], MOST_GROUPS)
    taken: list[_Suspect] = []
    test, suspected = SIGN_FLIP, None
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
            if result.p_value <= ALPHA and (again := _prewhitened_p(rows)) > CONFIRMED_AT_P:
                result = replace(result, p_value=again)
        outcome = _outcome(test, result.p_value, taken, suspects)
        left = [s for s in suspects if s not in taken]
        culprits, share = _culprits(groups.average_uv, result, rows, left) if outcome.found else ((), 0.0)
        if share < SUSPECTED:
            return suspected if suspected and result.p_value <= CLEARED_AT_P else outcome
        suspected = outcome if share < BLAMED and not taken else None
        taken += culprits
    return _outcome(test, 1.0, taken, suspects)


def _prewhitened_p(rows: FilteredRows) -> float:
    """The replicate test again. Without this, a tone that chances to be in step in two traces passes."""
    uv = rows.unfiltered()
    shares = np.full(len(uv), 1 / len(uv))
    white = filtered(uv, prediction_filter(uv, min(PREWHITENING_ORDER, uv.shape[1] // 5)))
    return replicate_test(white * shares[:, None], shares, rows.rate_hz, rows.band_hz).p_value


def without_artefact_tail(rows: FilteredRows) -> Presence:
    """For one average, which no test here can judge: the decaying tail to take out, if it is most of it."""
    suspects, uv = _suspects(rows), rows[:1][0]

    def explained(suspect: _Suspect) -> float:
        shape = bandpass(suspect.shapes[0], rows.source_rate_hz, rows.band_hz)[:: rows.columns.step]
        return float((shape @ uv) ** 2 / (shape @ shape) / (uv @ uv))

    tail = max(suspects[1 : 1 + len(DECAY_TIMES_MS)], key=explained)
    return _outcome("", 1.0, [tail] if explained(tail) >= SUSPECTED else [], suspects)


def _outcome(test: str, p_value: float, taken: list[_Suspect], suspects: list[_Suspect]) -> Presence:
    names = tuple(dict.fromkeys(suspect.name for suspect in taken))
    n_harmonics = sum(suspect.only_with is not None for suspect in taken)
    return Presence(test, p_value, names, tuple(map(suspects.index, taken)), reshaped=n_harmonics > 1)


def _suspects(rows: FilteredRows) -> list[_Suspect]:
    """Drift comes first."""
    time_ms = np.arange(rows.columns.stop - rows.columns.start) * 1000 / rows.source_rate_hz
    suspects = [_Suspect("drift", time_ms[None] / time_ms[-1])]
    for decay_ms in DECAY_TIMES_MS:
        # With its derivative, one decay stands in for those of neighbouring time constants.
        age = time_ms / decay_ms
        suspects.append(
            _Suspect("the tail of a stimulus artefact", np.exp(-age) * [age**0, age], n_telling=1)
        )
    for mains_hz in MAINS_HZ:
        phases = 2e-3 * np.pi * mains_hz * np.arange(1, MAINS_HARMONICS + 1)[:, None] * time_ms
        first, *others = np.stack([np.cos(phases), np.sin(phases)], axis=1)
        hum = _Suspect("mains hum", first)
        suspects += [hum, *(_Suspect(hum.name, shapes, only_with=hum) for shapes in others)]
    return suspects


def _culprits(
    average_uv: Floats, result: Significance, rows: FilteredRows, suspects: list[_Suspect]
) -> tuple[tuple[_Suspect, ...], float]:
    """The suspects that best explain the average, and the share of it that they do."""
    white = average_uv @ result.whitener
    seen = {
        s: bandpass(s.shapes[: s.n_telling], rows.source_rate_hz, rows.band_hz, rows.removed)[
            :, :: rows.columns.step
        ]
        @ result.whitener
        for s in suspects
    }

    def explained(together: tuple[_Suspect, ...]) -> float:
        return float(np.sum((white @ linalg.orth(np.vstack([seen[s] for s in together]).T)) ** 2))

    free = [s for s in suspects if s.only_with not in suspects]
    one, two = (max(itertools.combinations(free, size), key=explained) for size in (1, 2))
    energy = float(white @ white)
    share = explained(one) / max(energy - result.noise_energy, 0.5 * energy, 1e-300)
    # Two suspects can imitate much of a faint response, so they must account for the noise as well.
    if share < SUSPECTED and explained(two) >= PAIR_BLAMED * energy:
        return two, 1.0
    for hum in free:
        with_odd_harmonics = (hum, *[s for s in suspects if s.only_with is hum][1:4:2])
        if share < SUSPECTED and explained(with_odd_harmonics) >= BLAMED * energy:
            return with_odd_harmonics, 1.0
    return one, share
