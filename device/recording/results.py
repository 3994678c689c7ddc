"""What a screening is given and what it says. These are stored, so fields are only ever added."""

from enum import StrEnum
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np

from device.recording.calibration import Calibration
from device.recording.protocol import Protocol
from hal.interface import AmplifierInfo

Ear = Literal["left", "right"]
EARS: tuple[Ear, Ear] = ("left", "right")
CHAIN = 2
"""Revision of the signal chain and decision rule. A recording is replayed by the revision that made it."""


class Outcome(StrEnum):
    PASS = "PASS"
    REFER = "REFER"
    INCOMPLETE = "INCOMPLETE"
    MONITORED = "MONITORED"
    """A steady-state protocol ran its course. It is not a verdict."""


class Reason(StrEnum):
    RESPONSE = "response found"
    NO_RESPONSE = "no response"
    MONITORED = "monitoring only"
    TOO_NOISY = "too noisy"
    ELECTRODE_OFF = "electrode off"
    SATURATED = "input saturated"
    FLAT = "flat input"
    NO_STIMULUS = "no stimulus"
    WRONG_LEVEL = "wrong stimulus level"
    CHANNELS_SWAPPED = "channels swapped"
    WIRING = "wiring fault"
    """One ear's stimulus reaches the other earphone, or could not be shown not to."""
    OTHER_EAR = "fault in other earphone"
    CALIBRATION = "calibrate again"
    """The calibration of a summed loop-back looks as if it was made through a leak."""
    ARTEFACT = "stimulus artefact"
    GAPS = "too many gaps"
    LINK_LOST = "link lost"
    STORAGE = "storage failed"
    OTHER_BABY = "conflicting scan"
    STOPPED = "stopped"
    INTERRUPTED = "interrupted"


class Setup(msgspec.Struct, frozen=True):
    """With the raw samples, this is all that a replay needs."""

    source: str
    simulated: bool
    amplifier: AmplifierInfo
    protocol: Protocol
    calibration: Calibration
    ears: tuple[Ear, ...]
    schedule_key: str
    """Hexadecimal. Every onset and polarity follows from it."""
    seeded: bool
    software: str
    chain: int = CHAIN
    keep_playing: bool = False
    """Whether a decided ear goes on being played to, because the sound may be rendered far ahead."""
    gestational_weeks: float | None = None
    """The baby's age, where the protocol's prior depends on it."""

    def half_spans(self, *, checks: bool = False) -> tuple[float, float]:
        """Half the digital peak-to-peak of the left and the right stimulus.

        An ear not screened gets 0, or with `checks` the same level, as far as its earphone can play it.
        """
        stimulus, half_span = self.protocol.stimulus, self.calibration.half_span
        left, right = (
            half_span(stimulus, ear, or_less=ear not in self.ears) if checks or ear in self.ears else 0.0
            for ear in EARS
        )
        return left, right


class EarResult(msgspec.Struct, frozen=True):
    outcome: Outcome
    reason: Reason
    sweeps: int = 0
    seconds: float = 0.0
    fsp: float | None = None
    residual_nv: float | None = None
    wave_v_ms: float | None = None
    fmp: float | None = None
    log10_evidence: float | None = None
    test: str | None = None
    false_pass_bound: float | None = None
    """None where the protocol carries no such bound."""
    rejected: int = 0
    """Sweeps left out for noise."""
    dropped: int = 0
    """Sweeps left out for a gap, a fault or an unconfirmed stimulus."""


class Result(msgspec.Struct, frozen=True):
    ears: dict[Ear, EarResult]
    ended: Reason | None = None
    """What cut the screening short from outside the signal; a replay has to be told."""
    samples: int = 0
    lost_samples: int = 0
    gaps: int = 0
    true_rate_hz: float | None = None
    """The ADC's rate, measured against the sound card's clock."""

    def summary(self, recording: Path | None, simulated: bool) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "recording": recording and str(recording),
            "simulated": simulated,
            "ears": msgspec.json.decode(msgspec.json.encode({ear: self.ears.get(ear) for ear in EARS})),
            "lost_samples": self.lost_samples,
            "gaps": self.gaps,
        }


STIMULUS_ROW = np.dtype(
    [
        ("slot", "<i4"),
        ("ear", "u1"),  # index into EARS
        ("position", "u1"),  # the draw
        ("polarity", "i1"),
        ("used", "?"),  # whether the sweep entered the average
        ("onset_sample", "<f8"),  # latency zero, in ADC samples
    ]
)
"""A row of a recording's `stimuli` table: one stimulus placed by the loop-back."""
