"""The priors that ship. They are made of formulas, and hold no recording."""

from functools import cache
from statistics import NormalDist

import numpy as np

from dsp.evidence.prior import NO_ADAPTATION, TIME_MS, Adaptation, Family, Prior
from dsp.types import Floats

_TERM = Adaptation(recovery_ms=8.0, lateness_ms=1.75)
_PRETERM = Adaptation(recovery_ms=14.0, lateness_ms=3.1)


@cache
def newborn_prior() -> Prior:
    """For term and preterm babies, with room for older ones and for shapes that nobody expected."""
    usual = (0.14, 0.21, 0.29, 0.4), (0.1, 0.28, 0.4, 0.22)
    small = (0.11, 0.17, 0.24, 0.34), (0.12, 0.3, 0.36, 0.22)
    rows = (
        # share, recipe, shapes, wave V's mean and SD in ms, sizes, rest over size, adaptation
        (0.32, _separate_waves, 128, 8.3, 0.62, usual, 0.03, NO_ADAPTATION),
        (0.04, _varied_waves, 64, 7.4, 0.8, usual, 0.16, NO_ADAPTATION),
        (0.44, _varied_waves, 128, 8.3, 0.65, usual, 0.17, _TERM),
        (0.18, _varied_waves, 128, 9.6, 0.85, small, 0.17, _PRETERM),
        (0.02, _varied_waves, 64, 9.3, 1.6, small, 0.3, _TERM),
    )
    # Nothing is expected, and so nothing is scored, while the stimulus's pick-up may still ring.
    clear = np.interp(TIME_MS, [2, 3], [0, 1])
    families = []
    for share, recipe, n_shapes, mean_ms, sd_ms, (sizes_uv, size_shares), rest, adaptation in rows:
        points = _even_points(n_shapes)
        shapes = recipe(TIME_MS - (mean_ms + sd_ms * points[0]), points[1:]) * clear
        rests_uv = tuple(rest * size_uv for size_uv in sizes_uv)
        families.append(Family(share, shapes, sizes_uv, size_shares, rests_uv, adaptation))
    envelope = np.interp(TIME_MS, [2, 4, 7, 12, 16, 18], [0, 0.7, 1, 1, 0.8, 0])
    rest_matrix = np.hstack(
        [
            _smooth_rest(rms * envelope, width_ms)
            for rms, width_ms in ((0.13, 0.25), (0.95, 0.45), (0.28, 1.0))
        ]
    )
    return Prior(tuple(families), rest_matrix, same_family=0.95, same_shape=0.15, other_deaf=0.03)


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
    """(18, points, 1): the same from multiples of roots of primes, which stay even in more dimensions."""
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 41, 43, 47, 53, 59, 61])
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


def _varied_waves(from_v_ms: Floats, u: Floats) -> Floats:
    """Anything from separate waves to a step down from a plateau, which is how real responses differ."""
    t = from_v_ms / (0.95 + 0.35 * u[0])  # an immature pathway is slower throughout
    fall = np.tanh((t - 0.6 - 0.5 * u[2]) / (0.4 + 0.45 * u[3]))
    slow = -0.75 * u[1] * fall * np.where(fall < 0, _bump(t, 1.5 + 10 * u[4]), _bump(t - 1, 1.5 + 10 * u[5]))
    waves_iv_v = (1 - 0.75 * u[1]) * _bump(t, 0.33 + 0.3 * u[6]) + 0.5 * u[7] ** 2 * _bump(t + 0.85, 0.35)
    trough = (1 - 0.7 * u[1]) * (0.08 + 0.45 * u[8]) * _bump(t - 1.2 - 1.8 * u[9], 0.5 + 0.5 * u[3])
    late_trough = 0.9 * u[14] ** 2 * _bump(t - 3.5 - 2 * u[16], 1.0)
    main = slow + waves_iv_v - trough - late_trough
    earlier = _bump(t + 1.7 + 0.7 * u[10], 0.36) + 0.7 * _bump(t + 3.7 + 0.9 * u[10], 0.36)
    wave_vi, wave_vii = _bump(t - 1.4 - 0.6 * u[13], 0.36), _bump(t - 2.8 - 1.2 * u[13], 0.45)
    later = 0.4 * u[12] ** 2 * wave_vi + 0.2 * u[15] * wave_vii
    return main / np.ptp(main, axis=1, keepdims=True) + (0.08 + 0.33 * u[11] ** 2) * earlier + later
