"""Barcode readers: those that act as a serial port, and those that act as a US keyboard (evdev)."""

import contextlib
import fcntl
import os
import select
import struct
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

import serial

from hal.errors import SourceError

UNREADABLE = "\ufffd"
"""Stands in a scan for whatever was lost or not understood, so that a damaged scan is never taken as good."""
MAX_SCAN_CHARS = 256
MAX_SCANS_AT_ONCE = 4
QUIET_S = 0.3
"""A reader that sends no terminator has finished when it has been quiet for this long."""
RETRY_S = 1.0
READ_EVERY_S = 0.02

INPUT_EVENT = struct.Struct("llHHi")  # seconds, microseconds, type, code, value: linux/input.h
EVIOCGRAB = 0x40044590
EV_SYN, EV_KEY, SYN_DROPPED = 0, 1, 3
SHIFT_KEYS, CAPS_LOCK, NUM_LOCK = (42, 54), 58, 69
_ROWS = (
    (2, "1234567890-=", "!@#$%^&*()_+"),
    (15, "\tqwertyuiop[]\n", "\tQWERTYUIOP{}\n"),
    (30, "asdfghjkl;'`", 'ASDFGHJKL:"~'),
    (43, "\\zxcvbnm,./", "|ZXCVBNM<>?"),
    (55, "*", "*"),
    (57, " ", " "),
    (71, "789-456+1230.", "789-456+1230."),
    (96, "\n", "\n"),
    (98, "/", "/"),
)
KEYS = {first + i: pair for first, *row in _ROWS for i, pair in enumerate(zip(*row, strict=True))}
"""Key code to (plain, shifted)."""


class SerialDecoder:
    """Bytes in, scans out. CR, LF, tab or ETX ends a scan."""

    def __init__(self) -> None:
        self._scan = ""

    def feed(self, data: bytes) -> list[str]:
        return self._take(data.replace(b"\x02", b"").decode("ascii", "replace"))

    def flush(self) -> list[str]:
        scan, self._scan = self._scan, ""
        return [scan] if scan else []

    def _take(self, text: str) -> list[str]:
        scans = []
        for char in text:
            if char in "\r\n\t\x03":
                scans += self.flush()
            elif len(self._scan) < MAX_SCAN_CHARS:
                self._scan += char
            else:
                self._scan = self._scan[:-1] + UNREADABLE
        return scans


class KeyboardDecoder(SerialDecoder):
    """The same from the kernel's input events."""

    def __init__(self) -> None:
        super().__init__()
        self._partial = b""
        self._shifts: set[int] = set()
        self._caps = False

    def feed(self, data: bytes) -> list[str]:
        data = self._partial + data
        whole = len(data) - len(data) % INPUT_EVENT.size
        self._partial = data[whole:]
        return self._take("".join(self._type(*event[2:]) for event in INPUT_EVENT.iter_unpack(data[:whole])))

    def _type(self, kind: int, code: int, value: int) -> str:
        if (kind, code) == (EV_SYN, SYN_DROPPED):
            self._shifts.clear()
            return UNREADABLE
        if kind != EV_KEY or code == NUM_LOCK:
            return ""
        if code in SHIFT_KEYS:
            (self._shifts.add if value else self._shifts.discard)(code)
            return ""
        if value != 1:  # a release or an auto-repeat
            return ""
        if code == CAPS_LOCK:
            self._caps = not self._caps
            return ""
        char = KEYS[code][bool(self._shifts)] if code in KEYS else UNREADABLE
        return char.swapcase() if self._caps else char


def parse_reader(reader: str) -> tuple[str, str]:
    """`serial:DEVICE` or `keyboard:DEVICE` as (kind, device)."""
    kind, _, device = reader.partition(":")
    if kind not in ("serial", "keyboard") or not device:
        raise SourceError(f"barcode reader {reader!r} must be serial:DEVICE or keyboard:DEVICE")
    return kind, device


class BarcodeReader:
    """Calls `on_scan` from its own thread. The reader may be plugged in and out at any time."""

    def __init__(self, reader: str, on_scan: Callable[[str], None], baud: int = 9600) -> None:
        self._kind, self._device = parse_reader(reader)
        self._on_scan, self._baud = on_scan, baud
        self.trouble: str | None = "not opened yet"
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="barcode", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                with ExitStack() as opened:
                    self._listen(*self._open(opened))
            except OSError as error:
                self.trouble = os.strerror(error.errno) if error.errno else str(error)
                self._closing.wait(RETRY_S)

    def _open(self, opened: ExitStack) -> tuple[int, SerialDecoder]:
        if self._kind == "serial":
            port = opened.enter_context(serial.Serial(self._device, self._baud, exclusive=True))
            return port.fileno(), SerialDecoder()
        fd = os.open(self._device, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        opened.callback(os.close, fd)
        with contextlib.suppress(OSError):  # the grab only keeps scans from being typed at a login prompt
            fcntl.ioctl(fd, EVIOCGRAB, 1)
        return fd, KeyboardDecoder()

    def _listen(self, fd: int, decoder: SerialDecoder) -> None:
        """A scan that is cut short by unplugging is lost with the decoder."""
        self.trouble = None
        while not self._closing.is_set():
            if not select.select([fd], [], [], QUIET_S)[0]:
                scans = decoder.flush()
            elif data := os.read(fd, 128 * INPUT_EVENT.size):
                scans = decoder.feed(data)
            else:
                raise OSError("unplugged")
            # The limit and the sleep keep a babbling reader from taking the processor.
            for scan in scans[-MAX_SCANS_AT_ONCE:]:
                self._on_scan(scan)
            time.sleep(READ_EVERY_S if self._kind == "serial" else READ_EVERY_S / 10)
