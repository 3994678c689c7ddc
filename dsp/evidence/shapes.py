"""The priors that ship. They are made of formulas, and hold no recording."""

from functools import cache, partial
from statistics import NormalDist

import numpy as np

from dsp.evidence.prior import NO_ADAPTATION, TIME_MS, Adaptation, Family, Prior
from dsp.types import Floats

_TERM = Adaptation(recovery_ms=8.0, lateness_ms=1.75)
_PRETERM = Adaptation(recovery_ms=14.0, lateness_ms=3.1)

# A recipe is a sum of bumps. Each row gives a bump's time from wave V in ms and how far that varies either
# way, its width in ms, and its height and how far that varies. The values, and those of `newborn_prior`,
# were fitted together, for the most evidence from the three simulated populations and three real adults.
_PEAKED = (
    (-4.2, 0.0, 0.39, -0.17, 0.0),
    (-2.7, 0.0, 0.45, 0.3, 0.0),
    (-1.05, 0.0, 0.37, 0.24, 0.0),
    (0.0, 0.0, 0.69, 0.78, 0.0),
    (1.95, 0.6, 0.64, -0.31, 0.68),
    (3.55, 0.4, 1.1, 0.27, 0.16),
    (5.1, 0.9, 1.4, -0.73, 0.6),
    (-1.25, 0.2, 3.1, 0.19, 0.0),
    (2.2, 3.7, 1.55, -0.13, 0.08),
)
"""Waves III to V stand out, and what follows them varies widely."""
_STEPPED = (
    (-4.7, 0.0, 1.0, 0.34, 0.3),
    (-2.1, 0.0, 0.38, 0.26, 0.0),
    (-1.75, 0.0, 0.6, 0.15, 0.17),
    (0.0, 0.0, 0.49, 0.76, 0.0),
    (1.3, 0.0, 0.58, -0.39, 0.0),
    (2.9, 0.0, 0.58, -0.4, 0.05),
    (7.85, 1.6, 4.4, -0.51, 0.0),
    (-0.85, 2.2, 2.3, 0.21, 0.07),
    (3.9, 0.2, 1.3, -0.6, 0.76),
)
"""Wave V ends a plateau, and falls steeply into a long trough, as in the real recordings."""


@cache
def newborn_prior() -> Prior:
    """For term and preterm babies, with room for older ones and for shapes that nobody expected."""
    peaked, stepped = partial(_bumps, _PEAKED), partial(_bumps, _STEPPED)
    rows = (
        # share, recipe, shapes, wave V's mean and SD in ms, middle size in µV, rest over size, adaptation
        (0.29, _separate_waves, 128, 8.3, 0.62, 0.26, 0.05, NO_ADAPTATION),
        (0.05, stepped, 32, 7.4, 0.8, 0.22, 0.19, NO_ADAPTATION),
        (0.3, peaked, 112, 8.45, 0.6, 0.26, 0.12, _TERM),
        (0.19, stepped, 80, 8.5, 0.7, 0.22, 0.1, _TERM),
        (0.06, peaked, 48, 9.9, 0.7, 0.21, 0.11, _PRETERM),
        (0.09, stepped, 48, 9.9, 1.0, 0.18, 0.11, _PRETERM),
        (0.01, stepped, 16, 8.8, 1.5, 0.23, 0.3, _TERM),
        (0.01, stepped, 16, 9.8, 1.5, 0.23, 0.3, _PRETERM),
    )
    # Nothing is expected, and so nothing is scored, while the stimulus's pick-up may still ring.
    clear = np.interp(TIME_MS, [2, 3], [0, 1])
    families = []
    for share, recipe, n_shapes, mean_ms, sd_ms, middle_uv, rest, adaptation in rows:
        points = _even_points(n_shapes)
        shapes = recipe(TIME_MS - (mean_ms + sd_ms * points[0]), points[1:]) * clear
        sizes_uv = tuple(middle_uv * times for times in (0.53, 0.76, 1.1, 1.58))
        rests_uv = tuple(rest * size_uv for size_uv in sizes_uv)
        families.append(Family(share, shapes, sizes_uv, (0.1, 0.3, 0.38, 0.22), rests_uv, adaptation))
    envelope = np.interp(TIME_MS, [2, 4, 7, 13, 16, 18], [0, 0.8, 0.95, 1.05, 0.9, 0])
    rest_matrix = np.hstack([_smooth_rest(0.15 * envelope, 0.25), _smooth_rest(envelope, 0.56)])
    return Prior(tuple(families), rest_matrix, same_family=0.9, same_shape=0.15, other_deaf=0.03)


