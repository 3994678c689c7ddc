"""Follow a response down a series of levels.

Each level is tested against a template of the louder levels that hold the response, lined up by their
delays. Nothing in the template, or in the delays that are tried, comes from the level under test.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from dsp.peaks.norms import Profile
from dsp.peaks.shapes import HABITS
from dsp.presence.judge import ALPHA
from dsp.presence.matched import Level, Match, match, pooled_noise
from dsp.types import Floats

TEST = "template from the other levels"
FOLLOWING_ALPHA = 0.01
"""Just under a level with a response, one is likely, and less evidence is asked."""
HINT_P, JOINT_ALPHA = 0.1, 0.005
"""A hint is enough if, with the levels just below, it adds up to this. They respond only if it does."""
JOINT_WITHIN_DB = 10
NEAR_DB = 15
"""A response is followed across levels without one for this far, and across any single level."""
MAY_START, START_ALPHA = 3, 0.0005
"""Without a level that stands alone, a response starts where two of these loudest levels agree."""
MEMORY_DB = 10.0
"""A level's part in the template falls by e for each so many dB that it is further off."""
NOISIER_BY = 2.0
TAPER_MS = 0.5


@dataclass(frozen=True)
class Followed:
    present: bool
    match: Match | None
    """None if there was nothing to compare the level with."""
    delay_ms: float = 0.0
    """How much later its waves are than those of the level where the response starts."""


def follow(levels: Mapping[float, Level], alone: set[float], profile: Profile) -> dict[float, Followed]:
    """`alone` has the levels whose own test found a response. Empty if no response starts anywhere."""
    series = _Series(levels, profile)
    order = sorted(levels, reverse=True)
    start = next((db for i, db in enumerate(order) if db in alone or series.starts(order, i)), None)
    if start is None:
        return {}
    delays_ms = {start: 0.0}
    found: dict[float, Followed] = {}
    for i in range(order.index(start) + 1, len(order)):
        level_db, last_db = order[i], min(delays_ms)
        result = series.match(level_db, delays_ms)
        above = found[last_db].match if last_db in found else None
        near = i - order.index(last_db) <= 2 or last_db - level_db <= NEAR_DB
        # What repeats here is something else if it is unlike the response above, and larger too.
        foreign = (
            result.p_value > HINT_P and levels[level_db].average_uv.std() > levels[last_db].average_uv.std()
        )
        present = (level_db in alone and not foreign) or result.p_value <= ALPHA
        if not present and near and result.p_value <= HINT_P and not _outgrows(result, above):
            below = (series.match(db, delays_ms) for db in order[i + 1 :] if level_db - db <= JOINT_WITHIN_DB)
            present = result.p_value <= FOLLOWING_ALPHA or (
                _joint_p([result, *(one for one in below if not _outgrows(one, above))]) <= JOINT_ALPHA
            )
        found[level_db] = Followed(present, result, delays_ms[last_db] + result.delay_ms)
        if present:
            delays_ms[level_db] = found[level_db].delay_ms

    quieter = {db: ms for db, ms in delays_ms.items() if db != start}
    found[start] = Followed(True, series.match(start, quieter) if quieter else None)
    for level_db in reversed(order[: order.index(start)]):
        result = series.match(level_db, delays_ms)
        present = result.p_value <= FOLLOWING_ALPHA
        found[level_db] = Followed(present, result, delays_ms[max(delays_ms)] + result.delay_ms)
        if present:
            delays_ms[level_db] = found[level_db].delay_ms
    return found


def _outgrows(result: Match, above: Match | None) -> bool:
    """A response shrinks as the level falls. What a noisy level shows by chance is larger than that."""
    if above is None or result.error_uv < NOISIER_BY * above.error_uv:
        return False
    return bool(result.size_uv - above.size_uv > np.hypot(result.error_uv, above.error_uv))


def _joint_p(results: list[Match]) -> float:
    """Stouffer's sum, in which each quieter level counts less."""
    weights = 0.8 ** np.arange(len(results))
    scores = -special.ndtri(np.minimum([result.p_value for result in results], 0.999))
    return float(special.ndtr(-(weights @ scores) / np.linalg.norm(weights)))


class _Series:
    def __init__(self, levels: Mapping[float, Level], profile: Profile) -> None:
        self._levels, self._profile = levels, profile
        self._usual_noise_uv = float(np.median([level.noise_uv for level in levels.values()]))

    def starts(self, order: list[float], i: int) -> bool:
        """Whether level `i` agrees with a quieter one, or with two together."""
        results = [self.match(db, {order[i]: 0.0}) for db in order[i + 1 : MAY_START]]
        return bool(results) and min(2 * _joint_p(results), *(one.p_value for one in results)) <= START_ALPHA

    def match(self, level_db: float, delays_ms: Mapping[float, float]) -> Match:
        """Against the levels in `delays_ms`. The delay found counts from the nearest of them."""
        level, habits = self._levels[level_db], HABITS[self._profile.name]
        nearest_db = min(delays_ms, key=lambda db: abs(db - level_db))
        first_ms, last_ms = sorted((0.0, habits.most_ms_per_db * (nearest_db - level_db)))
        step_ms = habits.jitter_ms / 2
        tried_ms = np.arange(first_ms - habits.jitter_ms, last_ms + habits.jitter_ms + step_ms / 2, step_ms)
        templates_uv = np.zeros((len(tried_ms), len(level.time_ms)))
        for db, delay_ms in delays_ms.items():
            other = self._levels[db]
            weight = (
                np.exp(-abs(db - nearest_db) / MEMORY_DB) / max(other.noise_uv, self._usual_noise_uv) ** 2
            )
            its_ms = level.time_ms - tried_ms[:, None] + delay_ms - delays_ms[nearest_db]
            templates_uv += weight * np.interp(its_ms, other.time_ms, self._response_uv(db))
        others = [other for db, other in self._levels.items() if db != level_db]
        return match(level, templates_uv, tried_ms, pooled_noise(level, others))

    def _response_uv(self, level_db: float) -> Floats:
        """A level's average, faded to nothing at its ends and after the latest trough of wave V."""
        level, norms = self._levels[level_db], self._profile.norms
        over_ms = min(norms.range_ms("V", level_db)[1] + norms.trough_within_ms + TAPER_MS, level.time_ms[-1])
        within_ms = np.minimum(level.time_ms - level.time_ms[0], over_ms - level.time_ms)
        return level.average_uv * np.clip(within_ms / TAPER_MS, 0, 1)
