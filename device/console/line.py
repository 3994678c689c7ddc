"""One console's bytes, both ways, at a pace that leaves the processor to acquisition."""

import os
import select
import threading
import time
import unicodedata
from collections import deque

from wavefive_base.errors import Error

BYTES_PER_S = 11_520
"""What 115200 baud carries. A socket or a USB adaptor is read no faster."""
REST_PER_WORK = 9
"""A console rests this many times as long as it has computed, so it takes a tenth of a core at most."""
LONGEST_REST_S = 3.0
WRITE_PATIENCE_S = 2.0
_SPELLED = str.maketrans({"µ": "u", "Ω": "Ohm", "×": "x", "±": "+/-", "≥": ">=", "≤": "<=", "α": "alpha"})


class Hangup(Error):
    """The other end has gone, or the service is stopping."""


class Line:
    """Use it from the one thread that serves the console."""

    def __init__(self, fd: int, closing: threading.Event) -> None:
        os.set_blocking(fd, False)
        self.newline = "\r\n"
        self._fd, self._closing = fd, closing
        self._received: deque[int] = deque()
        self._unsent = bytearray()
        self._blocked = False
        self._rested_at_cpu_s = time.thread_time()

    def read(self, timeout_s: float) -> int | None:
        """The next byte, or None if none comes in time."""
        if not self._received:
            self.rest()
            if not self._ready(select.POLLIN, timeout_s):
                return None
            try:
                data = os.read(self._fd, 256)
            except BlockingIOError:
                return None
            except OSError:
                raise Hangup from None
            if not data:
                raise Hangup
            self._received.extend(data)
            time.sleep(len(data) / BYTES_PER_S)
        return self._received.popleft()

    def write(self, text: str, *, echo: bool = False) -> None:
        """Only printable ASCII and line ends go out, and backspaces in an echo: no text steers a terminal."""
        allowed = "\n\b" if echo else "\n"
        text = unicodedata.normalize("NFC", text).translate(_SPELLED)
        plain = "".join(c if " " <= c <= "~" or c in allowed else "?" for c in text)
        self._unsent += plain.replace("\n", self.newline).encode()

    def end(self, status: int) -> None:
        self._unsent.append(status)
        self.flush()

    def flush(self) -> None:
        """What nobody reads is thrown away, after one wait."""
        while self._unsent:
            self._blocked = not self._ready(select.POLLOUT, 0 if self._blocked else WRITE_PATIENCE_S)
            try:
                n_sent = len(self._unsent) if self._blocked else os.write(self._fd, self._unsent)
            except BlockingIOError:
                self._blocked, n_sent = True, len(self._unsent)
            except OSError:
                raise Hangup from None
            del self._unsent[:n_sent]

    def rest(self) -> None:
        self.flush()
        worked_s = time.thread_time() - self._rested_at_cpu_s
        if self._closing.wait(min(REST_PER_WORK * worked_s, LONGEST_REST_S)):
            raise Hangup
        self._rested_at_cpu_s = time.thread_time()

    def _ready(self, event: int, timeout_s: float) -> bool:
        poller = select.poll()
        poller.register(self._fd, event)
        return bool(poller.poll(1000 * timeout_s))
