"""The populations: one baby drawn from a seed. Plausible values, not measured on infants.

Every value is drawn whether or not an option pins it, so pinning one leaves the others as they were.

In sim:normal, the reference population, ranges are uniform and these are drawn:

    for each ear   wave V for a chirp at 35 dB nHL, from its peak to the lowest point of the next 5 ms:
                       log-normal, median 0.30 µV, σ(log) 0.3, at 8.3 ± 0.6 ms
                   waves I and III and the trough: Gaussian bumps 5.0 and 2.4 ms before it and 1.7 ms after,
                       each ± 0.2 ms, with σ(log) 0.25 in size and width
                   pick-up of the earphone's current: up to ± 1 µV for that chirp
                   steady-state amplitude at 35 dB nHL: log-normal, median 0.10 µV, σ(log) 0.3
    for each baby  background at 50-1500 Hz, amplifier included: log-normal, median 2.0 µV rms, σ(log) 0.3
                   heartbeat: 110 to 160 a minute, 5 to 20 µV peak to peak
                   mains: 50 or 60 Hz, up to 5 µV peak; harmonic k, to the 25th, up to 1/k of that if odd
                       and 0.2/k if even
                   ADC clock error: up to ± 0.5 %; electrodes: 1.5 to 3.5 kΩ
    for each run   sound latency: 15 to 150 ms, which the box is not told
                   the background's wander and bursts: see `hal.sim.background`

`_POPULATIONS` gives what differs in sim:term and sim:preterm. Their shapes come from `hal.sim.shapes`, and
they adapt as `hal.sim.nerve` says. `hal.sources.simulated_world(source, seed).baby` is the truth behind
`open_rig(source, seed=seed)`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hal.errors import SourceError
from hal.interface import SOUND_RATE_HZ
from hal.sim.options import Options
from hal.sim.shapes import FRAMES_PER_MS, RECIPES, WAVE_V_AT_MS
from hal.sim.waveform_file import FILE_RATE_HZ, load_waveform

LONGEST_RESPONSE_S = 0.2
MAINS_HARMONICS = 25
FIRST_DAY_LOSS_DB = 11.0

# Waves I, III and the trough: time from wave V in ms, size against wave V, Gaussian width in ms.
_COMPANIONS = np.array([(-5.0, 0.25, 0.30), (-2.4, 0.40, 0.35), (1.7, -1.0, 0.80)])
_WAVE_V_WIDTH_MS = 0.50
_TIME_MS = np.arange(22 * FRAMES_PER_MS) / FRAMES_PER_MS


@dataclass(frozen=True)
class Population:
    amplitude_uv: tuple[float, float]
    """Median and σ(log)."""
    latency_ms: tuple[float, float]
    """Mean and standard deviation."""
    shape: str
    eeg_slope: tuple[float, float]
    """This and the rest are uniform ranges. A recovery time of zero means no adaptation."""
    recovery_ms: tuple[float, float]
    lateness_ms: tuple[float, float]


_POPULATIONS = {
    "normal": Population((0.30, 0.3), (8.3, 0.6), "bumps", (1, 1), (0, 0), (0, 0)),
    "term": Population((0.30, 0.35), (8.3, 0.6), "varied", (1, 2), (4, 12), (1, 2.5)),
    "preterm": Population((0.24, 0.35), (9.6, 0.8), "varied", (1, 2), (10, 20), (2, 4)),
}


@dataclass(frozen=True)
class Adaptation:
    recovery_ms: float
    """The time constant with which size and latency recover after a stimulus."""
    lateness_ms: float
    """Of a response after no interval at all, against a rested one."""


@dataclass(frozen=True)
class Ear:
    hears: bool
    amplitude_uv: float
    """Wave V, peak to trough, for the broadband chirp at 35 dB nHL and an even 61 a second."""
    latency_ms: float
    response_uv: NDArray[np.float32]
    """That response at the sound rate, from latency zero. A deaf ear has one too, but never gives it."""
    as_recorded: bool
    """A file's response, which keeps its own size for any stimulus from 35 dB nHL up."""
    conductive_loss_db: float
    cochlear_loss_db: float
    assr_uv: float
    """Steady-state amplitude at the modulation rate, for a fully modulated tone at 35 dB nHL."""
    assr_delay_ms: float


