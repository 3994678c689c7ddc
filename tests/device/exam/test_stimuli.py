import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from device.exam.screening.stimuli import stimulus_rows
from dsp.stimulus import waveform
from dsp.stream.onsets import Slots
from dsp.stream.schedule import Schedule

SCHEDULE = Schedule(b"key", waveform("chirp", 48_000), 48_000, 60.9, 13.75)


@settings(max_examples=20)
@given(st.integers(0, 12), st.integers(0, 99))
def test_the_rows_are_those_of_plain_numpy(n_slots, seed):
    rng = np.random.default_rng(seed)
    positions, signs = rng.integers(56, size=(n_slots, 2)), rng.integers(-1, 2, size=(n_slots, 2))
    origins, halves = rng.uniform(0, 1e6, n_slots), rng.integers(-1, 2, size=(2, n_slots))
    slots = Slots(700, positions, signs, origins, 262.7, np.ones(n_slots, bool), np.ones((n_slots, 2, 2)))
    rows = stimulus_rows(slots, halves, SCHEDULE, 0.9)

    index, ear = played = signs.nonzero()
    plain = 700 + index, ear, positions[played], signs[played], halves.T[played] >= 0
    for name, values in zip(("slot", "ear", "position", "polarity", "used"), plain, strict=True):
        np.testing.assert_array_equal(rows[name], values)
    frames = 48 * (positions[played] / 4 + 0.9)
    np.testing.assert_allclose(rows["onset_sample"] - origins[index], frames * 262.7 / SCHEDULE.slot_frames)
