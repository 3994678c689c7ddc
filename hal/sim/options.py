"""The options of a simulated source, as in `sim:normal?noise_uv=3&left=deaf`."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from hal.errors import SourceError
from hal.interface import SOUND_RATE_HZ

KINDS = ("normal", "deaf")
LONGEST_S = 86_400


def _number(low: float, high: float, default: float | None = None, *, needs: str = "") -> Any:
    """`needs` names the option without which this one would do nothing."""
    return field(default=default, metadata={"range": (low, high), "needs": needs})


def _choice(*choices: object, default: object = None) -> Any:
    return field(default=default, metadata={"choices": {str(choice): choice for choice in choices}})


@dataclass(frozen=True)
class Options:
    """None means drawn from the reference population or, for a fault, never. Times count from each start."""

    rate: int = _choice(8000, 16000, default=16000)

    # The ears
    left: str = _choice(*KINDS, default="normal")
    right: str = _choice(*KINDS, default="normal")
    response: str | None = None
    amplitude_uv: float | None = _number(0, 100)
    left_amplitude_uv: float | None = _number(0, 100)
    right_amplitude_uv: float | None = _number(0, 100)
    latency_ms: float | None = _number(4, 14)
    loss_db: float = _number(0, 120, 0)
    assr_uv: float | None = _number(0, 100)
    assr_fade_s: float | None = _number(0, LONGEST_S)

    # The background
    noise: str | None = None
    noise_uv: float | None = _number(0, 1000)
    muscle_share: float | None = _number(0, 1)
    wander: float = _number(0, 2, 0.35)
    burst_share: float = _number(0, 0.9, 0.05)
    heart_uv: float | None = _number(0, 1000)
    mains_uv: float | None = _number(0, 10_000)
    mains_hz: float | None = _number(45, 65)
    offset_mv: float = _number(-300, 300, 0)

    # The equipment
    clock_ppm: float | None = _number(-25_000, 25_000)
    output_latency_ms: float | None = _number(0, 2000)
    forehead_ohm: float | None = _number(0, 1e9)
    nape_ohm: float | None = _number(0, 1e9)

    # Faults
    silent: str | None = _choice("left", "right", "both")
    silent_s: float = _number(0, LONGEST_S, 0, needs="silent")
    swapped: int = _choice(0, 1, default=0)
    earphone_db: float = _number(-60, 20, 0)
    unplug_s: float | None = _number(0, LONGEST_S)
    saturate_s: float | None = _number(0, LONGEST_S)
    flat_s: float | None = _number(0, LONGEST_S)
    electrode_off_s: float | None = _number(0, LONGEST_S)
    gaps_per_s: float = _number(0, 200, 0)
    gap_ms: float = _number(0.05, 1000, 5, needs="gaps_per_s")
    noisy_from_s: float | None = _number(0, LONGEST_S)
    noisy_to_s: float | None = _number(0, LONGEST_S, needs="noisy_from_s")
    noisy_gain: float = _number(1, 1000, 30, needs="noisy_from_s")

    # Hostile conditions
    slot_frames: float = _number(100, 10_000, 788)
    tone_uv: float = _number(0, 1000, 0)
    tone_harmonic: float = _number(1, 60, 3, needs="tone_uv")
    tone_hz: float | None = _number(1, 4000, needs="tone_uv")
    pulse_uv: float = _number(-10_000, 10_000, 0)
    pulse_hz: float | None = _number(0.1, 500, needs="pulse_uv")
    pulse_ms: float = _number(0.2, 100, 2, needs="pulse_uv")
    mains_drift_hz: float = _number(0, 5, 0.02)
    skew: float = _number(-10, 10, 0)
    tail_df: float | None = _number(1, 100)
    step_s: float | None = _number(0.01, LONGEST_S)
    step_gain: float = _number(0.01, 100, 4, needs="step_s")
    artefact_uv: float | None = _number(0, 1000)
    artefact_asymmetry: float = _number(0, 1, 0)
    artefact_rectified: float = _number(0, 1, 0)
    artefact_tail_ms: float = _number(0, 20, 0)
    crosstalk_db: float | None = _number(-160, 0)

    @property
    def slot_rate_hz(self) -> float:
        return SOUND_RATE_HZ / self.slot_frames


_FIELDS = {option.name: option for option in fields(Options)}
_EXCLUSIVE = (
    *(("noise", name) for name in ("noise_uv", "muscle_share", "wander", "burst_share")),
    ("tone_hz", "tone_harmonic"),
)


def parse_options(kind: str, texts: Mapping[str, str]) -> Options:
    if kind not in KINDS:
        raise SourceError(f"no simulated baby {kind!r}: use sim:normal or sim:deaf")
    given: dict[str, Any] = {}
    for name, value in texts.items():
        if name not in _FIELDS:
            close = difflib.get_close_matches(name, _FIELDS, n=3)
            advice = f"did you mean {' or '.join(close)}?" if close else f"there are {', '.join(_FIELDS)}"
            raise SourceError(f"no simulator option {name!r}: {advice}")
        given[name] = _convert(name, value)
    _check_together(given)
    return Options(**{"left": kind, "right": kind, **given})


def _convert(name: str, value: str) -> object:
    rules = _FIELDS[name].metadata
    if "choices" in rules:
        if value not in rules["choices"]:
            raise SourceError(f"simulator option {name}={value!r} must be {' or '.join(rules['choices'])}")
        return rules["choices"][value]
    if "range" not in rules:
        return value
    low, high = rules["range"]
    try:
        number = float(value)
    except ValueError:
        number = math.nan
    if not low <= number <= high:
        raise SourceError(f"simulator option {name}={value!r} must be a number from {low:g} to {high:g}")
    return number


def _check_together(given: dict[str, Any]) -> None:
    for name in given:
        needed = _FIELDS[name].metadata.get("needs")
        if needed and needed not in given:
            raise SourceError(f"simulator option {name} does nothing without {needed}")
    for one, other in _EXCLUSIVE:
        if one in given and other in given:
            raise SourceError(f"simulator options {one} and {other} contradict each other: give one")
    if "noisy_to_s" in given and given["noisy_to_s"] <= given["noisy_from_s"]:
        raise SourceError("simulator option noisy_to_s must be later than noisy_from_s")
