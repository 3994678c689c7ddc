"""The two ways in: a UART, and a Unix socket for `wavefive console`. Each console has its own thread."""

import os
import socket
import stat
import termios
import threading
from contextlib import suppress
from pathlib import Path

import serial

from device.console.address import ONE_COMMAND, TERMINAL
from device.console.commands import converse
from device.console.line import Hangup, Line
from device.console.session import ConsoleContext
from wavefive_base.errors import InputError, OperationError

BAUD = 115_200
RETRY_S = 1.0
MAX_LOCAL = 4


class UartConsole:
    """A port that is missing or goes away is tried again until it is back."""

    def __init__(self, device: str, box: ConsoleContext) -> None:
        self.trouble: str | None = "not opened yet"
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(device, box), name="uart", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=1)

    def _run(self, device: str, box: ConsoleContext) -> None:
        while not self._closing.is_set():
            try:
                with serial.Serial(device, BAUD, exclusive=True) as port:
                    self.trouble = None
                    line = Line(port.fileno(), self._closing)
                    while True:
                        converse(line, box, local=False, terminal=True)
            except Hangup:
                pass
            except (OSError, termios.error) as error:
                if self.trouble != str(error):
                    self.trouble = str(error)
                    box.service.journal.event("uart_unavailable", why=error)
            self._closing.wait(RETRY_S)


class LocalConsoles:
    """Making one claims the socket; `serve` begins to answer on it."""

    def __init__(self, path: Path) -> None:
        if len(os.fsencode(path)) > 107:
            raise InputError(f"{path}: too long for a socket (107 bytes); give a shorter --socket")
        _clear_stale(path)
        self._path = path
        self._closing = threading.Event()
        self._free_slots = threading.Semaphore(MAX_LOCAL)
        self._listener = socket.socket(socket.AF_UNIX)
        try:
            self._listener.bind(str(path))
        except OSError as error:
            self._listener.close()
            raise OperationError(f"cannot make the console's socket {path}: {error.strerror}") from None
        path.chmod(0o660)
        self._listener.listen()

    def serve(self, box: ConsoleContext) -> None:
        threading.Thread(target=self._accept, args=(box,), name="consoles", daemon=True).start()

    def close(self) -> None:
        self._closing.set()
        with suppress(OSError):
            self._path.unlink()
        with self._listener, suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)  # wakes accept

    def _accept(self, box: ConsoleContext) -> None:
        while not self._closing.wait(0.05):
            with suppress(OSError):
                connection, _ = self._listener.accept()
                if self._free_slots.acquire(timeout=1):
                    threading.Thread(
                        target=self._talk, args=(connection, box), name="console", daemon=True
                    ).start()
                else:
                    with connection:
                        connection.sendall(b"error: %d consoles are open already\n\x01" % MAX_LOCAL)

    def _talk(self, connection: socket.socket, box: ConsoleContext) -> None:
        try:
            with connection, suppress(Hangup):
                line = Line(connection.fileno(), self._closing)
                if (mode := line.read(10)) is not None:
                    terminal = bool(mode & TERMINAL)
                    line.newline = "\r\n" if terminal else "\n"
                    line.end(
                        converse(line, box, local=True, terminal=terminal, once=bool(mode & ONE_COMMAND))
                    )
        finally:
            self._free_slots.release()


def _clear_stale(path: Path) -> None:
    """Remove the socket that a killed service left."""
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(path.lstat().st_mode):
        raise InputError(f"{path} exists and is not a socket")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        try:
            probe.connect(str(path))
        except ConnectionRefusedError:
            path.unlink()
            return
    raise OperationError(f"a service is running already, with its console at {path}")
