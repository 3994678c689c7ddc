"""Find what repeats at every level and is no response, because it does not change as a response must."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dsp.presence.matched import Level
from dsp.types import Floats

LEAST_SPAN_DB, LEAST_QUIET_SPAN_DB, QUIET_DB = 30, 20, 30
"""A loud response changes little, so a series must stay the same for longer unless it starts quietly."""
LEAST_MS_PER_DB = 0.003
"""Any response comes later by more than this."""
SAME_SIZE_WITHIN = 1.3
ALIKE = 0.7
"""The correlation of the quieter half of the levels with the louder half."""
STANDS_OUT = 2.5
"""A level with this many times the usual remainder holds something more than the fixed shape."""


@dataclass(frozen=True, eq=False)
class FixedShape:
    levels_db: list[float]
    """The lowest levels, which hold it and nothing else."""
    time_ms: Floats
    uv: Floats

    def at(self, time_ms: Floats) -> Floats:
        return np.interp(time_ms, self.time_ms, self.uv, left=0, right=0)


def fixed_shape(levels: Mapping[float, Level]) -> FixedShape | None:
    """A shape of one size and latency from the lowest level up, over as many levels as it stays so."""
    order = np.array(sorted(levels))
    time_ms = levels[order[0]].time_ms
    traces = np.array([np.interp(time_ms, levels[db].time_ms, levels[db].average_uv) for db in order])
    noise_uv = np.array([levels[db].noise_uv for db in order])
    noise_uv = np.maximum(noise_uv, np.median(noise_uv))
    steps = np.diff(traces, axis=0).std(axis=1) / np.hypot(noise_uv[1:], noise_uv[:-1])
    for n in range(len(order), 1, -1):
        if order[n - 1] - order[0] < (LEAST_QUIET_SPAN_DB if order[0] <= QUIET_DB else LEAST_SPAN_DB):
            break
        low, high, both = (
            np.average(traces[part], axis=0, weights=noise_uv[part] ** -2)
            for part in (slice(n // 2), slice(n // 2, n), slice(n))
        )
        left_over = (traces[:n] - low).std(axis=1) / noise_uv[:n]
        usual = np.median(steps[: max(1, n // 2)])
        apart_db = order[n // 2 : n].mean() - order[: n // 2].mean()
        if (
            _correlation(low, high) >= ALIKE
            and 1 / SAME_SIZE_WITHIN <= low.std() / high.std() <= SAME_SIZE_WITHIN
            and abs(_delay_ms(low, high, time_ms)) <= LEAST_MS_PER_DB * apart_db
            and left_over.max() <= STANDS_OUT * usual + 0.1 * low.std() / noise_uv.min()
            and traces[0] @ traces[1:n].mean(axis=0) > 0.5 * both @ both
        ):
            return FixedShape([float(db) for db in order[:n]], time_ms, both)
    return None


def _correlation(one: Floats, other: Floats) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-300))


def _delay_ms(late: Floats, early: Floats, time_ms: Floats) -> float:
    tried_ms = np.linspace(-0.4, 0.4, 81)
    fits = [_correlation(late, np.interp(time_ms - ms, time_ms, early)) for ms in tried_ms]
    return float(tried_ms[np.argmax(fits)])
