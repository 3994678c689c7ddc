"""Runs the emulated firmware behind a pseudo-terminal, in a thread."""

import contextlib
import os
import random
import select
import threading
import time
import tty
from pathlib import Path

from hal.errors import LinkLost
from hal.sim.emulators.firmware import Firmware
from hal.sim.emulators.warm_up import compile_kernels

STEP_S = 0.05
"""The most signal that is made at once."""
BOOT_S = 2.6
CHUNK_BYTES = (1, 7, 44, 100, 509, 4096, 10_000, 30_000, 30_000, 30_000)


class _Unplugged(LinkLost):
    """Ends the board's thread from any depth."""


class TerminalBoard:
    """A HackEEG at `path`, from now until `close` or until the world's cable is pulled.

    With `fast` it sends as quickly as the host reads. Otherwise it keeps to the clock, and if a write blocks
    for more than `patience_s` the conversions meanwhile are lost, as on the board. `delays` adds the seconds
    that booting and `reset` take.
    """

    def __init__(
        self, firmware: Firmware, *, fast: bool, patience_s: float | None = None, delays: bool = False
    ) -> None:
        if firmware.chip.world is not None:
            compile_kernels()
        self.firmware = firmware
        self._fast, self._patience_s, self._delays = fast, patience_s, delays
        self._chunks = random.Random(0)
        self._due_mono_s = 0.0
        """When the next conversion not yet sent was made."""
        # The device side stays open here too, so the board outlives any number of hosts.
        self._master, self._device = os.openpty()
        self._wake = os.eventfd(0)
        tty.setraw(self._device)
        os.set_blocking(self._master, False)
        self.path = os.ttyname(self._device)
        self._closed = False
        self._link: Path | None = None
        self._thread = threading.Thread(target=self._run, name="hackeeg-emulator", daemon=True)
        self._thread.start()

    def link(self, path: Path) -> None:
        """Give the port a name. It goes before the port does, whose number another terminal may get."""
        path.symlink_to(self.path)
        self._link = path

    def close(self) -> None:
        """Pull the cable."""
        if not self._closed:
            self._closed = True
            os.eventfd_write(self._wake, 1)
            self._thread.join()
            os.close(self._wake)

    def _run(self) -> None:
        try:
            with contextlib.suppress(_Unplugged):
                self._wait(0, 0, BOOT_S if self._delays else 0)
                self._write(b"Ready\r\n")
                while True:
                    self._step()
        finally:
            if self._link:
                self._link.unlink(missing_ok=True)
            os.close(self._master)
            os.close(self._device)

    def _step(self) -> None:
        firmware = self.firmware
        pause_s = 0.0 if self._fast else self._due_mono_s + STEP_S / 2 - time.monotonic()
        if self._wait(self._master, select.POLLIN, pause_s if firmware.sending else None):
            was_streaming = firmware.streaming
            replies = firmware.receive(os.read(self._master, 4096))
            self._wait(0, 0, firmware.busy_s if self._delays else 0)
            firmware.busy_s = 0.0
            self._write(replies)
            if not was_streaming:
                self._due_mono_s = time.monotonic()
        elif firmware.sending:
            self._stream()

    def _stream(self) -> None:
        sampler, rate_hz = self.firmware.sampler, self.firmware.chip.true_rate_hz
        n = int(rate_hz * (STEP_S if self._fast else min(STEP_S, time.monotonic() - self._due_mono_s)))
        if (n_left := sampler.n_until_unplugged) is not None:
            if not n_left:
                self._unplug_once_read()
            n = min(n, n_left)
        self._due_mono_s += n / rate_hz
        blocked_s = self._write(self.firmware.frames(n))
        if not self._fast and self._patience_s is not None and blocked_s > self._patience_s:
            sampler.stall(int(blocked_s * rate_hz))
            self._due_mono_s += blocked_s

    def _unplug_once_read(self) -> None:
        """Hanging up discards unread input, which would make a seeded run end at a different sample."""
        n_quiet = 0
        while n_quiet < 3:
            n_quiet = 0 if self._wait(self._device, select.POLLIN, 0) else n_quiet + 1
            self._wait(0, 0, 0.01)
        raise _Unplugged

    def _write(self, data: bytes) -> float:
        """Send in uneven pieces. Returns the longest time for which the host took nothing."""
        rest, blocked_s = memoryview(data), 0.0
        while rest:
            try:
                rest = rest[os.write(self._master, rest[: self._chunks.choice(CHUNK_BYTES)]) :]
            except BlockingIOError:
                began_mono_s = time.monotonic()
                self._wait(self._master, select.POLLOUT, None)
                blocked_s = max(blocked_s, time.monotonic() - began_mono_s)
        return blocked_s

    def _wait(self, fd: int, events: int, timeout_s: float | None) -> bool:
        """Whether the events happened. With none, it is a sleep that `close` can cut short."""
        poll = select.poll()
        poll.register(self._wake, select.POLLIN)
        if events:
            poll.register(fd, events)
        ready = poll.poll(None if timeout_s is None else 1000 * max(0.0, timeout_s))
        if self._closed:
            raise _Unplugged
        return bool(ready)
