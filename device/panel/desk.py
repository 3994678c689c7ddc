"""A keyboard in place of the button and the barcode reader, and a terminal in place of the panel."""

import os
import re
import signal
import termios
import threading
import time
import tty
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress

from rich.console import Console
from rich.live import Live

from device.panel.drawing import draw
from device.panel.screens import Pager
from device.panel.texts import Texts
from device.service.flow import Signal
from device.service.journal import to_stdout
from device.service.service import Service
from hal.barcode import MAX_SCAN_CHARS
from hal.panel import TICK_S, Lights, describe

HOW = "desk: Enter presses the button, h and Enter holds it, other text is scanned, Ctrl-C ends the service"
_ESCAPES = re.compile(r"\x1b(?:\[[0-9;]*[@-~]|O.)?")


class Desk:
    """Draws the panel if it has a terminal to itself. Otherwise it prints each change of the lights."""

    def __init__(self, texts: Texts) -> None:
        self._console, self._pager = Console(), Pager(texts)
        self._drawn = _in_foreground() and not self._console.is_dumb_terminal
        self._lights: Lights = {}
        self._described = self._typed = ""
        self._log: deque[str] = deque(maxlen=3)
        self._closing, self._opened = threading.Event(), ExitStack()

    def start(self, service: Service, request: Callable[[Signal, str | None], None]) -> None:
        self._service, self._request = service, request
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # in the background, lose the keyboard but keep running
        if self._drawn:
            self._opened.callback(_restore, termios.tcgetattr(0))
            tty.setcbreak(0)
            live = self._opened.enter_context(Live(console=self._console, screen=True, auto_refresh=False))
            painter = threading.Thread(target=self._paint, args=(live,), name="desk panel", daemon=True)
            painter.start()
            self._opened.callback(painter.join, 1)
        else:
            service.journal.say(HOW)
        threading.Thread(target=self._listen, name="desk", daemon=True).start()

    def close(self) -> None:
        self._closing.set()
        self._opened.close()

    def write(self, line: str) -> None:
        """Takes the journal's lines."""
        (self._log.append if self._drawn else to_stdout)(line)

    def show(self, lights: Lights) -> None:
        self._lights = lights
        if not self._drawn and (described := describe(lights)) != self._described:
            self._described = described
            self._service.journal.say(f"lights {described}")

    def _paint(self, live: Live) -> None:
        shown = None
        while not self._closing.wait(TICK_S - time.monotonic() % TICK_S):
            now_mono_s = time.monotonic()
            lit = {name for name, pattern in self._lights.items() if pattern.lit(int(now_mono_s / TICK_S))}
            page = self._pager.page(self._service.status, now_mono_s)
            frame = (lit, page, self._typed, tuple(self._log.copy()))
            if (frame, self._console.size) != shown:
                shown = (frame, self._console.size)
                live.update(draw(*frame), refresh=True)

    def _listen(self) -> None:
        # Not sys.stdin, because a thread stuck in it holds a lock that the interpreter needs to exit.
        with suppress(OSError):
            while keys := os.read(0, 1024):
                for key in _ESCAPES.sub("", keys.decode(errors="replace")):
                    if key == "\n":
                        self._enter()
                    elif key in "\x7f\b":
                        self._typed = self._typed[:-1]
                    elif key.isprintable():
                        self._typed = (self._typed + key)[:MAX_SCAN_CHARS]

    def _enter(self) -> None:
        line, self._typed = self._typed.strip(), ""
        if line.lower() in ("", "p", "press"):
            self._request(Signal.PRESS, None)
        elif line.lower() in ("h", "hold"):
            self._request(Signal.HOLD, None)
        else:
            self._request(Signal.SCAN, line)
        time.sleep(TICK_S)  # as with a finger, the box has seen one before the next comes


def _in_foreground() -> bool:
    try:
        return os.isatty(1) and os.tcgetpgrp(0) == os.getpgrp()
    except OSError:
        return False


def _restore(modes: list) -> None:
    with suppress(termios.error):  # the terminal has gone
        termios.tcsetattr(0, termios.TCSAFLUSH, modes)
