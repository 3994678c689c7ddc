"""One ear: from the sound that is really played to the potential that it evokes."""

import numpy as np
from numpy.typing import NDArray

from hal.sim import cochlea
from hal.sim.converter import Signal
from hal.sim.population import FRAMES_PER_MS, Ear

LONGEST_BURST_FRAMES = 14 * FRAMES_PER_MS
"""Sound that lasts longer without a silence is a tone, or chirps that overlap."""

_REMEMBERED = 64
_TONE_CREST = 4.0
_REFRACTORY_FRAMES = 2 * FRAMES_PER_MS
_EDGE_FRAMES = 10 * FRAMES_PER_MS

Reply = tuple[int, Signal]
"""Frames of delay, and the waveform."""


class Hearing:
    """A protocol repeats a few bursts many times, so each is judged once and known again by fingerprint."""

    def __init__(self, ear: Ear, loss_db: float, earphone_delay_frames: int) -> None:
        self._ear = ear
        self._loss_db = loss_db
        self._delay_frames = earphone_delay_frames
        self.arousal = 1.0
        """Scales the steady-state response, which sleep and anaesthesia lessen."""
        self._replies: dict[int, Reply] = {}
        self._last_chirp: cochlea.Transient | None = None

    def listen(self, sound: Signal, bursts: NDArray[np.int64], start: int, stop: int, out_uv: Signal) -> None:
        """Add to `out_uv` what is evoked by frames `start` to `stop` of `sound`.

        `bursts` are those of `sound`, which must reach more than LONGEST_BURST_FRAMES beyond both ends.
        """
        lasting = []
        for first, length, fingerprint in bursts.tolist():
            if length > LONGEST_BURST_FRAMES:
                lasting.append(slice(first, first + length))
            elif start <= first < stop:
                delay, reply_uv = self._replies.get(fingerprint) or self._learn(
                    fingerprint, sound[first : first + length]
                )
                out_uv[first + delay : first + delay + reply_uv.size] += reply_uv
        for span in lasting:
            self._listen_to_lasting(sound[span], span.start, start, stop, out_uv)

    def _learn(self, fingerprint: int, burst: Signal) -> Reply:
        if len(self._replies) >= _REMEMBERED:
            self._replies.clear()
        transient = cochlea.identify(burst)
        if transient.zero_db_pespl == cochlea.CHIRP_ZERO_DB_PESPL:
            self._last_chirp = transient
        delay, reply_uv = self._reply(transient, 1.0)
        self._replies[fingerprint] = transient.moment + delay, reply_uv
        return self._replies[fingerprint]

    def _reply(self, transient: cochlea.Transient, scale: float) -> Reply:
        db_nhl = cochlea.level_db_nhl(transient.span * scale, transient.zero_db_pespl) - self._loss_db
        if self._ear.from_file:  # at its own size and latency for any stimulus from 35 dB nHL up
            db_nhl = min(db_nhl, cochlea.REFERENCE_DB_NHL)
        size = cochlea.growth(db_nhl) * (1.0 if self._ear.from_file else transient.size)
        lag_frames = round(cochlea.lag_ms(max(db_nhl, cochlea.THRESHOLD_DB_NHL)) * FRAMES_PER_MS)
        return self._delay_frames + lag_frames, self._ear.response_uv * np.float32(size)

    def _listen_to_lasting(self, sound: Signal, origin: int, start: int, stop: int, out_uv: Signal) -> None:
        """`sound` has no silence in it, and begins at frame `origin`."""
        envelope = cochlea.excitation(sound)[: sound.size + _EDGE_FRAMES]
        if envelope.max() < _TONE_CREST * np.sqrt(2 * np.mean(sound**2)):
            self._follow_tone(sound, origin, start, stop, out_uv)
            return
        chirp = self._last_chirp = self._last_chirp or cochlea.ideal_chirp()
        floor = 0.5 * envelope.max()
        while envelope[peak := int(np.argmax(envelope))] > floor:
            if start <= origin + peak < stop:
                delay, reply_uv = self._reply(chirp, float(envelope[peak]) / chirp.excitation)
                out_uv[origin + peak + delay :][: reply_uv.size] += reply_uv
            envelope[max(peak - _REFRACTORY_FRAMES, 0) : peak + _REFRACTORY_FRAMES] = 0

    def _follow_tone(self, sound: Signal, origin: int, start: int, stop: int, out_uv: Signal) -> None:
        """The steady-state response: the tone's modulation, and a quarter as much at twice its rate."""
        first, last = max(start - origin, 0), min(stop - origin, sound.size)
        if last <= first:
            return
        # Where the excerpt cuts the tone off, fade it, or the cut would ripple through the envelope.
        faded = sound.copy()
        fade = np.sin(np.linspace(0, np.pi / 2, _EDGE_FRAMES)) ** 2
        if first >= _EDGE_FRAMES:
            faded[:_EDGE_FRAMES] *= fade
        if last <= sound.size - _EDGE_FRAMES:
            faded[-_EDGE_FRAMES:] *= fade[::-1]
        length = 1 << sound.size.bit_length()
        envelope = np.abs(np.fft.ifft(2 * np.fft.rfft(faded, length), length))[first:last]
        top, bottom = float(envelope.max()), float(envelope.min())
        db_nhl = cochlea.level_db_nhl(2 * top, cochlea.TONE_ZERO_DB_PESPL) - self._loss_db
        size_uv = self.arousal * self._ear.assr_uv * cochlea.growth(db_nhl)
        if size_uv > 0:
            depth = (top - bottom) / (top + bottom)
            swing = envelope * (2 / (top + bottom)) - 1
            at = origin + first + self._delay_frames + round(self._ear.assr_delay_ms * FRAMES_PER_MS)
            out_uv[at : at + swing.size] += size_uv * (swing + 0.25 * (2 * swing**2 - depth**2))
