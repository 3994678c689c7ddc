"""The serial port, with a buffer deep enough for a board that has none."""

import contextlib
import errno
import fcntl
import os
import select
import subprocess
import termios
import time
import tty
from typing import Protocol

import serial

from hal.errors import HardwareError, LinkLost

BAUD = 115_200
"""The board ignores it, except that closing the port at 1200 baud sends it to its bootloader."""
BUFFER_BYTES = 1 << 20
"""1.5 s at 16 kSPS, and the largest pipe that Linux gives an unprivileged process by default."""
WRITE_TIMEOUT_S = 5.0
PUMP_EXIT_S = 1.0


class Port(Protocol):
    """Every method but `close` raises LinkLost once the device is gone."""

    def write(self, data: bytes) -> None: ...

    def read(self, n_bytes: int, timeout_s: float) -> bytes:
        """Up to `n_bytes`, as soon as there are any. Empty when the time is up."""

    def close(self) -> None: ...


class SerialPort:
    """A USB serial port whose input is moved to a large pipe by a `cat` process.

    Linux stops taking data from the board once about 4 kB lie unread, which is 6 ms at 16 kSPS, and the
    board then drops conversions. No Python thread can promise to run that often; a process can.

    The last to close a port waits 30 s in the kernel for a board that takes no more bytes, and only root can
    shorten that. So the pump closes last, and is not waited for.
    """

    def __init__(self, path: str, buffer_bytes: int = BUFFER_BYTES) -> None:
        self._path = path
        with contextlib.ExitStack() as stack:
            closed_last = stack.enter_context(contextlib.ExitStack())
            try:
                self._serial = stack.enter_context(
                    serial.Serial(path, BAUD, exclusive=True, write_timeout=WRITE_TIMEOUT_S)
                )
                self._pipe = self._start_pump(closed_last, buffer_bytes)
            except (OSError, termios.error) as error:
                raise HardwareError(f"cannot open {path}: {_explain(error)}") from error
            self._poll = select.poll()
            self._poll.register(self._pipe, select.POLLIN)
            self._resources = stack.pop_all()
        self._closed = False

    def _start_pump(self, stack: contextlib.ExitStack, buffer_bytes: int) -> int:
        settings = termios.tcgetattr(self._serial.fileno())
        # pyserial leaves VMIN at 0, with which an idle port reads as end of file.
        settings[tty.CC][termios.VMIN] = 1
        termios.tcsetattr(self._serial.fileno(), termios.TCSANOW, settings)
        # Opened afresh, so that the pump blocks and holds no share of the lock if this process is killed.
        with open(os.open(self._path, os.O_RDONLY | os.O_NOCTTY), "rb", buffering=0) as source:
            pump = subprocess.Popen(
                ["cat"], stdin=source, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, process_group=0
            )
        assert pump.stdout is not None
        stack.enter_context(pump.stdout)
        stack.callback(_end, pump)
        fcntl.fcntl(pump.stdout, fcntl.F_SETPIPE_SZ, buffer_bytes)
        return pump.stdout.fileno()

    def write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except serial.SerialTimeoutException as error:
            raise LinkLost("the amplifier takes no commands: unplug it and plug it in again") from error
        except OSError as error:
            raise self._gone() from error

    def read(self, n_bytes: int, timeout_s: float) -> bytes:
        if self._closed:
            raise self._gone()
        if not self._poll.poll(1000 * max(0.0, timeout_s)):
            return b""
        if data := os.read(self._pipe, n_bytes):
            return data
        raise self._gone()

    def close(self) -> None:
        self._closed = True
        self._resources.close()

    def _gone(self) -> LinkLost:
        return LinkLost(f"the amplifier on {self._path} is gone: check its USB cable")


def read_pieces(port: Port, n_bytes: int, timeout_s: float, nap_s: float) -> list[bytes]:
    """`n_bytes`, or what has come in time. It naps between reads rather than wake for every USB packet."""
    deadline_mono_s = time.monotonic() + timeout_s
    pieces = [port.read(n_bytes, timeout_s)]
    while (n_bytes := n_bytes - len(pieces[-1])) > 0 and (left_s := deadline_mono_s - time.monotonic()) > 0:
        if nap_s:
            time.sleep(min(nap_s, left_s))
        try:
            pieces.append(port.read(n_bytes, left_s - nap_s))
        except LinkLost:  # what came before an unplugging is still good; the next call raises
            break
    return pieces


def _end(pump: "subprocess.Popen[bytes]") -> None:
    pump.kill()
    with contextlib.suppress(subprocess.TimeoutExpired):  # `subprocess` reaps it later
        pump.wait(PUMP_EXIT_S)


def _explain(error: Exception) -> str:
    advice: dict[object, str] = {
        errno.ENOENT: "no such port. Is the amplifier plugged in, by the Due's native USB socket?",
        errno.EACCES: "permission denied. Add this user to the group `dialout`",
        errno.EAGAIN: "another program is using it. Is the wavefive service running?",
        errno.EISDIR: "it is not a serial port",
        errno.ETIMEDOUT: "it does not answer. Unplug it and plug it in again",
    }
    if "Could not configure port" in str(error):
        return advice[errno.EISDIR]
    if getattr(error, "filename", None) == "cat":
        return "the program `cat` is not on PATH"
    return advice.get(getattr(error, "errno", None), str(error))
