"""Keeps a caller alive while a driver is blocked in the kernel.

Opening, closing or writing to a USB device that has hung can block for half a minute or for good, and so can
PortAudio. No timeout reaches there. So each call runs on a thread of its own, while the caller waits, shows
that it is alive, and gives up with an ordinary fault.

A call is blocked when its thread uses no processor time at all. That tells it from one that is only slow,
such as compiling kernels on a busy Pi, and from a driver that waits in short steps for a deadline of its own.
"""

import contextlib
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

from hal.errors import HardwareError, LinkLost, SoundError
from hal.interface import Amplifier, Check, Event, Impedance, Render, Rig, SoundOutput

T = TypeVar("T")
BEAT_S = 0.05
BLOCKED_S = 8.0
LONGEST_CALL_S = 60.0
LONGEST_OPENING_S = 900.0
"""These two end a call that spins. Opening may have to compile kernels."""


class Guard:
    """Keep one for all connections: it opens nothing while a call of the last is blocked.

    `beat` is called on the caller's thread while it waits.
    """

    def __init__(self, beat: Callable[[], None] = lambda: None, blocked_s: float = BLOCKED_S) -> None:
        # Apart, so that the earphones can be silenced whatever the amplifier does.
        self._amplifier = _Lane(LinkLost, beat, blocked_s)
        self._sound = _Lane(SoundError, beat, blocked_s)

    def open(self, open_rig: Callable[[], Rig]) -> Rig:
        self._sound.require_free()
        rig = self._amplifier.call(
            open_rig, "opening the amplifier or sound card", LONGEST_OPENING_S, Rig.close
        )
        if rig.source.startswith("sim:"):  # it has no device to wait for
            return rig
        return replace(
            rig,
            amplifier=_GuardedAmplifier(rig.amplifier, self._amplifier),
            sound=_GuardedSound(rig.sound, self._sound),
        )


class _Call(Generic[T]):
    """Begins once the call `after` has ended."""

    def __init__(self, work: Callable[[], T], after: "_Call[Any] | None") -> None:
        self.outcome: Future[T] = Future()
        self.ended = threading.Event()
        self._clock: int | None = None
        threading.Thread(target=self._run, args=(work, after), name="equipment", daemon=True).start()

    def processor_ns(self) -> int | None:
        with contextlib.suppress(OSError):  # the thread has just ended
            return None if self._clock is None else time.clock_gettime_ns(self._clock)
        return None

    def _run(self, work: Callable[[], T], after: "_Call[Any] | None") -> None:
        self._clock = time.pthread_getcpuclockid(threading.get_ident())
        if after is not None:
            after.ended.wait()
        try:
            self.outcome.set_result(work())
        except BaseException as error:
            self.outcome.set_exception(error)
        self.ended.set()


class _Lane:
    """The calls to one device, which never overlap."""

    def __init__(self, error: type[HardwareError], beat: Callable[[], None], blocked_s: float) -> None:
        self._error, self._beat, self._blocked_s = error, beat, blocked_s
        self._last: _Call[Any] | None = None
        self._doing, self._hung = "", False

    def require_free(self) -> None:
        if self._busy:
            raise self._fault()

    def call(
        self,
        work: Callable[[], T],
        doing: str,
        longest_s: float = LONGEST_CALL_S,
        discard: Callable[[T], None] | None = None,
    ) -> T:
        """`discard` gets a value that comes too late."""
        self.require_free()
        self._doing, self._hung = doing, False
        self._last = call = _Call(work, None)
        if self._wait(call, longest_s):
            return call.outcome.result()
        self._hung = True
        if discard is not None:
            self._last = _Call(lambda: discard(call.outcome.result()), call)
        raise self._fault()

    def finish(self, work: Callable[[], None], doing: str) -> None:
        """For stopping and closing, which are done however late. The next call reports one that blocked."""
        if self._busy:
            self._last = _Call(work, self._last)
            if not self._hung:  # the caller was interrupted, as by Ctrl-C
                self._hung = not self._wait(self._last, LONGEST_CALL_S)
        else:
            with contextlib.suppress(HardwareError):
                self.call(work, doing)

    @property
    def _busy(self) -> bool:
        return self._last is not None and not self._last.ended.is_set()

    def _wait(self, call: _Call[Any], longest_s: float) -> bool:
        """Counts beats, not seconds, so that time in which this whole process stood still is not blamed."""
        used_ns, n_still = None, 0
        for _ in range(round(longest_s / BEAT_S)):
            self._beat()
            if call.ended.wait(BEAT_S):
                return True
            before_ns, used_ns = used_ns, call.processor_ns()
            n_still = n_still + 1 if used_ns == before_ns else 0
            if n_still * BEAT_S >= self._blocked_s:
                break
        return call.ended.is_set()

    def _fault(self) -> HardwareError:
        return self._error(
            f"{self._doing} has hung: unplug it and plug it in again, or else switch the box off and on"
        )


class _GuardedAmplifier:
    def __init__(self, amplifier: Amplifier, lane: _Lane) -> None:
        self.info = amplifier.info
        self._amplifier, self._lane = amplifier, lane

    def start(self) -> None:
        self._lane.call(self._amplifier.start, "starting the amplifier")

    def read(self, timeout_s: float) -> list[Event]:
        return self._lane.call(partial(self._amplifier.read, timeout_s), "reading the amplifier")

    def stop(self) -> None:
        self._lane.finish(self._amplifier.stop, "stopping the amplifier")

    def measure_impedance(self) -> Impedance:
        return self._lane.call(self._amplifier.measure_impedance, "measuring with the amplifier")

    def self_test(self) -> list[Check]:
        return self._lane.call(self._amplifier.self_test, "testing the amplifier")

    def close(self) -> None:
        self._lane.finish(self._amplifier.close, "closing the amplifier")


class _GuardedSound:
    def __init__(self, sound: SoundOutput, lane: _Lane) -> None:
        self._sound, self._lane = sound, lane

    @property
    def mixer(self) -> object:
        return getattr(self._sound, "mixer", None)

    def start(self, render: Render) -> None:
        self._lane.call(partial(self._sound.start, render), "starting the sound card")

    def stop(self) -> None:
        self._lane.finish(self._sound.stop, "stopping the sound card")

    def close(self) -> None:
        self._lane.finish(self._sound.close, "closing the sound card")
