"""systemd's notification protocol: readiness, a status line and the service watchdog."""

import contextlib
import math
import os
import socket
from collections.abc import Mapping


class Watchdog:
    """Does nothing unless systemd started the process. No call blocks or raises."""

    def __init__(self, environ: Mapping[str, str] = os.environ) -> None:
        address = environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket: socket.socket | None = None
        if address.startswith(("/", "@")):
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            self._socket.setblocking(False)
        period_us = environ.get("WATCHDOG_USEC", "")
        ours = environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        watched = ours and period_us.isdecimal() and int(period_us) > 0
        # Far oftener than the customary half period, so that nearly all of the period is left for a
        # slow step such as connecting to the amplifier.
        self._every_s = min(1.0, int(period_us) / 4e6) if watched else None
        self._due_mono_s = -math.inf

    def ready(self) -> None:
        self._send("READY=1")

    def status(self, text: str) -> None:
        self._send("STATUS=" + " ".join(text.split()))

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def feed(self, now_mono_s: float) -> None:
        """Call from the loop whose hanging should restart the service, as often as convenient."""
        if self._every_s is not None and now_mono_s >= self._due_mono_s:
            self._due_mono_s = now_mono_s + self._every_s
            self._send("WATCHDOG=1")

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()

    def _send(self, message: str) -> None:
        if self._socket is not None:
            with contextlib.suppress(OSError):
                self._socket.sendto(message.encode(errors="replace"), self._address)
