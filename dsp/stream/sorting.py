"""Decide, for each slot and ear, what its sweep may be used for.

Whether a sweep is scored is settled by its slot's EEG and by earlier slots. Its own loop-back, which
reveals its draw, only decides whether it joins the average and counts towards a REFER.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.stream.front import SlotBatch
from dsp.types import Floats, Ints
from wavefive_base.kernels import kernel

LEVEL_TOLERANCE = 10 ** (3 / 20)


@dataclass(frozen=True)
class SweepSelection:
    """Each two-dimensional array has a row for each ear."""

    quiet: NDArray[np.bool_]
    """The slot is whole, and within the rejection limit."""
    scored: NDArray[np.bool_]
    halves: Ints
    """The half-average that the sweep joins, or -1. Each half takes whole pairs, and so both polarities."""
    tally: list[list[int]]
    """Sweeps used, rejected for noise, whose stimulus was missing, and in a spoilt slot."""


def sort_sweeps(cut: SlotBatch, wanted_gains: Floats, reject_uv: float) -> SweepSelection:
    """`wanted_gains` are the loop-back heights that the calibration expects; 0 for an ear not under test."""
    slots = cut.slots
    quiet, scored, halves, tally = _sort(
        slots.first_slot, slots.signs, slots.trusted, slots.gains, cut.peak_uv, wanted_gains, reject_uv
    )
    return SweepSelection(quiet, scored, halves, tally.tolist())


@kernel()
def _sort(
    first_slot: int,
    signs: Ints,
    trusted: NDArray[np.bool_],
    gains: Floats,
    peaks: Floats,
    wanted: Floats,
    reject: float,
) -> tuple[NDArray[np.bool_], NDArray[np.bool_], Ints, Ints]:
    n = len(peaks)
    quiet, scored = np.zeros(n, np.bool_), np.zeros((2, n), np.bool_)
    halves, tally = np.full((2, n), -1), np.zeros((2, 4), np.int64)
    for i in range(n):
        quiet[i] = peaks[i] <= reject
        for ear in range(2):
            if signs[i, ear] == 0 or wanted[ear] == 0:
                continue
            steady = trusted[i] and 1 / LEVEL_TOLERANCE < gains[i, 0, ear] / wanted[ear] < LEVEL_TOLERANCE
            scored[ear, i] = steady and quiet[i]
            if peaks[i] == np.inf:
                tally[ear, 3] += 1
            elif not (steady and gains[i, 1, ear] > 0.5 * wanted[ear]):
                tally[ear, 2] += 1
            elif not quiet[i]:
                tally[ear, 1] += 1
            else:
                tally[ear, 0] += 1
                halves[ear, i] = (first_slot + i) // 2 % 2
    return quiet, scored, halves, tally


def sort_twin(cut: SlotBatch, wanted_gains: Floats, reject_uv: float) -> SweepSelection:
    """The same in plain NumPy, with both ears under test."""
    slots = cut.slots
    usual, own = (slots.gains / wanted_gains).transpose(1, 2, 0)
    played, quiet, whole = slots.signs.T != 0, cut.peak_uv <= reject_uv, np.isfinite(cut.peak_uv)
    steady = played & slots.trusted & (usual > 1 / LEVEL_TOLERANCE) & (usual < LEVEL_TOLERANCE)
    heard = steady & whole & (own > 0.5)
    halves = np.where(heard & quiet, (slots.first_slot + np.arange(len(quiet))) // 2 % 2, -1)
    kinds = [heard & quiet, heard & ~quiet, played & whole & ~heard, played & ~whole]
    return SweepSelection(quiet, steady & quiet, halves, np.sum(kinds, axis=2).T.tolist())
