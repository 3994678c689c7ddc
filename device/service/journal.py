"""Events go to the card's event log and to standard output. Neither can hold up the caller."""

import contextlib
import os
import queue
import shlex
import threading
from collections.abc import Callable
from pathlib import Path

from device.common.terminal import printable
from device.storage.events import EventLog

QUEUE_LINES = 256


def to_stdout(line: str) -> None:
    # Not print(): a thread stuck in it holds a lock that the interpreter needs in order to exit.
    with contextlib.suppress(OSError):
        os.write(1, line.encode(errors="replace") + b"\n")


class Journal:
    """Never pass it a baby's identifier: its lines also reach the system's log."""

    def __init__(self, data_dir: Path, write: Callable[[str], None] = to_stdout) -> None:
        self.log = EventLog(data_dir)
        self._lines: queue.Queue[str | None] = queue.Queue(QUEUE_LINES)
        self._thread = threading.Thread(target=self._run, args=(write,), name="journal", daemon=True)
        self._thread.start()

    def event(self, name: str, /, **fields: object) -> None:
        self.log.add(name, **fields)
        self.say(" ".join([name, *(f"{key}={shlex.quote(str(value))}" for key, value in fields.items())]))

    def say(self, line: str) -> None:
        """To standard output only. The line is dropped if nobody is reading."""
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(printable(line).replace("\n", " "))

    def close(self) -> None:
        self.log.close()
        with contextlib.suppress(queue.Full):
            self._lines.put(None, timeout=1)
        self._thread.join(timeout=1)

    def _run(self, write: Callable[[str], None]) -> None:
        for line in iter(self._lines.get, None):
            write(line)
