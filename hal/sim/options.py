"""The options of a simulated source, as in `sim:normal?noise_uv=3&left=deaf`.

Quote a source in a shell. Pinning one value leaves the rest of a seeded baby unchanged. Times count from the
start of each screening. An unknown name, or a value outside the range in `Options`, is refused.

The population
    `population`: normal, term or preterm, as in sim:deaf?population=term.
    `latency_shift_ms` moves every drawn latency, and `size_scale` multiplies every drawn size.
    `shape`: bumps (as in sim:normal), varied (as in term and preterm), slow (one broad wave) or ringing
        (fast waves alone). `stretch` slows the shape, or a response file, by a factor.
    `recovery_ms`, `lateness_ms`: the adaptation in `hal.sim.nerve`. The first makes sim:normal adapt too.

The ears
    `left`, `right`: normal or deaf.
    `response`: a one-dimensional .npy in µV at 16 kHz, up to 0.2 s, that answers each stimulus from latency
        zero. It keeps its own size from 35 dB nHL up (at an even 61 a second, if the baby adapts).
        With `response_as` set to population, it takes the drawn size and latency instead.
    `amplitude_uv`, `left_amplitude_uv`, `right_amplitude_uv`: wave V, peak to trough. A response file is
        rescaled, and its wave V is its highest point at 4-12 ms. `latency_ms` is wave V's latency.
    `loss_db`, `left_loss_db`, `right_loss_db`: conductive losses, which add up. `first_day` adds 11 dB.
    `cochlear_loss_db` raises the threshold in both ears. The response catches up by 90 dB nHL.
    `interaural_db`: sound crosses the head, this much weaker. With insert earphones expect 60, and 40 at the
        least. Unless it is set, no sound crosses.
    `microphonic_uv`: a cochlear microphonic, in deaf ears too, of about this peak for a chirp at 35 dB nHL.
        It rings at `microphonic_hz`, peaks just after latency zero, and falls to a tenth in `microphonic_ms`.
        It is larger in one polarity, and smaller in the other, by the share `microphonic_asymmetry`.
    `assr_uv`: the steady-state amplitude. At `assr_fade_s` it falls to a quarter.

The background
    `noise`: a .npy as above, up to an hour, looped from a random start. It replaces the whole background,
        and also the heartbeat and mains unless they are set.
    `noise_uv`, `muscle_share`, `eeg_slope`: the level, the mix, and the exponent of 1/f.
    `wander`, `burst_share`: the level's σ(log) over time, and the share of time in bursts.
    `wake_s`, `wake_to_s`: the baby wakes over 2 s. Muscle noise, with bursts 20 % of the time, then brings
        the background to `wake_gain` times its level.
    `heart_uv`, `mains_uv`, `mains_hz`, `offset_mv`: the heartbeat, the hum and an electrode offset.

The equipment and its calibration
    `rate`: samples a second. `clock_ppm`: the ADC's clock error. `output_latency_ms`: the sound card's delay.
    `forehead_ohm`, `nape_ohm`: the electrodes' impedances. They do not change the noise.
    `loopback`: each or summed. `loopback_crosstalk_db` is how much of the left's shows in the right's.
    `earphone_ohm`: each earphone's resistance, in series with the 20 Ω of its sense circuit.
    `calibrated`: faulty calibrates with the wiring faults present (but for silent and swapped), and takes
        the currents and loop-backs that it finds as right.
    `sensitivity_db`: the earphones are louder than calibrated for the same current.
    `loopback_db`: the calibration's loop-back heights are wrong by this much.

Wiring faults, which last from `fault_s` to `fault_to_s`, or throughout
    `leak_db`, `leak_to_left_db`, `leak_to_right_db`: a channel also drives the other earphone, both ways or
        one way. `leak_inverted` gives the leak the opposite sign.
    `mono`: each earphone gets half of each channel.
    `return_ohm`: resistance in the shared return, which leaks with opposite sign: -21 dB for 3 Ω.
    `return_open`: the earphones are left in series between the two channels.
    `left_impedance`, `right_impedance`: against the calibrated value, such as 1.1. Sound follows the current.
    `earphone_open`: no current flows in the left, right or both earphones.
    `off_ear`: the current flows, but a tip is out or a tube is blocked, and that ear gets `off_ear_db` less.
    `earphones_swapped`: each earphone is in the other ear. The currents are unchanged.
    `loopback_swapped`, `loopback_open`: the two sense leads are exchanged, or those named are broken.
    `silent`: the sound channels named are dead, from `silent_s`. `swapped` exchanges the two channels.

Other faults
    `earphone_db`: the sound card plays louder or softer than calibrated.
    `unplug_s`: the amplifier's cable is pulled.
    `saturate_s`, `flat_s`, `electrode_off_s`: the EEG sticks at its rail or at zero, or loses the forehead.
    `gaps_per_s`, `gap_ms`: samples are lost at random times.
    `noisy_from_s`, `noisy_to_s`, `noisy_gain`: a restless spell, and how much it multiplies the noise.

Hostile conditions
    `slot_frames`: the slot that tones and pulses lock to, in sound samples: 788 for the protocol newborn,
        and 1019 for classic.
    `tone_uv`: a tone on the sound card's clock, at `tone_harmonic` times the slot rate or at `tone_hz`.
    `pulse_uv`: pulses with a peak and a trough, as from a pump. They last `pulse_ms`, and come once a slot
        or at `pulse_hz`.
    `mains_drift_hz`: the rms wander of the mains frequency over ten seconds.
    `skew`: spikes of one sign, 100 a second, with this many times the background's rms.
    `tail_df`: Student's t noise with these degrees of freedom, its scale drawn every 2 ms.
    `step_s`, `step_gain`: the noise jumps up by that factor, and down again, at this interval.
    `artefact_uv`: the pick-up from the earphone; 10 is ten times the population's largest.
    `artefact_asymmetry`: a, for pick-up of 1 + a in one polarity and 1 - a in the other.
    `artefact_rectified`: this share of the current's magnitude, as a non-linear input would give.
    `artefact_tail_ms`: a decay that carries the pick-up on past the stimulus.
    `crosstalk_db`: the loop-back leaks into the EEG, such as at -60.
"""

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
