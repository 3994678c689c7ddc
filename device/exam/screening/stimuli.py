"""The rows of a recording's `stimuli` table."""

import numpy as np

from device.recording.results import STIMULUS_ROW
from dsp.loops import loops
from dsp.stream.onsets import Slots
from dsp.stream.schedule import Schedule
from dsp.types import Floats, Ints


def stimulus_rows(slots: Slots, halves: Ints, schedule: Schedule, delay_ms: float) -> np.ndarray:
    """One for each stimulus that has a sign. `halves` is the selection's, and `delay_ms` the earphone's."""
    rows = np.empty(slots.signs.size, STIMULUS_ROW)
    n_rows = _fill(
        rows,
        slots.first_slot,
        slots.positions,
        slots.signs,
        slots.origins,
        halves,
        schedule.step_frames,
        delay_ms * schedule.sound_rate_hz / 1000,
        slots.period / schedule.slot_frames,
    )
    return rows if n_rows == len(rows) else rows[:n_rows]


@loops
def _fill(
    rows: np.ndarray,
    first_slot: int,
    positions: Ints,
    signs: Ints,
    origins: Floats,
    halves: Ints,
    step_frames: int,
    delay_frames: float,
    samples_per_frame: float,
) -> int:
    n_rows = 0
    for i in range(len(signs)):
        for ear in range(2):
            if signs[i, ear]:
                row, frames = rows[n_rows], positions[i, ear] * step_frames + delay_frames
                row["slot"], row["ear"], row["used"] = first_slot + i, ear, halves[ear, i] >= 0
                row["position"], row["polarity"] = positions[i, ear], signs[i, ear]
                row["onset_sample"] = origins[i] + frames * samples_per_frame
                n_rows += 1
    return n_rows
