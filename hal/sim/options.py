"""The options of a simulated source, as in `sim:normal?noise_uv=3&left=deaf`."""

from dataclasses import dataclass

from hal.errors import SourceError
from hal.interface import SOUND_RATE_HZ
from hal.options import choice, number, read_options, split_source
from hal.sim.shapes import RECIPES

KINDS = ("normal", "deaf")
POPULATIONS = ("normal", "term", "preterm")
_BABIES = "sim:normal, sim:term, sim:preterm or sim:deaf"
_SIDES = ("left", "right", "both")
LONGEST_S = 86_400


@dataclass(frozen=True)
class Options:
    """None means drawn from the population or, for a fault, never. Times count from each start."""

    rate: int = choice(8000, 16000, default=16000)

    # The population
    population: str = choice(*POPULATIONS, default="normal")
    latency_shift_ms: float = number(-3, 4, 0)
    size_scale: float = number(0, 10, 1)
    shape: str | None = choice("bumps", *RECIPES)
    stretch: float = number(0.5, 2, 1)
    recovery_ms: float | None = number(0.1, 50)
    lateness_ms: float | None = number(0, 6)

    # The ears
    left: str = choice(*KINDS, default="normal")
    right: str = choice(*KINDS, default="normal")
    response: str | None = None
    response_as: str = choice("recorded", "population", default="recorded")
    amplitude_uv: float | None = number(0, 100)
    left_amplitude_uv: float | None = number(0, 100)
    right_amplitude_uv: float | None = number(0, 100)
    latency_ms: float | None = number(4, 14)
    loss_db: float = number(0, 120, 0)
    left_loss_db: float = number(0, 120, 0)
    right_loss_db: float = number(0, 120, 0)
    first_day: int = choice(0, 1, default=0)
    cochlear_loss_db: float = number(0, 120, 0)
    interaural_db: float | None = number(0, 120)
    microphonic_uv: float = number(0, 100, 0)
    microphonic_ms: float = number(3, 10, 5, needs="microphonic_uv")
    microphonic_hz: float = number(200, 4000, 1000, needs="microphonic_uv")
    microphonic_asymmetry: float = number(0, 1, 0.1, needs="microphonic_uv")
    assr_uv: float | None = number(0, 100)
    assr_fade_s: float | None = number(0, LONGEST_S)

    # The background
    noise: str | None = None
    noise_uv: float | None = number(0, 1000)
    muscle_share: float | None = number(0, 1)
    eeg_slope: float | None = number(0, 3)
    wake_s: float | None = number(0, LONGEST_S)
    wake_to_s: float | None = number(0, LONGEST_S, needs="wake_s")
    wake_gain: float = number(1, 100, 3, needs="wake_s")
    wander: float = number(0, 2, 0.35)
    burst_share: float = number(0, 0.9, 0.05)
    heart_uv: float | None = number(0, 1000)
    mains_uv: float | None = number(0, 10_000)
    mains_hz: float | None = number(45, 65)
    offset_mv: float = number(-300, 300, 0)

    # The equipment
    clock_ppm: float | None = number(-25_000, 25_000)
    output_latency_ms: float | None = number(0, 2000)
    forehead_ohm: float | None = number(0, 1e9)
    nape_ohm: float | None = number(0, 1e9)
    loopback: str = choice("each", "summed", default="each")
    loopback_crosstalk_db: float = number(-160, 0, -80)
    earphone_ohm: float = number(1, 1000, 10)

    # The calibration
    calibrated: str = choice("sound", "faulty", default="sound")
    sensitivity_db: float = number(-60, 60, 0)
    loopback_db: float = number(-40, 40, 0)

    # Wiring faults, which last from fault_s to fault_to_s
    fault_s: float = number(0, LONGEST_S, 0)
    fault_to_s: float | None = number(0, LONGEST_S)
    leak_db: float | None = number(-120, 0)
    leak_to_left_db: float | None = number(-120, 0)
    leak_to_right_db: float | None = number(-120, 0)
    leak_inverted: int = choice(0, 1, default=0)
    mono: int = choice(0, 1, default=0)
    return_ohm: float = number(0, 1e6, 0)
    return_open: int = choice(0, 1, default=0)
    left_impedance: float = number(0, 100, 1)
    right_impedance: float = number(0, 100, 1)
    earphone_open: str | None = choice(*_SIDES)
    earphones_swapped: int = choice(0, 1, default=0)
    off_ear: str | None = choice(*_SIDES)
    off_ear_db: float = number(0, 120, 40, needs="off_ear")
    loopback_swapped: int = choice(0, 1, default=0)
    loopback_open: str | None = choice(*_SIDES)
    silent: str | None = choice(*_SIDES)
    silent_s: float = number(0, LONGEST_S, 0, needs="silent")
    swapped: int = choice(0, 1, default=0)

    # Other faults
    earphone_db: float = number(-60, 20, 0)
    unplug_s: float | None = number(0, LONGEST_S)
    saturate_s: float | None = number(0, LONGEST_S)
    flat_s: float | None = number(0, LONGEST_S)
    electrode_off_s: float | None = number(0, LONGEST_S)
    gaps_per_s: float = number(0, 200, 0)
    gap_ms: float = number(0.05, 1000, 5, needs="gaps_per_s")
    noisy_from_s: float | None = number(0, LONGEST_S)
    noisy_to_s: float | None = number(0, LONGEST_S, needs="noisy_from_s")
    noisy_gain: float = number(1, 1000, 30, needs="noisy_from_s")

    # Hostile conditions
    slot_frames: float = number(100, 10_000, 788)
    tone_uv: float = number(0, 1000, 0)
    tone_harmonic: float = number(1, 60, 3, needs="tone_uv")
    tone_hz: float | None = number(1, 4000, needs="tone_uv")
    pulse_uv: float = number(-10_000, 10_000, 0)
    pulse_hz: float | None = number(0.1, 500, needs="pulse_uv")
    pulse_ms: float = number(0.2, 100, 2, needs="pulse_uv")
    mains_drift_hz: float = number(0, 5, 0.02)
    skew: float = number(-10, 10, 0)
    tail_df: float | None = number(1, 100)
    step_s: float | None = number(0.01, LONGEST_S)
    step_gain: float = number(0.01, 100, 4, needs="step_s")
    artefact_uv: float | None = number(0, 1000)
    artefact_asymmetry: float = number(0, 1, 0)
    artefact_rectified: float = number(0, 1, 0)
    artefact_tail_ms: float = number(0, 20, 0)
    crosstalk_db: float | None = number(-160, 0)

    @property
    def slot_rate_hz(self) -> float:
        return SOUND_RATE_HZ / self.slot_frames


