"""Everything that follows from the sound: earphone currents, both ears' responses and stimulus pick-up."""

import math

import numpy as np

from hal.errors import SoundError
from hal.interface import EEG, LOOPBACK, SOUND_RATE_HZ, Earphones, Render
from hal.sim import cochlea
from hal.sim.bursts import LONGEST_BURST_FRAMES, find_bursts
from hal.sim.converter import TAPS, Signal, convert
from hal.sim.hearing import Hearing
from hal.sim.nerve import Nerve
from hal.sim.options import Options
from hal.sim.population import Baby
from hal.sim.repeats import Copies, Repeats, add_copies
from hal.sim.shapes import FRAMES_PER_MS

_FADED = 0.25
_TUBE_FRAMES = 43
EARPHONES = Earphones(
    full_scale_db_pespl=(cochlea.FULL_SCALE_DB_PESPL, cochlea.FULL_SCALE_DB_PESPL),
    delay_ms=_TUBE_FRAMES / FRAMES_PER_MS,
    loopback_uv=(500_000.0, 250_000.0),
)

_REFERENCE_HALF_SPAN = 10 ** (
    (cochlea.REFERENCE_DB_NHL + cochlea.CHIRP_ZERO_DB_PESPL - cochlea.FULL_SCALE_DB_PESPL) / 20
)
_CONTEXT_FRAMES = LONGEST_BURST_FRAMES + 6 * FRAMES_PER_MS
"""Sound kept on both sides of what is being heard."""
_LEAD_FRAMES = 3 * FRAMES_PER_MS + TAPS
"""Hearing runs this far ahead of the converter, since a loud stimulus moves its whole response earlier."""
_AFTERMATH_FRAMES = 40 * FRAMES_PER_MS
"""Room for a response to start late, beyond its own length."""


class SimulatedSound:
    """A SoundOutput whose frames are pulled by the simulated converter, not by a clock."""

    def __init__(self) -> None:
        self._render: Render | None = None

    def start(self, render: Render) -> None:
        self._render = render

    def stop(self) -> None:
        self._render = None

    def close(self) -> None:
        self.stop()

    def pull(self, n: int) -> Signal:
        render = self._render
        if render is None:
            return np.zeros((n, 2), np.float32)
        frames = render(n)
        if frames.shape != (n, 2):
            raise SoundError(f"asked for {n} stereo frames of sound and got an array of shape {frames.shape}")
        return frames


