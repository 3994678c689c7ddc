"""An audit's findings in words."""

from workstation.audit.findings import KEPT_WITHIN, Controls, Findings, Level, Power
from workstation.audit.rates import Rate

_BOUND = {
    "kept": f"KEPT. No rate is too high for its α, and those marked kept are under {KEPT_WITHIN} α.",
    "broken": "BROKEN. More deaf ears pass than α allows. Do not rely on a PASS from this software.",
    "undecided": "UNDECIDED. No rate is too high for its α, but there are too few babies or draws to tell.",
}


def describe(found: Findings) -> str:
    lines = [f"The false-pass bound: {_BOUND[found.bound]}"]
    if found.false_passes:
        lines += [
            f"Recordings: {found.recordings}. Babies: {found.babies}. EEG: {found.seconds / 60:.1f} minutes. "
            f"Seed: {found.seed}.",
            *(f"  {n} by {protocol}" for protocol, n in found.protocols.items()),
            "",
            f"Deaf ears, on draws that were never played. {found.reused} of {found.draws} outlasted their "
            "recording, whose EEG was then begun again.",
            f"  {'α':<8}{'evidence reached 1/α (95 % interval)':<44}{'before reuse':>12}",
            *(f"{_level(one)}{one.before_reuse:>12}  {one.finding}" for one in found.levels),
            f"  PASS at the protocol's α of {found.alpha:g}: {found.false_passes.count} of {found.draws}.",
            *(f"  The draws of {name} alone break the bound." for name in found.suspects),
            "",
            f"With a response from {found.response} added:",
            f"  {'µV':<8}{'PASS (95 % interval)':<44}{'REFER':>6}{'INCOMPLETE':>12}{'median s':>10}",
            *map(_power, found.power),
        ]
    return "\n".join([*lines, "", *_controls(found.controls)])


def _rate(rate: Rate) -> str:
    low, high = (f"{100 * share:.3g}" for share in rate.interval)
    return f"{rate.count} of {rate.of}, {100 * rate.rate:.3g} % ({low} to {high})"


def _level(level: Level) -> str:
    return f"  {level.alpha:<8g}{_rate(level.reached):<44}"


def _power(power: Power) -> str:
    median = "never" if power.median_seconds is None else f"{power.median_seconds:.0f}"
    return (
        f"  {power.size_uv:<8g}{_rate(power.passed):<44}{power.referred:>6}{power.incomplete:>12}{median:>10}"
    )


def _controls(controls: Controls | None) -> list[str]:
    if controls is None:
        return ["No control runs. Only they can show the earphone's pick-up, which fresh draws never follow."]
    reasons = ", ".join(f"{reason} {n}" for reason, n in controls.reasons.items())
    advice = "look for a loose clamp or for pick-up"
    return [
        f"Control runs, with the tubes clamped: {controls.runs}. Ears: {controls.ears} ({reasons}).",
        *(f"{_level(one)}{one.finding}" for one in controls.levels),
        *(f"  PASSED: {name}; {advice}." for name in controls.passed),
        *[f"  Their evidence is too high for silence: {advice}."] * (controls.finding == "broken"),
    ]
