"""Keeps the clock chip and the box's clock in step, on a thread of its own."""

import threading
from datetime import UTC, datetime

from device.storage.clock import Clock
from hal.ds3231 import DS3231
from wavefive_base.errors import InputError, OperationError

EVERY_S = 5.0
TOLERANCE_S = 2.0


class Timekeeper:
    """The chip gives the time until something better does, and is then set by that."""

    def __init__(self, chip: DS3231, clock: Clock) -> None:
        self.trouble: str | None = "not read yet"
        self._chip, self._clock = chip, clock
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="timekeeper", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=1)

    def step(self) -> None:
        try:
            self.trouble = self._compare()
        except (OSError, ImportError, InputError, OperationError) as error:
            self.trouble = str(error)

    def _compare(self) -> str | None:
        held, source = self._chip.read(), self._clock.source()
        if source is None:
            if held is None:
                return "it has lost the time: check its battery, and set the clock"
            self._clock.set(held, "clock chip")
        elif source != "clock chip":
            unix_s, _ = self._clock.unix_s()
            if held is None or abs(held.timestamp() - unix_s) > TOLERANCE_S:
                self._chip.write(datetime.fromtimestamp(round(unix_s), UTC))
        return None

    def _run(self) -> None:
        self.step()
        while not self._closing.wait(EVERY_S):
            self.step()
