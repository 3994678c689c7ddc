"""The threshold of a series of levels."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from wavefive_base.errors import InputError
from workstation.analysis.analysis import Analysis


@dataclass(frozen=True, eq=False)
class Threshold:
    threshold_db: float | None
    """None if no level has a response that the series bears out."""
    bracketed: bool
    """Whether the next level down is `absent`. If not, the true threshold may be lower."""
    reason: str
    levels: dict[float, Analysis]
    """Lowest first."""

    @property
    def simulated(self) -> bool:
        return any(analysis.simulated for analysis in self.levels.values())

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON."""
        return {
            "threshold_db": self.threshold_db,
            "bracketed": self.bracketed,
            "reason": self.reason,
            "simulated": self.simulated,
            "levels": [analysis.to_dict() for analysis in self.levels.values()],
        }


def threshold_of(analyses: Iterable[Analysis]) -> Threshold:
    """The lowest level of the longest run of levels with a response.

    One inconclusive level does not break a run. A lone response counts only if no louder level denies it.
    """
    levels = _by_level(analyses)
    order, responses = list(levels), [analysis.response for analysis in levels.values()]
    runs: list[list[int]] = []
    for i in (i for i, response in enumerate(responses) if response == "present"):
        if runs and responses[runs[-1][-1] + 1 : i] in ([], ["inconclusive"]):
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
    return dict(sorted(levels.items(), key=lambda item: item[0]))
