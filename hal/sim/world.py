"""A baby wearing earphones and electrodes, up to the converter's output.

The summed loop-back is ± 2.7 mV for the left ear's chirp at 35 dB nHL, and half that for the right's. The
loop-backs and the response pass the ADS1299's sinc³ filter, with its aliasing, on the ADC's own clock. Each
further screening on one rig gets new noise.
"""

import itertools
import secrets
from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum

import numpy as np

from hal.interface import EEG, LOOPBACK, RIGHT_LOOPBACK, SOUND_RATE_HZ
from hal.sim import background, hostile
from hal.sim.acoustics import Acoustics, SimulatedSound
from hal.sim.converter import DELAY_SAMPLES, Signal, loopback_noise
from hal.sim.faults import Faults
from hal.sim.options import Options
from hal.sim.population import draw_baby
from hal.sim.waveform_file import load_waveform
from hal.sim.wiring import calibrated_earphones

OPEN_LEAD_OHM = 1e8
_OPEN_LEAD_HUM_UV = 5000.0
_BEYOND_THE_RAIL_UV = 1e6
_OUTPUT_LATENCY_MS = (15, 150)


class _Stream(IntEnum):
    """Each has random numbers of its own, so no option and no sound changes another's."""

    BABY = 0
    GAPS = 1
    LATENCY = 2
    NOISE = 3
    LEVEL = 4
    HEART = 5
    MAINS = 6
    LOOPBACK = 7
    HOSTILE_GAINS = 8
    HOSTILE_ADDITIONS = 9
    WAKING = 10
    RIGHT_LOOPBACK = 11


