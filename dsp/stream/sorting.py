"""Decide, for each slot and ear, what its sweep may be used for.

Whether a sweep is scored is settled by its slot's EEG and by earlier slots. Its own loop-back, which
reveals its draw, only decides whether it joins the average and counts towards a REFER.
"""

from dataclasses import dataclass

import numpy as np

from dsp.loops import loops
from dsp.stream.front import SlotBatch
from dsp.stream.onsets import OWN, USUAL
from dsp.types import Flags, Floats, Ints

LEVEL_TOLERANCE = 10 ** (3 / 20)


@dataclass(slots=True)
class Tally:
    """What became of one ear's sweeps."""

    used: int
    rejected: int
    """For noise."""
    missing: int
    """The loop-back did not confirm the stimulus."""
    spoilt: int
    """The slot touches a gap or a fault."""


_USED, _REJECTED, _MISSING, _SPOILT = range(4)


@dataclass
class SweepSelection:
    """Each two-dimensional array has a row for each ear."""

    quiet: Flags
    """The slot is whole, and within the rejection limit."""
    scored: Flags
    halves: Ints
    """The half-average that the sweep joins, or -1. Each half takes whole pairs, and so both polarities."""
    tally: list[Tally]


def sort_sweeps(batch: SlotBatch, wanted_gains: Floats, reject_uv: float) -> SweepSelection:
    """`wanted_gains` are the loop-back heights that the calibration expects; 0 for an ear not under test."""
    slots, n = batch.slots, len(batch.peak_uv)
    quiet, scored = np.empty(n, np.bool_), np.empty((2, n), np.bool_)
    halves, tally = np.empty((2, n), np.int64), np.zeros((2, 4), np.int64)
    first, signs, peaks, reject = slots.first_slot, slots.signs, batch.peak_uv, float(reject_uv)
    _sort(first, signs, slots.trusted, slots.gains, peaks, wanted_gains, reject, quiet, scored, halves, tally)
    left, right = tally.tolist()
    return SweepSelection(quiet, scored, halves, [Tally(*left), Tally(*right)])


@loops
def _sort(
    first_slot: int,
    signs: Ints,
    trusted: Flags,
    gains: Floats,
    peaks: Floats,
    wanted: Floats,
    reject: float,
    quiet: Flags,
    scored: Flags,
    halves: Ints,
    tally: Ints,
) -> None:
    for i in range(len(peaks)):
        quiet[i] = peaks[i] <= reject
        for ear in range(2):
            scored[ear, i], halves[ear, i] = False, -1
            if signs[i, ear] == 0 or wanted[ear] == 0:
                continue
            steady = trusted[i] and 1 / LEVEL_TOLERANCE < gains[i, USUAL, ear] / wanted[ear] < LEVEL_TOLERANCE
            scored[ear, i] = steady and quiet[i]
            if peaks[i] == np.inf:
                tally[ear, _SPOILT] += 1
            elif not (steady and gains[i, OWN, ear] > 0.5 * wanted[ear]):
                tally[ear, _MISSING] += 1
            elif not quiet[i]:
                tally[ear, _REJECTED] += 1
            else:
                tally[ear, _USED] += 1
                halves[ear, i] = (first_slot + i) // 2 % 2
