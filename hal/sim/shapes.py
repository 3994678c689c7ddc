"""Recipes for the shape of a response. Each gives a curve over TIME_MS, of any size, with wave V near 0."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hal.interface import SOUND_RATE_HZ

Curve = NDArray[np.float64]

FRAMES_PER_MS = SOUND_RATE_HZ // 1000
WAVE_V_AT_MS = 10
TIME_MS = np.arange(26 * FRAMES_PER_MS) / FRAMES_PER_MS - WAVE_V_AT_MS


def varied(rng: np.random.Generator) -> Curve:
    """Drawn as turning points, so that each flank has a slope of its own. Wave V's height is 1."""
    uniform = rng.uniform
    one_ms = -uniform(4.2, 5.8)
    three_ms = one_ms * uniform(0.42, 0.58)
    points = [
        (one_ms - uniform(0.6, 1.0), 0.0),
        (one_ms, uniform(0.05, 0.5)),
        (one_ms + uniform(0.6, 1.1), -uniform(0, 0.35)),
        (three_ms, uniform(0.15, 0.95)),
    ]
    points.append((three_ms * uniform(0.62, 0.75), points[-1][1] - uniform(0.2, 0.8)))
    if uniform() < 0.5:  # wave IV, as a shoulder or fused into one broad top
        four = uniform(0.55, 0.97)
        points += [(three_ms * uniform(0.3, 0.42), four), (three_ms * 0.17, four - uniform(0, 0.25))]
    trough_ms = uniform(0.9, 2.6)
    if uniform() < 0.35:  # a shallow trough, and the deep one about 5 ms later
        trough = uniform(-0.2, 0.4)
        after = [(trough_ms + uniform(0.8, 1.8), trough + uniform(0.05, 0.45))]
        after.append((trough_ms + uniform(4, 5.5), -uniform(0.5, 1.2)))
    else:
        trough = -uniform(0.3, 1.2)
        after = [(trough_ms + uniform(0.9, 2.2), uniform(trough + 0.2, 0.9))]
        after.append((after[0][0] + uniform(1, 2.5), after[0][1] - uniform(0.2, 0.9)))
    points += [(0.0, 1.0), (trough_ms, trough), *after]
    late, sign = uniform(0.1, 0.9), 1
    while (at_ms := points[-1][0] + uniform(1.2, 3.5)) < 11:
        points.append((at_ms, sign * late * uniform(0.3, 1)))
        sign = -sign
    curve = _through([*points, (points[-1][0] + 3, 0.0)])
    if uniform() < 0.6:
        curve += uniform(0.2, 0.9) * _slow_wave(rng)
    return curve


def slow(rng: np.random.Generator) -> Curve:
    """One broad wave and its trough, with no fast peaks on it."""
    return _slow_wave(rng)


def ringing(rng: np.random.Generator) -> Curve:
    """A train of fast waves of like size, with no slow wave under it."""
    period_ms, before_ms, after_ms = rng.uniform((1.3, 2.5, 1.5), (2.4, 4.5, 4))
    envelope = np.exp(-((TIME_MS / np.where(TIME_MS < 0, before_ms, after_ms)) ** 2))
    return envelope * np.cos(2 * np.pi * TIME_MS / period_ms)


RECIPES: dict[str, Callable[[np.random.Generator], Curve]] = {
    "varied": varied,
    "slow": slow,
    "ringing": ringing,
}


def _slow_wave(rng: np.random.Generator) -> Curve:
    rise_ms, fall_ms, return_ms, depth = rng.uniform((3.5, 3, 3, 0.4), (6.5, 6, 6, 1.1))
    return _through([(-rise_ms, 0.0), (0.0, 1.0), (fall_ms, -depth), (fall_ms + return_ms, 0.0)])


def _through(points: list[tuple[float, float]]) -> Curve:
    """Half a cosine from each (time in ms, height) to the next."""
    times_ms, heights = np.array(points).T
    order = np.arange(len(points))
    part, whole = np.modf(np.interp(TIME_MS, times_ms, order))
    return np.interp(whole + np.sin(np.pi / 2 * part) ** 2, order, heights)