class World:
    """Made in whole chunks whatever is asked for, so how `advance` is called never changes a sample.

    It pulls the sound less than 0.3 s beyond the samples it has returned.
    """

    def __init__(self, options: Options, seed: int | None = None) -> None:
        self.options = options
        self._entropy = secrets.randbits(128) if seed is None else seed % 2**128
        self._run = 0
        self._used = False
        self._noise_file_uv = None
        if options.noise is not None:
            self._noise_file_uv = load_waveform("noise", options.noise, background.LONGEST_NOISE_FILE_S)
        self.baby = draw_baby(options, self._rng(_Stream.BABY))
        self.rate_hz = options.rate
        self.true_rate_hz = options.rate * (1 + self.baby.clock_ppm * 1e-6)
        self.earphones = calibrated_earphones(options)
        self.n_channels = 3 if options.loopback == "each" else 2
        self.sound = SimulatedSound()
        forehead_ohm, nape_ohm = self.baby.electrode_ohm
        self.electrode_ohm = (OPEN_LEAD_OHM if options.electrode_off_s == 0 else forehead_ohm, nape_ohm)
        self.faults = Faults(
            unplug_sample=self._sample_at(options.unplug_s),
            electrode_off_sample=self._sample_at(options.electrode_off_s),
            gaps_per_sample=options.gaps_per_s / options.rate,
            gap_samples=max(round(options.gap_ms * options.rate / 1000), 1),
            gap_seed=int(self._rng(_Stream.GAPS).integers(2**63)),
        )
        self.restart()

    def at_rate(self, rate_hz: int) -> "World":
        """The same baby behind a converter that runs at another rate."""
        if rate_hz == self.rate_hz:
            return self
        world = World(replace(self.options, rate=rate_hz), self._entropy)
        world.sound = self.sound
        return world

    def restart(self) -> None:
        """Back to sample 0: the same baby, with a new stretch of noise and a new output latency."""
        self._run += self._used
        self._used = False
        latency_ms = self.options.output_latency_ms
        if latency_ms is None:
            latency_ms = self._rng(_Stream.LATENCY).uniform(*_OUTPUT_LATENCY_MS)
        self.output_latency_s = latency_ms / 1000
        self._chunks = self._make_chunks()
        self._left_over = np.zeros((self.n_channels, 0), np.float32)

    def advance(self, n: int) -> tuple[Signal, Signal]:
        """The EEG and the summed loop-back of the next `n` samples."""
        samples = self.advance_channels(n)
        return samples[EEG], samples[LOOPBACK]

    def advance_channels(self, n: int) -> Signal:
        """The next `n` samples in µV, neither rounded nor clipped, with shape (n_channels, n).

        The rows are the EEG, the summed loop-back and, in the build that has it, the right ear's alone.
        """
        self._used = True
        pieces = [self._left_over] if self._left_over.size or not n else []
        have = self._left_over.shape[1]
        while have < n:
            pieces.append(next(self._chunks))
            have += pieces[-1].shape[1]
        samples = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
        self._left_over = samples[:, n:]
        return samples[:, :n]

    def sample_of_frame(self, frame: float) -> float:
        """Where a frame of sound shows in the loop-back, in this run."""
        return (frame / SOUND_RATE_HZ + self.output_latency_s) * self.true_rate_hz + DELAY_SAMPLES

    def _rng(self, stream: _Stream) -> np.random.Generator:
        sequence = np.random.SeedSequence(self._entropy, spawn_key=(int(stream), self._run))
        return np.random.Generator(np.random.SFC64(sequence))

    def _sample_at(self, seconds: float | None) -> int | None:
        return None if seconds is None else round(seconds * self.rate_hz)

    def _make_chunks(self) -> Iterator[Signal]:
        chunk = background.chunk_samples(self.rate_hz)
        step = SOUND_RATE_HZ / self.true_rate_hz
        first_frame = -self.sample_of_frame(0) * step
        acoustics = Acoustics(self.baby, self.options, self.sound, first_frame)
        eeg = self._background()
        hiss = loopback_noise(self.rate_hz, chunk, self._rng(_Stream.LOOPBACK))
        right_hiss = loopback_noise(self.rate_hz, chunk, self._rng(_Stream.RIGHT_LOOPBACK))
        for first in itertools.count(0, chunk):
            samples = acoustics.sample(first_frame + first * step, step, chunk)[: self.n_channels]
            samples[EEG] += next(eeg)
            samples[LOOPBACK] += next(hiss)
            if self.n_channels > RIGHT_LOOPBACK:
                samples[RIGHT_LOOPBACK] += next(right_hiss)
            self._break_input(samples[EEG], first)
            yield samples

    def _background(self) -> Iterator[Signal]:
        baby, options, rng = self.baby, self.options, self._rng
        gains = hostile.gains(options, rng(_Stream.HOSTILE_GAINS))
        if self._noise_file_uv is None:
            noise = background.steady_noise(baby, self.rate_hz, rng(_Stream.NOISE))
            gains.append(background.level(options, rng(_Stream.LEVEL)))
        else:
            noise = background.looped(self._noise_file_uv, self.rate_hz, rng(_Stream.NOISE))
        additions = hostile.additions(
            options, baby.noise_uv, self.true_rate_hz, rng(_Stream.HOSTILE_ADDITIONS)
        )
        if options.wake_s is not None:
            additions.append(background.waking(baby, options, rng(_Stream.WAKING)))
        if baby.heart_uv:
            additions.append(background.heartbeat(baby, self.rate_hz, self.true_rate_hz, rng(_Stream.HEART)))
        if baby.mains_uv:
            additions.append(background.mains(baby, options, self.true_rate_hz, rng(_Stream.MAINS)))
        for eeg_uv in noise:
            for gain in gains:
                eeg_uv *= next(gain)
            for addition in additions:
                eeg_uv += next(addition)
            if options.offset_mv:
                eeg_uv += 1000 * options.offset_mv
            yield eeg_uv

    def _break_input(self, eeg_uv: Signal, first: int) -> None:
        if (off := self.faults.electrode_off_sample) is not None:
            samples = np.arange(max(off, first), first + eeg_uv.size)
            hum = np.sin(2 * np.pi * self.baby.mains_hz / self.true_rate_hz * samples)
            eeg_uv[max(off - first, 0) :] += _OPEN_LEAD_HUM_UV * hum
        for from_s, stuck_uv in ((self.options.flat_s, 0.0), (self.options.saturate_s, _BEYOND_THE_RAIL_UV)):
            if (stuck := self._sample_at(from_s)) is not None:
                eeg_uv[max(stuck - first, 0) :] = stuck_uv
