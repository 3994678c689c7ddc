"""One ear: from the sound that is really played to the potential that it evokes.

The 48 kHz waveform arrives 0.9 ms late, for the earphone's tube. Each sound passes through a model of the
cochlea's travelling wave, and is judged by its peak-to-peak level, its band and how sharply it comes
together:

    broadband rising chirp    full size, timed from its highest frequency; overlapping ones are each answered
    click                     0.6 of that
    band or falling chirp     smaller, and later for low bands
    modulated tone            a sinusoid at the modulation rate, and a quarter as much at twice that rate

At L dB nHL the size is multiplied by ((L - 10) / 25)^0.7, so there is no response at 10 dB or less. It is
1.6 ms later at 15 dB than at 35, and 1.4 ms earlier at 70. When both sound channels reach one ear, it hears
each at its own level. They adapt the ear, but never mask or cancel each other.
"""

import numpy as np
from numpy.typing import NDArray

from hal.sim import cochlea
from hal.sim.bursts import LONGEST_BURST_FRAMES, find_bursts
from hal.sim.converter import Signal
from hal.sim.nerve import Nerve, Reply
from hal.sim.population import Ear
from hal.sim.repeats import Copies
from hal.sim.shapes import FRAMES_PER_MS

_REMEMBERED = 64
_TONE_CREST = 4.0
_REFRACTORY_FRAMES = 2 * FRAMES_PER_MS
_EDGE_FRAMES = 10 * FRAMES_PER_MS


class Hearing:
    """A protocol repeats a few bursts many times, so each is judged once and known again by fingerprint."""

    def __init__(self, ear: Ear, nerve: Nerve, gain_db: float, earphone_delay_frames: int) -> None:
        self._ear = ear
        self._nerve = nerve
        self._loss_db = ear.conductive_loss_db - gain_db
        self._delay_frames = earphone_delay_frames
        self.arousal = 1.0
        """Scales the steady-state response, which sleep and anaesthesia lessen."""
        self._known: dict[int, tuple[cochlea.Transient, Reply] | None] = {}
        self._last_chirp: cochlea.Transient | None = None

    def listen(self, sound: Signal, copies: Copies | None, start: int, stop: int, out_uv: Signal) -> None:
        """Hear frames `start` to `stop` of `sound`. `copies` is that sound taken apart.

        Stimuli go to the nerve, and the response to a tone is added to `out_uv`.
        A stimulus belongs to the frame at which it sets the nerve off. The sound must reach more than
        LONGEST_BURST_FRAMES beyond both ends.
        """
        if copies and self._answer(copies.burst, copies.fingerprint, copies.firsts, start, stop):
            return
        compound = []
        for first, length, fingerprint in find_bursts(sound).tolist():
            burst = sound[first : first + length]
            if length > LONGEST_BURST_FRAMES or (
                0 < first < stop and not self._answer(burst, fingerprint, np.array([first]), start, stop)
            ):
                compound.append((burst, first))
        for burst, first in compound:
            self._listen_to_compound(burst, first, start, stop, out_uv)

    def _answer(
        self, burst: Signal, fingerprint: int, firsts: NDArray[np.int64], start: int, stop: int
    ) -> bool:
        """Respond to a burst at each of `firsts`. False if it is not one stimulus but several."""
        if fingerprint not in self._known:
            if len(self._known) >= _REMEMBERED:
                self._known.clear()
            self._known[fingerprint] = self._judge(burst)
        if (known := self._known[fingerprint]) is None:
            return False
        transient, reply = known
        if transient.zero_db_pespl == cochlea.CHIRP_ZERO_DB_PESPL:
            self._last_chirp = transient
        moments = firsts + transient.moment
        self._nerve.excite(moments[(moments >= start) & (moments < stop)], reply)
        return True

    def _judge(self, burst: Signal) -> tuple[cochlea.Transient, Reply] | None:
        if len(_volleys(burst)) > 1:
            return None
        transient = cochlea.identify(burst)
        return transient, self._reply(transient, 1.0)

    def _level_db_nhl(self, span: float, zero_db_pespl: float) -> float:
        db_nhl = cochlea.level_db_nhl(span, zero_db_pespl) - self._loss_db
        return cochlea.recruited(db_nhl, self._ear.cochlear_loss_db)

    def _reply(self, transient: cochlea.Transient, scale: float) -> Reply:
        db_nhl = self._level_db_nhl(transient.span * scale, transient.zero_db_pespl)
        if self._ear.as_recorded:
            db_nhl = min(db_nhl, cochlea.REFERENCE_DB_NHL)
        size = cochlea.growth(db_nhl) * (1.0 if self._ear.as_recorded else transient.size)
        lag_frames = round(cochlea.lag_ms(max(db_nhl, cochlea.THRESHOLD_DB_NHL)) * FRAMES_PER_MS)
        return Reply(self._delay_frames + lag_frames, self._ear.response_uv * np.float32(size), db_nhl)

    def _listen_to_compound(self, sound: Signal, origin: int, start: int, stop: int, out_uv: Signal) -> None:
        """`sound` has no silence in it, and begins at frame `origin`. Levels are judged less exactly."""
        volleys = _volleys(sound)
        if not volleys:
            self._follow_tone(sound, origin, start, stop, out_uv)
        for moment, height in volleys:
            if start <= origin + moment < stop:
                chirp = self._last_chirp = self._last_chirp or cochlea.ideal_chirp()
                self._nerve.excite(np.array([origin + moment]), self._reply(chirp, height / chirp.excitation))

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
        db_nhl = self._level_db_nhl(2 * top, cochlea.TONE_ZERO_DB_PESPL)
        size_uv = self.arousal * self._ear.assr_uv * cochlea.growth(db_nhl)
        if size_uv > 0:
            depth = (top - bottom) / (top + bottom)
            swing = envelope * (2 / (top + bottom)) - 1
            at = origin + first + self._delay_frames + round(self._ear.assr_delay_ms * FRAMES_PER_MS)
            out_uv[at : at + swing.size] += size_uv * (swing + 0.25 * (2 * swing**2 - depth**2))


def _volleys(sound: Signal) -> list[tuple[int, float]]:
    """The frame and height of each sharp peak of excitation. A tone has none."""
    envelope = cochlea.excitation(sound)[: sound.size + _EDGE_FRAMES]
    if envelope.max() < _TONE_CREST * np.sqrt(2 * np.mean(sound**2)):
        return []
    volleys, floor = [], 0.5 * envelope.max()
    while envelope[peak := int(np.argmax(envelope))] > floor:
        volleys.append((peak, float(envelope[peak])))
        envelope[max(peak - _REFRACTORY_FRAMES, 0) : peak + _REFRACTORY_FRAMES] = 0
    return volleys