@cache
def chain_1_prior() -> Prior:
    """Separate waves at newborn latencies; waves on a slow wave at an older infant's; and a broad family."""
    points = _halton_points(192)
    sizes = (0.15, 0.21, 0.27, 0.33, 0.41), (0.07, 0.2, 0.33, 0.28, 0.12)
    clear = np.interp(TIME_MS, [1, 2.5, 13.5, 16], [0, 1, 1, 0])
    families = [
        Family(
            share,
            recipe(TIME_MS - (mean_ms + sd_ms * points[0]), points[1:]) * clear,
            *sizes,
            (rest,) * 5,
        )
        for share, recipe, mean_ms, sd_ms, rest in (
            (0.6, _separate_waves, 8.3, 0.62, 0.006),
            (0.37, _on_slow_wave, 7.1, 0.5, 0.032),
            (0.03, _on_slow_wave, 8.5, 1.0, 0.035),
        )
    ]
    return Prior(tuple(families), _smooth_rest(clear, 0.3), same_family=0.95)


def _halton_points(n_points: int) -> Floats:
    """(12, points, 1): they cover the unit cube evenly, but for the first row, which is standard normal."""
    bases = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37])[:, None]
    numbers = np.arange(1, n_points + 1)
    points = sum(numbers // bases**place % bases / bases ** (place + 1.0) for place in range(8))
    return _with_normal_first(np.asarray(points))


def _even_points(n_points: int) -> Floats:
    """(20, points, 1): the same from multiples of roots of primes, which stay even in more dimensions."""
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67])
    numbers = np.arange(n_points) + 0.5
    return _with_normal_first(np.vstack([numbers / n_points, np.outer(steps, numbers) % 1]))


def _with_normal_first(points: Floats) -> Floats:
    return np.vstack([[NormalDist().inv_cdf(share) for share in points[0]], points[1:]])[:, :, None]


def _smooth_rest(envelope: Floats, width_ms: float) -> Floats:
    smooth = _bump(TIME_MS[:, None] - TIME_MS, width_ms)
    return envelope[:, None] * smooth / np.linalg.norm(smooth, axis=1).max()


def _bump(from_centre_ms: Floats, width_ms: Floats | float) -> Floats:
    return np.exp(-0.5 * (from_centre_ms / width_ms) ** 2)


def _separate_waves(from_v_ms: Floats, u: Floats) -> Floats:
    """Wave V and its trough, with smaller waves III and I. Each row of `u` runs from 0 to 1."""
    width_ms = 0.4 + 0.25 * u[0]
    trough = (0.6 + 0.7 * u[3]) * _bump(from_v_ms - 1.2 - u[1], 0.55 + 0.6 * u[2])
    wave_v = _bump(from_v_ms, width_ms) - trough
    wave_iii = _bump(from_v_ms + 2 + 0.8 * u[4], 0.75 * width_ms)
    wave_i = _bump(from_v_ms + 4.4 + u[6], 0.6 * width_ms)
    return (wave_v + (0.2 + 0.4 * u[5]) * (wave_iii + 0.5 * wave_i)) / np.ptp(wave_v, axis=1, keepdims=True)


def _on_slow_wave(from_v_ms: Floats, u: Floats) -> Floats:
    """A slow rise that wave V crowns, then a steep fall into a broad trough; waves I to VII ride on it."""
    fall = np.tanh((from_v_ms - 0.35 - 0.45 * u[1]) / (0.3 + 0.4 * u[2]))
    rise = (0.1 + 0.6 * u[3]) * _bump(from_v_ms + 2, 2 + 2 * u[7])
    trough = _bump(from_v_ms - 1.2 - 1.2 * u[4], 1.2 + u[5])
    shape = (0.15 + 0.55 * u[6]) * _bump(from_v_ms, 0.3 + 0.25 * u[0]) - fall * np.where(
        fall < 0, rise, trough
    )
    spacing = 0.88 + 0.24 * u[8]
    earlier = _bump(from_v_ms + 1.85 * spacing, 0.33) + 0.8 * _bump(from_v_ms + 4.1 * spacing, 0.33)
    later = _bump(from_v_ms - 1.6 * spacing, 0.33) + 0.8 * _bump(from_v_ms - 3.3 * spacing, 0.43)
    return (
        shape / np.ptp(shape, axis=1, keepdims=True) + (0.05 + 0.25 * u[9]) * earlier + 0.25 * u[10] * later
    )


def _bumps(recipe: tuple[tuple[float, ...], ...], from_v_ms: Floats, u: Floats) -> Floats:
    """Shapes of 1 µV from peak to peak. Each row of `u` runs from 0 to 1."""
    either_way = 2 * u - 1
    time_ms = from_v_ms / (1 + 0.12 * either_way[0])  # an immature pathway is slower throughout
    shapes = np.zeros_like(time_ms)
    for row, (at_ms, sway_ms, width_ms, height, swing) in enumerate(recipe, start=1):
        centre_ms = at_ms + sway_ms * either_way[row]
        shapes += (height + swing * either_way[len(recipe) + row]) * _bump(time_ms - centre_ms, width_ms)
    return shapes / np.ptp(shapes, axis=1, keepdims=True)