@dataclass(frozen=True)
class Baby:
    """The truth that a bench compares results with. Pairs are (left, right)."""

    ears: tuple[Ear, Ear]
    adaptation: Adaptation | None
    noise_uv: float
    """Rms at 50-1500 Hz, amplifier included, before wander and bursts multiply it."""
    muscle_share: float
    """Of the power in that band that is not the amplifier's."""
    muscle_corners_hz: tuple[float, float]
    eeg_slope: float
    """The EEG's power falls as 1 / f to this power."""
    heart_per_min: float
    heart_uv: float
    """Peak to peak."""
    mains_hz: float
    mains_uv: float
    """Amplitude of the fundamental."""
    mains_harmonics: NDArray[np.complex128]
    """Against the fundamental, which comes first."""
    artefact_uv: tuple[float, float]
    """Signed pick-up from each earphone: half its span for a chirp at 35 dB nHL."""
    clock_ppm: float
    electrode_ohm: tuple[float, float]
    """Forehead, nape."""


def draw_baby(options: Options, rng: np.random.Generator) -> Baby:
    population = _POPULATIONS[options.population]
    # What only some populations draw has random numbers of its own, so a seed's other values are shared.
    traits, *shape_rngs = rng.spawn(3)
    left, right = (_draw_ear(options, side, rng, shape_rngs[side]) for side in (0, 1))
    recovery_ms = _pin(options.recovery_ms, traits.uniform(*population.recovery_ms))
    lateness_ms = _pin(options.lateness_ms, traits.uniform(*population.lateness_ms))
    if lateness_ms and not recovery_ms:
        raise SourceError("sim: option lateness_ms does nothing in this population without recovery_ms")
    own_background = options.noise is None
    order = np.arange(1, MAINS_HARMONICS + 1)
    harmonics = rng.uniform(size=order.size) * np.where(order % 2, 1.0, 0.2) / order
    harmonics[0] = 1
    signs = rng.choice([-1.0, 1.0], 2)
    left_artefact_uv, right_artefact_uv = (sign * _pin(options.artefact_uv, rng.uniform()) for sign in signs)
    return Baby(
        ears=(left, right),
        adaptation=Adaptation(recovery_ms, lateness_ms) if recovery_ms else None,
        eeg_slope=_pin(options.eeg_slope, traits.uniform(*population.eeg_slope)),
        noise_uv=_pin(options.noise_uv, 2.0 * rng.lognormal(0, 0.3)),
        muscle_share=_pin(options.muscle_share, rng.uniform(0.2, 0.8)),
        muscle_corners_hz=(rng.uniform(40, 80), rng.uniform(150, 400)),
        heart_per_min=rng.uniform(110, 160),
        heart_uv=_pin(options.heart_uv, rng.uniform(5, 20) * own_background),
        mains_hz=_pin(options.mains_hz, rng.choice([50, 60]) + rng.uniform(-0.05, 0.05)),
        mains_uv=_pin(options.mains_uv, rng.uniform(0, 5) * own_background),
        mains_harmonics=harmonics * np.exp(2j * np.pi * rng.uniform(size=order.size)),
        artefact_uv=(float(left_artefact_uv), float(right_artefact_uv)),
        clock_ppm=_pin(options.clock_ppm, rng.uniform(-5000, 5000)),
        electrode_ohm=(
            _pin(options.forehead_ohm, rng.uniform(1500, 3500)),
            _pin(options.nape_ohm, rng.uniform(1500, 3500)),
        ),
    )


def _pin(pinned: float | None, drawn: float) -> float:
    return float(drawn if pinned is None else pinned)


