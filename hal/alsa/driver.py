"""One duplex PortAudio stream as both Amplifier and SoundOutput.

Only in callback mode does PortAudio start capture and playback together. The callback merely copies; the
thread that reads does the filtering.

Both inputs pass through one filter, so their delays are equal, and a frame that the card clipped stays
saturated after it. Any overrun or underrun is a gap of estimated size, after which the stimulus is found
afresh. Up to 4 s of input wait for a slow reader. The self-test can show only that the link works and that
the two inputs are live and distinct.
"""

import threading
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from hal.alsa import decimator
from hal.alsa.decimator import Decimator
from hal.errors import LinkLost, SoundError, SourceError
from hal.inputs import check_inputs
from hal.interface import SOUND_RATE_HZ, AmplifierInfo, Check, Event, Impedance, Render
from hal.mixer import Mixer
from hal.sound import BLOCK_FRAMES, SILENCE_S, Frames, OpenStream, OutputFiller, WatchedStream

QUEUE_BLOCKS = 4 * SOUND_RATE_HZ // BLOCK_FRAMES
READ_BLOCKS = SOUND_RATE_HZ // 10 // BLOCK_FRAMES
LONGEST_XRUN_S = 10.0
"""A longer step in PortAudio's timestamps is not believed."""


@dataclass(frozen=True)
class Wiring:
    """Inputs count from 1. Scales are the voltages, before any preamplifier, that give full scale."""

    full_scale_uv: float
    loopback_full_scale_uv: float
    eeg: int = 1
    loopback: int = 2

    def __post_init__(self) -> None:
        if {self.eeg, self.loopback} != {1, 2}:
            raise SourceError("eeg and loopback must be inputs 1 and 2, in either order")


class _Capture:
    """Numbers the card's frames from `start`, and queues the good ones. `put` runs in the callback."""

    def __init__(self) -> None:
        self.blocks: deque[tuple[int, Frames]] = deque(maxlen=QUEUE_BLOCKS)
        self.ready = threading.Event()
        self._next_frame = 0
        self._last_good: tuple[int, float] | None = None
        self._broken = False

    def put(self, frames: Frames, adc_time_s: float, xrun: bool) -> None:
        if xrun:
            # Flags before the first good block belong to starting up. Any later one spoils its block.
            if self._last_good:
                self._next_frame += len(frames)
                self._broken = True
            return
        if self._broken and self._last_good:
            # No count of lost frames is given. The timestamps give an estimate, where the card has any.
            frame, time_s = self._last_good
            if 0 < adc_time_s - time_s < LONGEST_XRUN_S:
                self._next_frame = max(self._next_frame, frame + round((adc_time_s - time_s) * SOUND_RATE_HZ))
        self._broken, self._last_good = False, (self._next_frame, adc_time_s)
        self.blocks.append((self._next_frame, frames.copy()))
        self._next_frame += len(frames)
        if len(self.blocks) >= READ_BLOCKS:
            self.ready.set()


class DuplexCard:
    """The Amplifier. Its `sound` is the SoundOutput, and the stream runs while either is started."""

    def __init__(
        self, name: str, wiring: Wiring, open_stream: OpenStream, silence_s: float = SILENCE_S
    ) -> None:
        self.info = AmplifierInfo(
            name=f"sound card {name}",
            rate_hz=decimator.RATE_HZ,
            eeg_uv_per_count=wiring.full_scale_uv / decimator.FULL_SCALE_COUNTS,
            loopback_uv_per_count=wiring.loopback_full_scale_uv / decimator.FULL_SCALE_COUNTS,
            clip_counts=decimator.CLIP_COUNTS,
        )
        self.sound = _Output(self)
        self._columns = [wiring.eeg - 1, wiring.loopback - 1]
        self._silence_s = silence_s
        self._filler = OutputFiller()
        self._stream = WatchedStream(open_stream, self._exchange, silence_s)
        self._capture: _Capture | None = None
        self._decimator = Decimator()
        self._heard_mono_s = 0.0

    def start(self) -> None:
        self._decimator, self._capture = Decimator(), _Capture()
        try:
            self._stream.open()
        except SoundError as error:
            self._capture = None
            raise LinkLost(str(error)) from error
        self._heard_mono_s = time.monotonic()

    def read(self, timeout_s: float) -> list[Event]:
        capture = self._capture
        if capture is None:
            raise RuntimeError("start the amplifier first")
        self._filler.check()
        capture.ready.clear()
        if len(capture.blocks) < READ_BLOCKS and not self._stream.trouble:
            capture.ready.wait(timeout_s)
        # Blocks that follow on are filtered together, which is cheaper here and for the caller.
        runs: list[tuple[int, list[Frames]]] = []
        end = None
        for _ in range(len(capture.blocks)):
            first_frame, frames = capture.blocks.popleft()
            if first_frame != end:
                runs.append((first_frame, []))
            runs[-1][1].append(frames)
            end = first_frame + len(frames)
        events: list[Event] = []
        for first_frame, pieces in runs:
            events += self._decimator.process(first_frame, np.concatenate(pieces)[:, self._columns])
        if events:
            self._heard_mono_s = time.monotonic()
        elif trouble := self._stream.trouble:
            raise LinkLost(trouble)
        elif time.monotonic() - self._heard_mono_s > self._silence_s:
            raise LinkLost("the sound card reports nothing but overruns: raise latency_ms")
        return events

    def stop(self) -> None:
        self._capture = None
        self._close_if_idle()

    def measure_impedance(self) -> Impedance:
        return Impedance()

    def self_test(self) -> list[Check]:
        return check_inputs(self)

    def close(self) -> None:
        self._filler.stop()
        self.stop()

    def _close_if_idle(self) -> None:
        if self._capture is None and not self._filler.playing:
            self._stream.close()

    def _exchange(self, frames: Frames, out: Frames, _n: int, times: Any, status: Any) -> None:
        self._filler.fill(out)
        if (capture := self._capture) is not None:
            capture.put(frames, times.inputBufferAdcTime, xrun=bool(status))


class _Output:
    def __init__(self, card: DuplexCard) -> None:
        self.mixer: Mixer | None = None
        self._card = card

    def start(self, render: Render) -> None:
        self._card._filler.start(render)
        try:
            self._card._stream.open()
        except SoundError:
            self._card._filler.stop()
            raise

    def stop(self) -> None:
        self._card._filler.stop()
        self._card._close_if_idle()

    def close(self) -> None:
        self.stop()
