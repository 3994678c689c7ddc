"""Everything that follows from the sound: earphone currents, both ears' responses and stimulus pick-up."""

import math
from dataclasses import dataclass

import numpy as np

from hal.errors import SoundError
from hal.interface import EEG, LOOPBACK, SOUND_RATE_HZ, Render
from hal.sim import cochlea, microphonic
from hal.sim.bursts import LONGEST_BURST_FRAMES, find_bursts
from hal.sim.converter import TAPS, Signal, convert, mix
from hal.sim.hearing import Hearing
from hal.sim.nerve import Nerve
from hal.sim.options import Options
from hal.sim.population import Baby
from hal.sim.repeats import Copies, Repeats, add_copies
from hal.sim.shapes import FRAMES_PER_MS
from hal.sim.wiring import LOOPBACK_UV, TUBE_FRAMES, Matrix, Wiring, wiring

_FADED = 0.25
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


@dataclass(frozen=True)
class _Routing:
    """One state of the wiring, ready for use. A path is an ear's hearing of one sound channel."""

    wiring: Wiring
    paths: list[tuple[int, Hearing]]
    loopbacks_uv: Signal
    """A row for the sum and one for the right's alone."""
    pickup_uv: list[float]
    """Both are for a digital 1 in each sound channel."""


class Acoustics:
    """One run. Buffers are on the sound clock and begin at frame `_origin`; frame 0 is the first played.

    An ear hears the two sound channels apart, each at the level that reaches it, so neither masks the other.
    """

    def __init__(self, baby: Baby, options: Options, sound: SimulatedSound, first_frame: float) -> None:
        self._options = options
        self._sound = sound
        self._nerves = Nerve(baby.adaptation), Nerve(baby.adaptation)
        self._sound_routing, self._faulty_routing = (
            self._route(baby, wiring(options, faulty=faulty)) for faulty in (False, True)
        )
        self._fault_frames = (
            first_frame + options.fault_s * SOUND_RATE_HZ if options.fault_s else -math.inf,
            first_frame + (options.fault_to_s or math.inf) * SOUND_RATE_HZ,
        )
        self._repeats = Repeats(), Repeats()
        self._microphonic_uv = microphonic.impulse_response_uv(options) if options.microphonic_uv else None
        self._aftermath = _AFTERMATH_FRAMES + max(ear.response_uv.size for ear in baby.ears)
        self._first_frame = first_frame
        self._heard_to = math.floor(first_frame) - TAPS
        self._origin = self._heard_to - _CONTEXT_FRAMES
        self._channels = np.zeros((2, _CONTEXT_FRAMES), np.float32)
        self._evoked_uv = np.zeros(0, np.float32)
        self._tail_state = np.zeros(1)

    def sample(self, first_frame: float, step: float, n: int) -> Signal:
        """Evoked EEG, summed loop-back and the right's alone in µV, shape (3, n), at `step` frames apart.

        Calls must follow on.
        """
        options = self._options
        hear_to = math.ceil(first_frame + step * n) + _LEAD_FRAMES
        self._slide(hear_to + _CONTEXT_FRAMES)
        start, stop = self._heard_to - self._origin, hear_to - self._origin
        self._heard_to = hear_to
        spans = self._spans(start, stop)
        heard = {channel for routing, _, _ in spans for channel, _ in routing.paths}
        copies = [
            self._repeats[channel].find(sound, start, stop)
            if channel in heard or options.artefact_asymmetry or options.microphonic_uv
            else None
            for channel, sound in enumerate(self._channels)
        ]
        fade_s = options.assr_fade_s
        faded = fade_s is not None and first_frame - self._first_frame >= fade_s * SOUND_RATE_HZ
        for routing, first, last in spans:
            self._add_pickup(routing, copies, first, last)
            self._add_microphonic(routing.wiring.heard, copies, first, last)
            for channel, hearing in routing.paths:
                hearing.arousal = _FADED if faded else 1.0
                hearing.listen(self._channels[channel], copies[channel], first, last, self._evoked_uv)
        for nerve in self._nerves:
            nerve.answer(self._evoked_uv, self._origin)
        summed_uv, right_uv = self._loopbacks()
        out = convert(self._evoked_uv, summed_uv, right_uv, first_frame - self._origin, step, n)
        if options.crosstalk_db is not None:
            out[EEG] += 10 ** (options.crosstalk_db / 20) * out[LOOPBACK]
        return out

    def _route(self, baby: Baby, state: Wiring) -> _Routing:
        paths = [
            (channel, Hearing(ear, nerve, 20 * math.log10(abs(gain)), TUBE_FRAMES))
            for ear, nerve, gains in zip(baby.ears, self._nerves, state.heard.tolist(), strict=True)
            for channel, gain in enumerate(gains)
            if ear.hears and gain
        ]
        left_uv, right_uv = np.array(LOOPBACK_UV)[:, None] * state.sensed
        right_alone_uv = right_uv + 10 ** (self._options.loopback_crosstalk_db / 20) * left_uv
        pickup_uv = np.array(baby.artefact_uv) / cochlea.REFERENCE_HALF_SPAN @ state.currents
        loopbacks_uv = np.array([left_uv + right_uv, right_alone_uv], np.float32)
        return _Routing(state, paths, loopbacks_uv, pickup_uv.tolist())

    def _spans(self, start: int, stop: int) -> list[tuple[_Routing, int, int]]:
        """A stretch of the buffers, cut where the fault begins and ends."""
        if self._fault_frames == (-math.inf, math.inf):
            return [(self._faulty_routing, start, stop)]
        begins, ends = (round(min(max(frame - self._origin, start), stop)) for frame in self._fault_frames)
        sound, faulty = self._sound_routing, self._faulty_routing
        spans = (sound, start, begins), (faulty, begins, ends), (sound, ends, stop)
        return [span for span in spans if span[1] < span[2]]

    def _loopbacks(self) -> Signal:
        loopbacks_uv = np.empty_like(self._channels)
        for routing, first, last in self._spans(0, loopbacks_uv.shape[1]):
            left, right = self._channels[0, first:last], self._channels[1, first:last]
            for row in (0, 1):
                mix(loopbacks_uv[row, first:last], left, right, routing.loopbacks_uv[row])
        return loopbacks_uv

    def _slide(self, end: int) -> None:
        """Drop what is past, and play on up to frame `end`."""
        origin = self._heard_to - _CONTEXT_FRAMES
        kept = self._channels[:, origin - self._origin :]
        channels = np.zeros((2, end - origin), np.float32)
        channels[:, : kept.shape[1]] = kept
        first_new = max(origin + kept.shape[1], 0)
        if end > first_new:
            self._play(channels[:, first_new - origin :], first_new)
        pending_uv = self._evoked_uv[origin - self._origin :]
        self._evoked_uv = np.zeros(end - origin + self._aftermath, np.float32)
        self._evoked_uv[: pending_uv.size] = pending_uv
        self._channels, self._origin = channels, origin

    def _play(self, channels: Signal, first_frame: int) -> None:
        options = self._options
        frames = self._sound.pull(channels.shape[1]).T
        np.clip(frames, -1, 1, out=channels)
        if options.earphone_db:
            channels *= 10 ** (options.earphone_db / 20)
        begins, ends = (round(min(max(at - first_frame, 0), frames.shape[1])) for at in self._fault_frames)
        if options.swapped:
            channels[:, begins:ends] = channels[::-1, begins:ends]
        if options.silent:
            dead_from = round(self._first_frame + options.silent_s * SOUND_RATE_HZ) - first_frame
            sides = {"left": slice(0, 1), "right": slice(1, 2), "both": slice(0, 2)}[options.silent]
            channels[sides, max(dead_from, begins) : ends] = 0

    def _add_pickup(self, routing: _Routing, copies: list[Copies | None], start: int, stop: int) -> None:
        options = self._options
        pickup_uv = np.zeros(stop - start, np.float32)
        for gain_uv, current, parts in zip(routing.pickup_uv, self._channels, copies, strict=True):
            leak: np.ndarray = current
            if options.artefact_asymmetry:
                leak = leak + options.artefact_asymmetry * _upright(current, parts)
            if options.artefact_rectified:
                leak = leak + np.abs(current) * np.float32(options.artefact_rectified)
            pickup_uv += gain_uv * leak[start:stop]
        if options.artefact_tail_ms:
            pickup_uv += self._tail(pickup_uv)
        self._evoked_uv[start:stop] += pickup_uv

    def _add_microphonic(self, heard: Matrix, copies: list[Copies | None], start: int, stop: int) -> None:
        if self._microphonic_uv is None:
            return
        from scipy.signal import fftconvolve

        drive = np.zeros(stop - start, np.float32)
        asymmetry = self._options.microphonic_asymmetry
        for gain, sound, parts in zip(heard.sum(axis=0).tolist(), self._channels, copies, strict=True):
            drive += (gain * sound + abs(gain) * asymmetry * _upright(sound, parts))[start:stop]
        microphonic_uv = fftconvolve(drive, self._microphonic_uv)
        self._evoked_uv[start + TUBE_FRAMES :][: microphonic_uv.size] += microphonic_uv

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
