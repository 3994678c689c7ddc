"""What the audits of many recordings amount to. The fields are the keys of `audit --json`."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from device.recording.results import Outcome, Reason
from workstation.audit.rates import Rate, chance_under_bound, rate_of
from workstation.audit.rescreen import Draw
from workstation.audit.study import Audited, Plan

ALPHAS = (0.1, 0.03, 0.01, 0.003, 0.001)
"""Passes at a protocol's own α are too rare to count. But the bound is one claim for every α."""
FALSE_ALARM = 0.001
"""The chance that a test finds a sound bound broken. It tests all draws, each recording, and controls."""
KEPT_WITHIN = 2
"""A sound rate may lie just under α, too close for draws to show. They can show it under this times α."""

Finding = Literal["kept", "broken", "undecided"]


@dataclass(frozen=True)
class Level:
    alpha: float
    reached: Rate
    """Deaf ears whose evidence reached 1/α."""
    before_reuse: int
    """Those that did so within the recording's own length. Alone, this would flatter the box."""
    finding: Finding


@dataclass(frozen=True)
class Power:
    size_uv: float
    passed: Rate
    referred: int
    incomplete: int
    median_seconds: float | None
    """To a PASS, with every other ear counted as never passing. None if half or more did not pass."""
    reused: int


@dataclass(frozen=True)
class Controls:
    runs: int
    ears: int
    reasons: dict[str, int]
    passed: list[str]
    """Each is a recording's id and an ear."""
    levels: list[Level]
    """For the draws that were played, so these alone can show the earphone's pick-up."""
    finding: Finding


@dataclass(frozen=True)
class Findings:
    bound: Finding
    simulated: bool
    recordings: int
    babies: int
    seconds: float
    protocols: dict[str, int]
    draws: int
    reused: int
    """Draws that outlasted their recording."""
    levels: list[Level]
    alpha: float
    """The protocols' own, averaged."""
    false_passes: Rate | None
    suspects: list[str]
    """Recordings whose own draws break the bound."""
    response: str
    power: list[Power]
    controls: Controls | None
    left_out: dict[str, str]
    seed: int

    @property
    def is_alarming(self) -> bool:
        controls = self.controls
        return self.bound == "broken" or bool(controls and (controls.passed or controls.finding == "broken"))


def sum_up(plan: Plan, audited: Iterable[Audited], left_out: dict[str, str]) -> Findings:
    every = sorted(audited, key=lambda one: one.id)
    drawn = [one for one in every if one.deaf]
    deaf = [draw for one in drawn for draw in one.deaf]
    levels, suspects = _levels(drawn, lambda one: one.deaf), _suspects(drawn)
    alpha = float(np.mean([one.alpha for one in drawn or every]))
    passes = (
        _rate(drawn, lambda one: [draw.reason is Reason.RESPONSE for draw in one.deaf]) if drawn else None
    )
    too_many = passes is not None and _is_too_many(passes.count, passes.of, alpha)
    return Findings(
        bound="broken" if suspects or too_many else _overall(levels),
        simulated=any(one.simulated for one in every),
        recordings=len(drawn),
        babies=len({one.baby for one in drawn}),
        seconds=round(sum(one.seconds for one in drawn), 1),
        protocols=dict(Counter(one.protocol for one in drawn)),
        draws=len(deaf),
        reused=sum(draw.reused for draw in deaf),
        levels=levels,
        alpha=float(f"{alpha:.6g}"),
        false_passes=passes,
        suspects=suspects,
        response=plan.response,
        power=[_power(drawn, size_uv) for size_uv in plan.sizes_uv if drawn],
        controls=_controls([one for one in every if one.control]),
        left_out=dict(sorted(left_out.items())),
        seed=plan.seed,
    )


def _rate(audited: list[Audited], hits: Callable[[Audited], list[bool]]) -> Rate:
    by_baby: dict[str, list[bool]] = defaultdict(list)
    for one in audited:
        by_baby[one.baby] += hits(one)
    return rate_of([(sum(some), len(some)) for some in by_baby.values()])


