"""Sound through PortAudio, as one callback stream for the whole of a screening.

An exception in a PortAudio callback never reaches the main thread, and the buffer that the callback is given
holds garbage. So the callbacks here always fill it, keep their failure, and `check` raises that later.

If making the stimulus raises, or gives a wrong shape, a NaN or a value beyond full scale, the output is
silent from then on. That, a stream that ends, or 3 s without a callback ends the screening as INCOMPLETE.

A card's number, such as `hw:1,0`, depends on the order in which cards are found, so a calibration remembers
the card's name. With no `sound` option and a calibration from release 0.1.0, the system's default is used.
"""

import logging
import re
import time
from collections.abc import Callable
from types import ModuleType
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hal.errors import HardwareError, SoundError
from hal.interface import SOUND_RATE_HZ, Render
from hal.mixer import Mixer

BLOCK_FRAMES = 960
LATENCY_MS = 120.0
"""Generous, since the loop-back makes latency harmless and an underrun is not."""
SILENCE_S = 3.0

Frames = NDArray[np.float32]
OpenStream = Callable[[Callable[..., None]], Any]
"""Given the callback, returns something like a sounddevice stream that has not been started."""

log = logging.getLogger(__name__)
_open_streams: set[object] = set()


class OutputFiller:
    """Fills output buffers from `render`. After anything wrong it stays silent until the next `start`."""

    def __init__(self) -> None:
        self._render: Render | None = None
        self._failure: BaseException | None = None

    @property
    def playing(self) -> bool:
        return self._render is not None

    def start(self, render: Render) -> None:
        self._failure, self._render = None, render

    def stop(self) -> None:
        self._render = None

    def fill(self, out: Frames) -> None:
        out.fill(0)
        render = self._render
        if render is None or self._failure is not None:
            return
        try:
            frames = render(len(out))
            if frames.shape != out.shape:
                raise ValueError(f"sound of shape {frames.shape} was made where {out.shape} was needed")
            if not np.abs(frames).max(initial=0) <= 1:
                raise ValueError("the sound was beyond full scale, or not a number")
            out[:] = frames
        except BaseException as error:
            self._failure = error

    def check(self) -> None:
        if self.playing and self._failure is not None:
            raise SoundError(f"the stimulus could not be made: {self._failure!r}") from self._failure


class WatchedStream:
    """A PortAudio stream that can be opened and closed many times, and knows when it has died."""

    def __init__(self, open_stream: OpenStream, callback: Callable[..., None], silence_s: float) -> None:
        self._open_stream, self._callback, self._silence_s = open_stream, callback, silence_s
        self._stream: Any = None
        self._called_mono_s = 0.0
        self._failure: BaseException | None = None

    def open(self) -> None:
        """Raises SoundError. Does nothing if it is open already."""
        if self._stream is not None:
            return
        self._failure = None
        try:
            self._stream = self._open_stream(self._call)
            _open_streams.add(self._stream)
            self._stream.start()
        except Exception as error:  # PortAudioError, whose module may not be installed
            self.close()
            raise SoundError(f"cannot start the sound card: {error}") from error
        self._called_mono_s = time.monotonic()

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            _open_streams.discard(stream)
            stream.close()  # discards what is queued, and ignores errors

    @property
    def trouble(self) -> str | None:
        if self._stream is None:
            return None
        if self._failure is not None:
            return f"the sound card's callback failed: {self._failure!r}"
        if not self._stream.active or time.monotonic() - self._called_mono_s > self._silence_s:
            return "the sound card has stopped: check its cable"
        return None

    def _call(self, *arguments: Any) -> None:
        self._called_mono_s = time.monotonic()
        try:
            self._callback(*arguments)
        except BaseException as error:
            self._failure = error


class SoundCard:
    """A SoundOutput. Whoever reads the amplifier must call `check` as often."""

    def __init__(self, open_stream: OpenStream, silence_s: float = SILENCE_S) -> None:
        self.mixer: Mixer | None = None
        self.n_underruns = 0
        """Since `start`. Each moves the sound later, which the loop-back shows."""
        self._filler = OutputFiller()
        self._stream = WatchedStream(open_stream, self._fill, silence_s)

    def start(self, render: Render) -> None:
        self.stop()
        self.n_underruns = 0
        self._filler.start(render)
        self._stream.open()

    def check(self) -> None:
        self._filler.check()
        if trouble := self._stream.trouble:
            raise SoundError(trouble)

    def stop(self) -> None:
        if self._filler.playing and self.n_underruns:
            log.warning("sound_underruns count=%d", self.n_underruns)
        self._filler.stop()
        self._stream.close()

    def close(self) -> None:
        self.stop()

    def _fill(self, out: Frames, _n: int, _times: Any, status: Any) -> None:
        self._filler.fill(out)
        self.n_underruns += status.output_underflow