class Acoustics:
    """One run. Buffers are on the sound clock and begin at frame `_origin`; frame 0 is the first played."""

    def __init__(self, baby: Baby, options: Options, sound: SimulatedSound, first_frame: float) -> None:
        self._options = options
        self._sound = sound
        self._nerves = Nerve(baby.adaptation), Nerve(baby.adaptation)
        self._hearing = [
            Hearing(ear, nerve, 0, _TUBE_FRAMES) if ear.hears else None
            for ear, nerve in zip(baby.ears, self._nerves, strict=True)
        ]
        self._repeats = Repeats(), Repeats()
        self._pickup_uv = [artefact_uv / _REFERENCE_HALF_SPAN for artefact_uv in baby.artefact_uv]
        self._aftermath = _AFTERMATH_FRAMES + max(ear.response_uv.size for ear in baby.ears)
        self._first_frame = first_frame
        self._heard_to = math.floor(first_frame) - TAPS
        self._origin = self._heard_to - _CONTEXT_FRAMES
        self._currents = np.zeros((2, _CONTEXT_FRAMES), np.float32)
        self._evoked_uv = np.zeros(0, np.float32)
        self._tail_state = np.zeros(1)

    def sample(self, first_frame: float, step: float, n: int) -> Signal:
        """Evoked EEG and loop-back in µV, shape (2, n), at `step` frames apart. Calls must follow on."""
        hear_to = math.ceil(first_frame + step * n) + _LEAD_FRAMES
        self._slide(hear_to + _CONTEXT_FRAMES)
        start, stop = self._heard_to - self._origin, hear_to - self._origin
        self._heard_to = hear_to
        copies = [
            repeats.find(current, start, stop) if hearing or self._options.artefact_asymmetry else None
            for repeats, hearing, current in zip(self._repeats, self._hearing, self._currents, strict=True)
        ]
        self._add_pickup(copies, start, stop)
        fade_s = self._options.assr_fade_s
        faded = fade_s is not None and first_frame - self._first_frame >= fade_s * SOUND_RATE_HZ
        for hearing, current, parts in zip(self._hearing, self._currents, copies, strict=True):
            if hearing:
                hearing.arousal = _FADED if faded else 1.0
                hearing.listen(current, parts, start, stop, self._evoked_uv)
        for nerve in self._nerves:
            nerve.answer(self._evoked_uv, self._origin)
        left_uv, right_uv = EARPHONES.loopback_uv
        loopback_uv = left_uv * self._currents[0] + right_uv * self._currents[1]
        out = convert(self._evoked_uv, loopback_uv, first_frame - self._origin, step, n)
        if self._options.crosstalk_db is not None:
            out[EEG] += 10 ** (self._options.crosstalk_db / 20) * out[LOOPBACK]
        return out

    def _slide(self, end: int) -> None:
        """Drop what is past, and play on up to frame `end`."""
        origin = self._heard_to - _CONTEXT_FRAMES
        kept = self._currents[:, origin - self._origin :]
        currents = np.zeros((2, end - origin), np.float32)
        currents[:, : kept.shape[1]] = kept
        first_new = max(origin + kept.shape[1], 0)
        if end > first_new:
            self._play(currents[:, first_new - origin :], first_new)
        pending_uv = self._evoked_uv[origin - self._origin :]
        self._evoked_uv = np.zeros(end - origin + self._aftermath, np.float32)
        self._evoked_uv[: pending_uv.size] = pending_uv
        self._currents, self._origin = currents, origin

    def _play(self, currents: Signal, first_frame: int) -> None:
        options = self._options
        frames = self._sound.pull(currents.shape[1]).T
        currents[:] = frames[::-1] if options.swapped else frames
        np.clip(currents, -1, 1, out=currents)
        if options.earphone_db:
            currents *= 10 ** (options.earphone_db / 20)
        if options.silent:
            dead_from = round(self._first_frame + options.silent_s * SOUND_RATE_HZ) - first_frame
            sides = {"left": slice(0, 1), "right": slice(1, 2), "both": slice(0, 2)}[options.silent]
            currents[sides, max(dead_from, 0) :] = 0

    def _add_pickup(self, copies: list[Copies | None], start: int, stop: int) -> None:
        options = self._options
        pickup_uv = np.zeros(stop - start, np.float32)
        for gain_uv, current, parts in zip(self._pickup_uv, self._currents, copies, strict=True):
            leak: np.ndarray = current
            if options.artefact_asymmetry:
                leak = leak + options.artefact_asymmetry * _upright(current, parts)
            if options.artefact_rectified:
                leak = leak + np.abs(current) * np.float32(options.artefact_rectified)
            pickup_uv += gain_uv * leak[start:stop]
        if options.artefact_tail_ms:
            pickup_uv += self._tail(pickup_uv)
        self._evoked_uv[start:stop] += pickup_uv

    def _tail(self, pickup_uv: Signal) -> Signal:
        """Charge left on the electrodes: it outlasts the stimulus and reaches into the response's window."""
        from scipy.signal import lfilter

        keep = math.exp(-1 / (self._options.artefact_tail_ms * FRAMES_PER_MS))
        tail_uv, self._tail_state = lfilter([1 - keep], [1, -keep], pickup_uv, zi=self._tail_state)
        return tail_uv.astype(np.float32)


def _upright(current: Signal, copies: Copies | None) -> Signal:
    """The sound with every burst turned to one polarity: the part of a pick-up that alternation leaves."""
    upright = np.zeros_like(current)
    if copies:
        add_copies(upright, copies.burst, copies.firsts, np.abs(copies.signs))
        return upright
    for first, length, _ in find_bursts(current).tolist():
        burst = current[first : first + length]
        upright[first : first + length] = burst if burst[0] > 0 else -burst
    return upright
