"""The threshold of a series of levels."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from dsp.presence.follow import NEAR_DB
from dsp.presence.growth import lowest_threshold_db
from dsp.presence.judge import ALPHA
from wavefive_base.errors import InputError
from workstation.analysis.analysis import Analysis
from workstation.analysis.together import judged_together

GROWTH_WITHIN_DB = 30
"""Above this, over the threshold, a response levels off and says little of where it began."""


@dataclass(frozen=True, eq=False)
class Threshold:
    """The lowest level with a response in one series, and the analysis of each level."""

    threshold_db: float | None
    """None if no level has a response that the series bears out."""
    bracketed: bool
    """Whether the next level down is `absent`. If not, the true threshold may be lower."""
    reason: str
    levels: dict[float, Analysis]
    """Lowest first."""
    interval_db: tuple[float | None, float | None] = (None, None)
    """Where the true threshold lies, nine times in ten. None for an end that the levels leave open."""
    warnings: tuple[str, ...] = ()
    """About the series. Each level has its own too."""
    name: str | None = None
    stimulus: str | None = None
    files: dict[float, Path] = field(default_factory=dict, repr=False)

    @property
    def ear(self) -> str | None:
        return next(filter(None, (analysis.ear for analysis in self.levels.values())), None)

    @property
    def frequency_hz(self) -> float | None:
        return next(filter(None, (analysis.frequency_hz for analysis in self.levels.values())), None)

    @property
    def simulated(self) -> bool:
        return any(analysis.simulated for analysis in self.levels.values())

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON."""
        return {
            "threshold_db": self.threshold_db,
            "interval_db": list(self.interval_db),
            "bracketed": self.bracketed,
            "reason": self.reason,
            "simulated": self.simulated,
            **{key: getattr(self, key) for key in ("name", "ear", "frequency_hz", "stimulus")},
            "warnings": list(self.warnings),
            "levels": [analysis.to_dict() for analysis in self.levels.values()],
        }


def threshold_of(analyses: Iterable[Analysis], *, masked: bool = False) -> Threshold:
    """Judge the levels together, and find the threshold. `masked` says that they are a masker's levels."""
    levels = _by_level(analyses)
    if masked:
        return Threshold(None, False, "the levels are a masker's, so they give no hearing threshold", levels)
    levels, warnings = judged_together(levels)
    found = _lowest_of_longest_run(levels)
    return replace(found, interval_db=_interval(found), warnings=warnings)


def _interval(found: Threshold) -> tuple[float | None, float | None]:
    levels, found_db = found.levels, found.threshold_db
    if found_db is None:
        return max((db for db, a in levels.items() if a.response == "absent"), default=None), None
    louder, quieter = [db for db in levels if db > found_db], [db for db in levels if db < found_db]
    # A level that was only followed is now and then noise, so the next one up closes the interval.
    high_db = louder[0] if louder and (levels[found_db].p_value or 0) > ALPHA else found_db
    if not quieter:
        return None, high_db
    near = [db for db in levels if db <= found_db + GROWTH_WITHIN_DB or db in louder[:1]]
    sized = [(db, levels[db].size_uv, levels[db].size_error_uv) for db in near if levels[db].size_error_uv]
    if not any(db == found_db for db, _, _ in sized):
        return max((db for db in quieter if levels[db].response == "absent"), default=None), high_db
    levels_db, sizes_uv, errors_uv = np.array(sized).T
    low_db = lowest_threshold_db(levels_db, sizes_uv, errors_uv, found_db)
    return None if low_db is None else min(low_db, quieter[-1]), high_db


def _lowest_of_longest_run(levels: dict[float, Analysis]) -> Threshold:
    """The lowest level of the longest run of levels with a response.

    One inconclusive level does not break a run, nor do several close together. A lone response counts only
    if no louder level denies it.
    """
    order, responses = list(levels), [analysis.response for analysis in levels.values()]
    runs: list[list[int]] = []
    for i in (i for i, response in enumerate(responses) if response == "present"):
        gap = responses[runs[-1][-1] + 1 : i] if runs else []
        if runs and "absent" not in gap and (len(gap) < 2 or order[i] - order[runs[-1][-1]] <= NEAR_DB):
            runs[-1].append(i)
        else:
            runs.append([i])
    credible = [run for run in runs if len(run) > 1 or responses[run[0] + 1 :] in ([], ["inconclusive"])]
    if not credible:
        if runs:
            lone = ", ".join(f"{order[run[0]]:g}" for run in runs)
            reason = f"the response at {lone} dB is not borne out by the levels above it"
        else:
            reason = f"no response was found up to {order[-1]:g} dB, where it is {responses[-1]}"
        return Threshold(None, False, reason, levels)

    lowest = max(credible, key=lambda run: (len(run), run[0]))[0]
    bracketed = lowest > 0 and responses[lowest - 1] == "absent"
    if bracketed:
        reason = f"the response is absent at {order[lowest - 1]:g} dB"
    elif lowest:
        reason = f"it may be lower, since {order[lowest - 1]:g} dB is inconclusive"
    else:
        reason = "it may be lower, since no lower level was given"
    odd = [f"{order[i]:g}" for i, r in enumerate(responses) if r == ("present" if i < lowest else "absent")]
    if odd:
        reason += f"; the result at {', '.join(odd)} dB does not fit the series"
    return Threshold(order[lowest], bracketed, reason, levels)


def _by_level(analyses: Iterable[Analysis]) -> dict[float, Analysis]:
    levels: dict[float, Analysis] = {}
    for analysis in analyses:
        if analysis.level_db is None:
            raise InputError("a threshold needs the stimulus level of every set of sweeps")
        if analysis.level_db in levels:
            raise InputError(f"two inputs are at {analysis.level_db:g} dB: give each level once")
        levels[float(analysis.level_db)] = analysis
    if not levels:
        raise InputError("a threshold needs at least one level")
    if len({analysis.ear for analysis in levels.values()} - {None}) > 1:
        raise InputError("the inputs are from both ears: give one ear's at a time")
    if len({analysis.frequency_hz for analysis in levels.values()} - {None}) > 1:
        raise InputError("the inputs are at several frequencies: give one's at a time")
    return dict(sorted(levels.items(), key=lambda item: item[0]))
