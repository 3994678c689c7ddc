"""Screening protocols: what to play, how to filter, and when to decide."""

import math
import re
from pathlib import Path
from typing import Literal

import msgspec

from device.common.toml_file import load_toml
from device.recording.prior import LearntPrior
from wavefive_base.errors import InputError

BUILT_IN = Path(__file__).parents[1] / "protocols"
MAX_LEVEL_DB_NHL = 70.0

StimulusKind = Literal["chirp", "click", "chirp1", "chirp2", "chirp3", "chirp4", "am_tone"]


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A table of a settings file. Unknown keys are refused."""

    def within(self, key: str, low: float, high: float) -> None:
        value = getattr(self, key)
        if not (math.isfinite(value) and low <= value <= high):
            raise ValueError(f"{key} = {value:g} must be from {low:g} to {high:g}")


class Stimulus(Section, frozen=True):
    kind: StimulusKind = "chirp"
    level_db_nhl: float = 35.0
    rate_hz: float = 60.9
    """Mean stimuli per second, or the modulation rate of `am_tone`."""
    jitter_ms: float = 13.75
    """Onsets are drawn from positions 0.25 ms apart over this span."""
    both_ears_at_once: bool = True
    carrier_hz: float = 1000.0
    """Of `am_tone` only."""

    def __post_init__(self) -> None:
        self.within("level_db_nhl", -10, MAX_LEVEL_DB_NHL)
        self.within("rate_hz", 10, 120)
        self.within("jitter_ms", 0, 15)
        self.within("carrier_hz", 250, 3000)


class Filter(Section, frozen=True):
    highpass_hz: float = 30.0
    lowpass_hz: float = 1500.0
    cancel_mains: bool = True
    reject_uv: float = 40.0
    """A slot whose filtered EEG exceeds this anywhere is rejected."""

    def __post_init__(self) -> None:
        self.within("highpass_hz", 1, 150)
        self.within("lowpass_hz", 200, 3000)
        self.within("reject_uv", 3, 1000)


class Decision(Section, frozen=True):
    rule: Literal["evidence", "fsp", "none"] = "evidence"
    """`none` monitors a steady-state response and gives no PASS or REFER."""
    alpha: float = 1e-4
    fsp_gate: float = 2.0
    """0 turns the gate off."""
    min_sweeps: int = 100
    max_seconds: float = 180.0
    refer_response_uv: float = 0.15
    """REFER needs the noise to be so low that a response of this size would have shown."""

    def __post_init__(self) -> None:
        self.within("alpha", 1e-12, 0.5)
        self.within("fsp_gate", 0, 100)
        self.within("min_sweeps", 16, 1_000_000)
        self.within("max_seconds", 5, 14_400)
        self.within("refer_response_uv", 0.001, 1)


class Trend(Section, frozen=True):
    """The sliding window of a steady-state protocol."""

    epochs: int = 64
    cycles_per_epoch: int = 8

    def __post_init__(self) -> None:
        if self.epochs not in (8, 16, 32, 64, 128, 256):
            raise ValueError(f"epochs = {self.epochs} must be a power of two from 8 to 256")
        self.within("cycles_per_epoch", 1, 64)


class Protocol(Section, frozen=True):
    name: str
    stimulus: Stimulus = Stimulus()
    filter: Filter = Filter()
    decision: Decision = Decision()
    trend: Trend = Trend()
    prior: LearntPrior | None = None

    def __post_init__(self) -> None:
        stimulus, decision = self.stimulus, self.decision
        if not (0 < len(self.name) <= 40 and re.sub("[\u00a0\u202f\u3000]", " ", self.name).isprintable()):
            raise ValueError(f"name {self.name[:50]!r} must be 1 to 40 printable characters")
        if (stimulus.kind == "am_tone") != (decision.rule == "none"):
            raise ValueError('kind = "am_tone" and rule = "none" go only together')
        if decision.rule == "evidence" and stimulus.jitter_ms < 2:
            raise ValueError('rule = "evidence" needs jitter_ms of at least 2')
        if self.prior and decision.rule != "evidence":
            raise ValueError('a [prior] needs rule = "evidence"')
        if decision.rule == "fsp" and decision.fsp_gate <= 1:
            raise ValueError('rule = "fsp" needs fsp_gate above 1, which noise alone reaches')
        if stimulus.both_ears_at_once and decision.rule != "evidence":
            raise ValueError('only rule = "evidence" can tell two ears apart: set both_ears_at_once = false')
        if decision.rule != "none" and self.filter.lowpass_hz < 750:
            raise ValueError("lowpass_hz must be at least 750 for a brainstem response")


def load_protocol(name_or_path: str) -> Protocol:
    """A built-in protocol by name, or a TOML file."""
    built_in = {path.stem: path for path in BUILT_IN.glob("*.toml")}
    path = built_in.get(name_or_path.lower(), Path(name_or_path))
    if not path.is_file():
        raise InputError(f"no protocol {name_or_path!r}: give a file or one of {', '.join(sorted(built_in))}")
    return load_toml(path, Protocol)