def _is_too_many(count: int, of: int, alpha: float, n_tries: int = 1) -> bool:
    """The false alarm is shared among the levels and the protocol's own α."""
    return chance_under_bound(count, of, alpha) < FALSE_ALARM / (len(ALPHAS) + 1) / n_tries


def _levels(audited: list[Audited], draws_of: Callable[[Audited], list[Draw]]) -> list[Level]:
    levels, highest = [], 1.0
    for alpha in ALPHAS:
        # An ear stops at its PASS, so it says nothing of an α stricter than its protocol's.
        if not (strict := [one for one in audited if one.alpha <= alpha]):
            break
        rate = _reaching(strict, draws_of, -math.log(alpha))
        # An ear that reaches this level has reached the last, so that one's upper limit holds here too.
        highest = max(rate.rate, min(highest, rate.interval[1]))
        rate = Rate(rate.count, rate.of, rate.rate, (rate.interval[0], highest))
        finding: Finding = "kept" if highest < KEPT_WITHIN * alpha else "undecided"
        early = sum(draw.log_peak_first_time >= -math.log(alpha) for one in strict for draw in draws_of(one))
        levels.append(
            Level(alpha, rate, early, "broken" if _is_too_many(rate.count, rate.of, alpha) else finding)
        )
    return levels


def _reaching(audited: list[Audited], draws_of: Callable[[Audited], list[Draw]], log_level: float) -> Rate:
    return _rate(audited, lambda one: [draw.log_peak >= log_level for draw in draws_of(one)])


def _overall(levels: list[Level]) -> Finding:
    found = {level.finding for level in levels}
    return "broken" if "broken" in found else "kept" if "kept" in found else "undecided"


def _suspects(audited: list[Audited]) -> list[str]:
    """A fault that only one baby's noise brings out would be lost among the others' draws."""

    def breaks(one: Audited, alpha: float) -> bool:
        count = sum(draw.log_peak >= -math.log(alpha) for draw in one.deaf)
        return _is_too_many(count, len(one.deaf), alpha, n_tries=len(audited))

    return [one.id for one in audited if any(breaks(one, alpha) for alpha in ALPHAS)]


def _power(audited: list[Audited], size_uv: float) -> Power:
    draws = [draw for one in audited for draw in one.hearing[size_uv]]
    passed = _rate(audited, lambda one: [draw.reason is Reason.RESPONSE for draw in one.hearing[size_uv]])
    referred = sum(draw.reason is Reason.NO_RESPONSE for draw in draws)
    median_s = float(np.median([one.seconds if one.reason is Reason.RESPONSE else math.inf for one in draws]))
    return Power(
        size_uv=size_uv,
        passed=passed,
        referred=referred,
        incomplete=len(draws) - passed.count - referred,
        median_seconds=round(median_s, 1) if median_s < math.inf else None,
        reused=sum(draw.reused for draw in draws),
    )


def _controls(runs: list[Audited]) -> Controls | None:
    if not runs:
        return None

    def measured(run: Audited) -> list[Draw]:
        """An ear that was stopped, or met a fault, had less than its full chance to pass."""
        whole = (Reason.RESPONSE, Reason.NO_RESPONSE, Reason.TOO_NOISY, Reason.ARTEFACT)
        said = (run.control or {}).values()
        return [Draw(one.reason, one.seconds, peak, peak, False) for one, peak in said if one.reason in whole]

    ears = [(f"{run.id} {ear}", said) for run in runs for ear, (said, _) in (run.control or {}).items()]
    levels = _levels([run for run in runs if measured(run)], measured)
    return Controls(
        runs=len(runs),
        ears=len(ears),
        reasons=dict(Counter(str(said.reason) for _, said in ears).most_common()),
        passed=[name for name, said in ears if said.outcome is Outcome.PASS],
        levels=levels,
        finding=_overall(levels),
    )
