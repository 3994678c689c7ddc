"""A keyboard in place of the button, and printed lines in place of the lights."""

import os
import signal
import threading
import time
from contextlib import suppress

from device.service.journal import Journal
from hal.panel import HOLD_S, Lights, Panel

HOW = "desk: Enter presses the button, h and Enter holds it, Ctrl-C ends the service"
TAP_S = 0.05


class Desk:
    """Works a panel that is on mock pins."""

    def __init__(self, panel: Panel, journal: Journal) -> None:
        self._panel, self._journal = panel, journal
        self._described = ""
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # in the background, lose the keyboard but keep running
        journal.say(HOW)
        threading.Thread(target=self._listen, name="desk", daemon=True).start()

    def show(self, lights: Lights) -> None:
        self._panel.show(lights)
        if (described := self._panel.describe()) != self._described:
            self._described = described
            self._journal.say(f"lights {described}")

    def _listen(self) -> None:
        pin = self._panel.button.pin
        # Unbuffered, because a thread stuck in sys.stdin holds a lock that the interpreter needs to exit.
        with suppress(OSError), os.fdopen(0, "rb", buffering=0, closefd=False) as keyboard:
            while line := keyboard.readline(80):
                pin.drive_low()
                time.sleep(1.5 * HOLD_S if line.strip().lower().startswith(b"h") else TAP_S)
                pin.drive_high()
                time.sleep(TAP_S)
                pin.clear_states()
