"""When each stimulus is played, and with which polarity.

Time on the sound card's clock is cut into equal slots. In each slot each ear has one stimulus, at a
position drawn uniformly. The draws are a keyed SHAKE-256 stream, so the sound thread, the analysis and a
replay years later all read the same schedule from one key, in fixed memory.
"""

import hashlib
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dsp.errors import SignalError
from dsp.loops import loops
from dsp.stimulus import Waveform
from dsp.types import Flags, Floats, Ints

POSITIONS_PER_S = 4000
_LOUDEST_OVERLAP = 0.1
_CHECK_EVERY_SLOTS, _CHECK_ALONE_EVERY_SLOTS = 8, 32
_PAGE_SLOTS = 256
_FOR_EVER = 2**62


class Schedule:
    """Columns of every array are the ears: left, right. An ear is silent until `play` names it."""

    def __init__(self, key: bytes, waveform: Waveform, sound_rate_hz: int, rate_hz: float, jitter_ms: float):
        self.waveform = waveform
        self.sound_rate_hz = sound_rate_hz
        self.slot_frames = round(sound_rate_hz / rate_hz)
        self.step_frames = sound_rate_hz // POSITIONS_PER_S
        self.n_positions = round(jitter_ms * POSITIONS_PER_S / 1000) + 1
        # A chirp may begin before the last one has ended, but only with its faint low-frequency start.
        loud = np.abs(waveform.samples) > _LOUDEST_OVERLAP * np.abs(waveform.samples).max()
        needed = len(loud) - int(loud.argmax()) + (self.n_positions - 1) * self.step_frames
        needed = max(needed, len(loud), self.n_positions * self.step_frames + sound_rate_hz // 500)
        if needed > self.slot_frames:
            raise SignalError(
                f"the stimulus and its jitter take {1000 * needed / sound_rate_hz:.2f} ms, but a slot at "
                f"rate_hz = {rate_hz:g} lasts {1000 / rate_hz:.2f} ms: lower rate_hz or jitter_ms"
            )
        self._key = key
        self._spans = [(0, 0), (0, 0)]
        self._checks = self._checks_alone = False

    @property
    def slot_s(self) -> float:
        return self.slot_frames / self.sound_rate_hz

    def play(self, ear: int, first_slot: int) -> None:
        self._spans[ear] = (first_slot, _FOR_EVER)

    def silence(self, ear: int, first_slot: int) -> None:
        self._spans[ear] = (self._spans[ear][0], min(first_slot, self._spans[ear][1]))

    def add_checks(self, *, alone: bool) -> None:
        """Play one pair of slots in 4 to an ear that is otherwise silent, so that its wiring can be seen.

        With `alone`, an ear that is being played to pauses for them, so they are only one pair in 16.
        """
        self._checks, self._checks_alone = True, alone

    def are_checks(self, first_slot: int, n_slots: int) -> Flags:
        slots = np.arange(first_slot, first_slot + n_slots)
        every = _CHECK_ALONE_EVERY_SLOTS if self._checks_alone else _CHECK_EVERY_SLOTS
        return (slots % every >= every - 2) & (slots >= 0) & self._checks

    def playing(self, first_slot: int, n_slots: int) -> Flags:
        """(n_slots, 2): whether it is the ear's turn, checks aside."""
        playing = np.zeros((n_slots, 2), np.bool_)
        for ear, (begin, end) in enumerate(self._spans):
            playing[max(0, begin - first_slot) : max(0, end - first_slot), ear] = True
        return playing

    def both_playing(self, first_slot: int, n_slots: int) -> bool:
        """Whether all of `playing` is true, as it usually is."""
        (left_begin, left_end), (right_begin, right_end) = self._spans
        return (
            left_begin <= first_slot <= left_end - n_slots
            and right_begin <= first_slot <= right_end - n_slots
        )

    def draws(self, first_slot: int, n_slots: int) -> tuple[Ints, Ints]:
        """Positions and signs, each (n_slots, 2). The sign is the polarity, or 0 where the ear is silent."""
        first_page, start = divmod(first_slot, _PAGE_SLOTS)
        pages = _page(self._key, first_page, self.n_positions)
        if start + n_slots > _PAGE_SLOTS:
            numbers = range(first_page, (first_slot + n_slots - 1) // _PAGE_SLOTS + 1)
            pages = np.concatenate([_page(self._key, page, self.n_positions) for page in numbers], axis=1)
        drawn = pages[:, start : start + n_slots].copy()
        positions, signs = drawn[0], drawn[1]
        if self._checks_alone or not self.both_playing(first_slot, n_slots):
            playing, checks = self.playing(first_slot, n_slots), self.are_checks(first_slot, n_slots)[:, None]
            signs *= playing ^ checks if self._checks_alone else playing | checks
        return positions, signs


@lru_cache(maxsize=16)
def _page(key: bytes, page: int, n_positions: int) -> Ints:
    stream = hashlib.shake_256(key + page.to_bytes(8, "little", signed=True)).digest(_PAGE_SLOTS * 24)
    words = np.frombuffer(stream, "<u8").reshape(-1, 2)
    positions = (words[:_PAGE_SLOTS] % n_positions).astype(np.int64)
    # Each pair of slots holds both polarities, in random order, so that pick-up cancels exactly.
    first = 2 * (words[_PAGE_SLOTS:] & 1).astype(np.int64) - 1
    return np.array([positions, np.stack([first, -first], axis=1).reshape(-1, 2)])


class Player:
    """Renders a schedule as one continuous stereo stream. `half_spans` scale the two ears."""

    def __init__(self, schedule: Schedule, half_spans: tuple[float, float]) -> None:
        self._schedule = schedule
        self._shapes = np.outer(half_spans, schedule.waveform.samples)
        self._next_frame = 0
        self.render(0)

    def render(self, n_frames: int) -> NDArray[np.float32]:
        schedule = self._schedule
        first_slot, skipped = divmod(self._next_frame, schedule.slot_frames)
        first_slot, skipped = first_slot - 1, skipped + schedule.slot_frames  # its stimulus may spill over
        n_slots = (skipped + n_frames) // schedule.slot_frames + 1
        positions, signs = schedule.draws(first_slot, n_slots)
        starts = positions * schedule.step_frames + (np.arange(n_slots) * schedule.slot_frames)[:, None]
        sound = np.zeros(((n_slots + 1) * schedule.slot_frames, 2), dtype=np.float32)
        _paste(self._shapes, starts, signs, sound)
        self._next_frame += n_frames
        return sound[skipped : skipped + n_frames]


@loops
def _paste(shapes: Floats, starts: Ints, signs: Ints, sound: NDArray[np.float32]) -> None:
    for slot in range(len(starts)):
        for ear in range(2):
            sign, place = signs[slot, ear], sound[starts[slot, ear] :]
            if sign:
                for t in range(shapes.shape[1]):
                    place[t, ear] += sign * shapes[ear, t]
