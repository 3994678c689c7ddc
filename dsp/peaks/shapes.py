"""Typical responses of each kind of subject, drawn as sums of Gaussian waves, and how they move with level.

They are rough on purpose. They serve where one trace must be compared with something, and never measure it.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from dsp.peaks.norms import Profile
from dsp.types import Floats


@dataclass(frozen=True)
class Habits:
    i_v_ms: tuple[float, ...]
    """Usual I-V intervals."""
    width_ms: float
    """Standard deviation of an early wave."""
    most_ms_per_db: float
    """How fast the waves can come later as the level falls."""
    jitter_ms: float
    """How far a latency strays from its track."""


HABITS = {
    "newborn": Habits((4.6, 4.9, 5.2, 5.5), 0.3, 0.08, 0.15),
    "adult": Habits((3.7, 4.0, 4.3), 0.25, 0.08, 0.15),
    "mouse": Habits((3.0, 3.25, 3.5, 3.75, 4.0, 4.25), 0.15, 0.03, 0.07),
}
_STEP_MS = 0.004
_FINE_MS = np.arange(-8, 8, _STEP_MS)


def typical_shapes(time_ms: Floats, profile: Profile, level_db: float | None) -> Floats:
    """Rows of responses, vertex positive up, with wave V all over its search range."""
    habits = HABITS[profile.name]
    first_ms, last_ms = profile.norms.range_ms("V", level_db)
    after_v_ms = time_ms - np.arange(first_ms, last_ms, habits.width_ms / 2)[:, None]
    places = np.clip(np.rint((after_v_ms - _FINE_MS[0]) / _STEP_MS), 0, len(_FINE_MS) - 1).astype(int)
    return _drawn(profile.name)[:, places].reshape(-1, len(time_ms))


@functools.cache
def _drawn(name: str) -> Floats:
    """Each shape is drawn once, finely, and read off at every latency."""
    forms = (_mouse_forms if name == "mouse" else _human_forms)(HABITS[name])
    return np.array(
        [
            np.sum(
                [size * np.exp(-0.5 * ((_FINE_MS - at) / width) ** 2) for at, width, size in waves], axis=0
            )
            for waves in forms
        ]
    )


_Waves = list[tuple[float, float, float]]
"""Each wave's time after wave V, width and height."""


def _human_forms(habits: Habits) -> list[_Waves]:
    """Wave V with its slow trough; alone, as near threshold, or after waves I and III."""
    forms, width, size = [], habits.width_ms, 0.55
    for breadth, trough_ms in ((1.1, 0.9), (1.4, 1.4), (2.0, 2.0)):
        five = [(0.0, breadth * width, 1.0), (trough_ms, 0.45 * trough_ms, -0.7)]
        forms.append(five)
        for i_v_ms, dip in itertools.product(habits.i_v_ms, (0.0, 0.6)):
            early = [(-i_v_ms, width, size), (-0.47 * i_v_ms, width, size)]
            forms.append(five + early + [(at + 2.5 * width, width, -dip * size) for at, _, _ in early])
    return forms


def _mouse_forms(habits: Habits) -> list[_Waves]:
    """Five waves about a millisecond apart, of which the last is the smallest."""
    places = ((1.0, 0.77, 0.55, 0.28, 0.0), (1.0, 0.75, 0.5, 0.25, 0.0))
    sizes = ((1.0, 0.8, 0.7, 0.6, 0.4), (0.6, 1.0, 0.5, 0.8, 0.3))
    return [
        [(-place * i_v_ms, habits.width_ms, size) for place, size in zip(where, heights, strict=True)]
        for i_v_ms, where, heights in itertools.product(habits.i_v_ms, places, sizes)
    ]