_LEAKS = ("leak_db", "leak_to_left_db", "leak_to_right_db")
_WIRING_FAULTS = (
    *_LEAKS,
    *("mono", "return_ohm", "return_open", "left_impedance", "right_impedance", "earphone_open"),
    *("earphones_swapped", "off_ear", "loopback_swapped", "loopback_open", "silent", "swapped"),
)
_NEEDS_ONE_OF = {
    "response_as": ("response",),
    "leak_inverted": _LEAKS,
    "fault_s": _WIRING_FAULTS,
    "fault_to_s": _WIRING_FAULTS,
}
_EXCLUSIVE = (
    *(("mono", name) for name in _LEAKS),
    ("return_open", "return_ohm"),
    *(("noise", name) for name in ("noise_uv", "muscle_share", "eeg_slope", "wander", "burst_share")),
    ("response", "shape"),
    ("tone_hz", "tone_harmonic"),
)
_SPELLS = (("noisy_from_s", "noisy_to_s"), ("wake_s", "wake_to_s"), ("fault_s", "fault_to_s"))


def parse_options(source: str) -> Options:
    """The options of `sim:BABY?...`. BABY is a population, or `deaf` for both ears."""
    kind, baby, texts = split_source(source)
    if kind != "sim":
        raise SourceError(f"{source!r} is not a simulation: use {_BABIES}")
    if baby not in (*KINDS, *POPULATIONS):
        raise SourceError(f"no simulated baby {baby!r}: use {_BABIES}")
    implied = {"left": baby, "right": baby} if baby in KINDS else {"population": baby}
    options = read_options(Options, "sim", {**implied, **texts})
    for name, needed in _NEEDS_ONE_OF.items():
        if name in texts and texts.keys().isdisjoint(needed):
            raise SourceError(f"sim: option {name} does nothing without {' or '.join(needed)}")
    for one, other in _EXCLUSIVE:
        if one in texts and other in texts:
            raise SourceError(f"sim: options {one} and {other} contradict each other: give one")
    for begins, ends in _SPELLS:
        if ends in texts and getattr(options, ends) <= getattr(options, begins):
            raise SourceError(f"sim: option {ends} must be later than {begins}")
    return options