def open_sound_card(name: str | None, latency_ms: float = LATENCY_MS, card: str | None = None) -> SoundCard:
    """The output that `find_devices` picks. It changes to no other card, except to `card` if that comes."""
    (device,) = find_devices(card, output=name)
    sd, settings, mixer = portaudio(), stream_settings(latency_ms), mixer_for(device)

    def look_again() -> None:
        nonlocal device, mixer
        for wanted in (card or mixer.card, mixer.card):
            (found,) = find_devices(wanted, output=name)
            if mixer_for(found).card == wanted:
                device, mixer = found, mixer_for(found)
                sound.mixer = mixer
                return
        raise SoundError(f"{mixer.card} is gone")

    def open_stream(callback: Callable[..., None]) -> Any:
        if card not in (None, mixer.card):
            look_again()
        try:
            return sd.OutputStream(device=device, callback=callback, **settings)
        except sd.PortAudioError:  # a card that was plugged in again may have another number
            look_again()
            return sd.OutputStream(device=device, callback=callback, **settings)

    sound = SoundCard(open_stream)
    sound.mixer = mixer
    return sound


def mixer_for(device: int) -> Mixer:
    return Mixer(portaudio().query_devices(device)["name"])


def stream_settings(latency_ms: float) -> dict[str, Any]:
    return {
        "samplerate": SOUND_RATE_HZ,
        "channels": 2,
        "dtype": "float32",
        "blocksize": BLOCK_FRAMES,
        "latency": latency_ms / 1000,
        "dither_off": True,  # so that silence is silent
    }


def portaudio() -> ModuleType:
    try:
        import sounddevice
    except ImportError as error:
        raise HardwareError("sound needs the package sounddevice: pip install 'wavefive[box]'") from error
    except OSError as error:
        raise HardwareError("sound needs the PortAudio library: apt install libportaudio2") from error
    except Exception as error:
        raise HardwareError(f"PortAudio could not start: {error}") from error
    module: ModuleType = sounddevice
    return module


def find_devices(card: str | None = None, **names: str | None) -> list[int]:
    """PortAudio's numbers for `input=` and `output=` devices that can do 48 kHz in stereo.

    A name is words from the device's own. Where it is only a number or is missing, `card` comes first: the
    card that it meant before. Otherwise no name means the only card that was plugged in, or the default.

    PortAudio lists devices only when it starts, so it is restarted here to see a card that was plugged in
    again. That would destroy an open stream, so with one open the old list has to do.
    """
    sd = portaudio()
    try:
        if sd._initialized and not _open_streams:
            sd._terminate()
        if not sd._initialized:
            sd._initialize()
    except sd.PortAudioError as error:
        raise HardwareError(f"PortAudio could not start: {error}") from error
    return [
        _find(sd, _choose(sd, name, card), "input" if kind == "input" else "output")
        for kind, name in names.items()
    ]


def _choose(sd: ModuleType, name: str | None, card: str | None) -> str | None:
    if name is not None and not re.fullmatch(r"\d+|hw:\d+(,\d+)?", name):
        return name
    outputs = {
        str(one["index"]): Mixer(one["name"]) for one in sd.query_devices() if one["max_output_channels"]
    }
    remembered = [index for index, mixer in outputs.items() if mixer.card == card]
    if len(remembered) == 1:
        return remembered[0]
    plugged_in = [index for index, mixer in outputs.items() if mixer.direct and not mixer.built_in]
    return plugged_in[0] if name is None and len(plugged_in) == 1 else name


def _find(sd: ModuleType, name: str | None, kind: Literal["input", "output"]) -> int:
    label = f"default sound {kind}" if name is None else f"sound {kind} {name!r}"
    try:
        device = sd.query_devices(int(name) if name and name.isdecimal() else name, kind)
    except (ValueError, OverflowError, sd.PortAudioError) as error:
        free = [repr(each["name"]) for each in sd.query_devices() if each[f"max_{kind}_channels"]]
        problem = "more than one" if str(error).startswith("Multiple") else "no"
        raise SoundError(f"there is {problem} {label}; free now: {', '.join(free) or 'none'}") from error
    try:
        getattr(sd, f"check_{kind}_settings")(device["index"], 2, "float32", samplerate=SOUND_RATE_HZ)
    except sd.PortAudioError as error:
        raise SoundError(f"the {label} cannot run two channels at 48 kHz: {error}") from error
    return int(device["index"])
