"""Keeps the display up to date from a thread of its own, which only ever reads the service's status."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from device.panel.screens import Pager
from device.panel.texts import Texts
from device.service.status import Status
from hal.display import DEFAULT_FONT, Page, Painter

LOOK_EVERY_S = 0.2
REFRESH_S = 2.0
"""An unchanged page is sent again this often, which is how an unplugged display is noticed."""
RETRY_S = 2.0


class Display:
    """It may be missing, fail or hang at any time, and the service never knows."""

    def __init__(
        self,
        open_device: Callable[[], Any],
        status: Callable[[], Status],
        texts: Texts,
        font: str = DEFAULT_FONT,
    ) -> None:
        self.trouble: str | None = "not opened yet"
        self._open_device, self._status, self._pager, self._font = open_device, status, Pager(texts), font
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="display", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=1)

    def _run(self) -> None:
        painter = None
        while not self._closing.is_set():
            try:
                painter = painter or Painter(self._font)
                device = self._open_device()
                try:
                    self._keep_up(device, painter)
                finally:
                    _release(device)
            except Exception as error:  # luma has classes of its own, and a bug here must stay here
                self.trouble = str(error) or type(error).__name__
                self._closing.wait(RETRY_S)

    def _keep_up(self, device: Any, painter: Painter) -> None:
        shown: Page | None = None
        due_mono_s = 0.0
        while not self._closing.wait(LOOK_EVERY_S):
            now_mono_s = time.monotonic()
            page = self._pager.page(self._status(), now_mono_s)
            if page != shown or now_mono_s > due_mono_s:
                device.display(painter.paint(page))
                shown, due_mono_s = page, now_mono_s + REFRESH_S
                self.trouble = None if painter.has_font else f"no font {self._font}: Latin-1 letters only"


def _release(device: Any) -> None:
    """Blank it if it still answers, so that no baby's result stays behind; close its bus in any case."""
    with suppress(Exception):
        device.hide()
    device.persist = True
    with suppress(Exception):
        device.cleanup()