def _draw_ear(options: Options, side: int, rng: np.random.Generator, shape_rng: np.random.Generator) -> Ear:
    population = _POPULATIONS[options.population]
    median_uv, spread = population.amplitude_uv
    amplitude_uv, latency_ms = median_uv * rng.lognormal(0, spread), rng.normal(*population.latency_ms)
    offsets_ms = _COMPANIONS[:, 0] + rng.normal(0, 0.2, 3)
    sizes, widths_ms = _COMPANIONS[:, 1:].T * rng.lognormal(0, 0.25, (2, 3))
    assr_uv, assr_delay_ms = 0.10 * rng.lognormal(0, 0.3), rng.uniform(15, 30)

    recipe = options.shape or population.shape
    as_recorded = options.response is not None and options.response_as == "recorded"
    if options.response is not None:
        shape = _to_sound_rate(load_waveform("response", options.response, LONGEST_RESPONSE_S))
        peak, height = _wave_v(shape, 4, 12)
    elif recipe == "bumps":
        from_v_ms = _TIME_MS - 10
        shape = np.exp(-0.5 * (from_v_ms / _WAVE_V_WIDTH_MS) ** 2)
        shape += sizes @ np.exp(-0.5 * ((from_v_ms - offsets_ms[:, None]) / widths_ms[:, None]) ** 2)
        peak, height = _wave_v(shape, 9, 11)
    else:
        shape = RECIPES[recipe](shape_rng)
        peak, height = _wave_v(shape, WAVE_V_AT_MS - 1, WAVE_V_AT_MS + 1)
    if options.stretch != 1:
        frames = np.arange(shape.size)
        shape = np.interp(np.arange(0, shape.size, 1 / options.stretch), frames, shape)
        peak = round(peak * options.stretch)
    if as_recorded:
        amplitude_uv, latency_ms = height, peak / FRAMES_PER_MS
    own_amplitude_uv = (options.left_amplitude_uv, options.right_amplitude_uv)[side]
    amplitude_uv = _pin(own_amplitude_uv, _pin(options.amplitude_uv, amplitude_uv * options.size_scale))
    if amplitude_uv != height:
        if height <= 0:
            raise SourceError(f"response={options.response}: it has no wave V at 4-12 ms to rescale")
        shape *= amplitude_uv / height
    latency_frames = round(_pin(options.latency_ms, latency_ms + options.latency_shift_ms) * FRAMES_PER_MS)
    later = latency_frames - peak
    shape = np.concatenate([np.zeros(max(later, 0)), shape[max(-later, 0) :]])
    own_loss_db = (options.left_loss_db, options.right_loss_db)[side]
    return Ear(
        hears=(options.left, options.right)[side] == "normal",
        amplitude_uv=amplitude_uv,
        latency_ms=latency_frames / FRAMES_PER_MS,
        # The far tails of a Gaussian would be subnormal numbers, which are slow.
        response_uv=np.where(np.abs(shape) < 1e-9, 0, shape).astype(np.float32),
        as_recorded=as_recorded,
        conductive_loss_db=options.loss_db + own_loss_db + FIRST_DAY_LOSS_DB * options.first_day,
        cochlear_loss_db=options.cochlear_loss_db,
        assr_uv=_pin(options.assr_uv, assr_uv),
        assr_delay_ms=assr_delay_ms,
    )


def _wave_v(shape: NDArray[np.float64], from_ms: int, to_ms: int) -> tuple[int, float]:
    """The highest point in a span, and its height above the lowest point of the next 5 ms."""
    first = from_ms * FRAMES_PER_MS
    peak = first + int(np.argmax(shape[first : to_ms * FRAMES_PER_MS]))
    return peak, float(shape[peak] - shape[peak : peak + 5 * FRAMES_PER_MS].min())


def _to_sound_rate(samples_uv: NDArray[np.float32]) -> NDArray[np.float64]:
    factor = SOUND_RATE_HZ // FILE_RATE_HZ
    padded = 2 * samples_uv.size + 257  # odd, so there is no Nyquist bin to split
    fine = factor * np.fft.irfft(np.fft.rfft(samples_uv.astype(np.float64), padded), factor * padded)
    return fine[: max(factor * samples_uv.size, 14 * FRAMES_PER_MS)]
