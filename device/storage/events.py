"""The event log: a bounded text file of fixed event names with fields, which names no baby."""

import json
import os
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from device.common.atomic import append_lines, make_directory
from device.common.locks import locked
from device.storage.clock import Clock, iso_utc

EVENTS, OLDER_EVENTS = "events.log", "events.1.log"
MAX_FILE_BYTES = 512_000
MAX_LINE_CHARS = 400
QUEUE_LINES = 256
FLUSH_EVERY_S = 5.0
_PRIVATE_FIELDS = frozenset({"subject", "subject_id", "identifier", "barcode", "pin"})


class EventLog:
    """Lines wait in memory and go to the card in batches, so a power cut costs the last few seconds."""

    def __init__(self, data_dir: str | os.PathLike[str]) -> None:
        self._root = Path(data_dir)
        self._clock = Clock(self._root)
        self._set_clock_offset()
        self._recent = deque(self._stored_lines(), maxlen=QUEUE_LINES)
        self._waiting: list[str] = []
        self._n_dropped = 0
        self._guard = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="events", daemon=True)
        self._thread.start()

    def add(self, event: str, /, **fields: object) -> None:
        """From any thread; it never waits for the card. Fields named like an identifier are left out."""
        line = self._line(event, fields)
        with self._guard:
            self._recent.append(line)
            if len(self._waiting) < QUEUE_LINES:
                self._waiting.append(line)
            else:
                self._n_dropped += 1

    def recent(self, n: int = 20) -> list[str]:
        """The last `n` lines, oldest first, from memory: they are there even when the card has failed."""
        with self._guard:
            return list(self._recent)[-n:] if n > 0 else []

    def close(self) -> None:
        """Write what is waiting, unless the card has hung."""
        self._closing.set()
        self._thread.join(timeout=10)

    def _line(self, event: str, fields: dict[str, object]) -> str:
        offset_s, trusted = self._offset
        when = iso_utc(time.monotonic() + offset_s)
        pairs = (f"{key}={_value(value)}" for key, value in fields.items() if key not in _PRIVATE_FIELDS)
        line = " ".join([when + ("" if trusted else "?"), event, *pairs])[:MAX_LINE_CHARS]
        return "".join(c if c.isprintable() else "?" for c in line)

    def _set_clock_offset(self) -> None:
        """Asking the clock reads the card, so `add` goes by the last answer."""
        unix_s, trusted = self._clock.unix_s()
        self._offset = (unix_s - time.monotonic(), trusted)

    def _stored_lines(self) -> list[str]:
        lines: list[str] = []
        for name in (OLDER_EVENTS, EVENTS):
            with suppress(OSError), (self._root / name).open(encoding="utf-8", errors="replace") as file:
                lines += deque(file, maxlen=QUEUE_LINES)
        return ["".join(filter(str.isprintable, line[:MAX_LINE_CHARS])) for line in lines]

    def _run(self) -> None:
        while not self._closing.wait(FLUSH_EVERY_S):
            self._set_clock_offset()
            self._flush()
        self._flush()

    def _flush(self) -> None:
        with self._guard:
            lines, n_dropped = list(self._waiting), self._n_dropped
        if not lines:
            return
        note = [self._line("events_dropped", {"count": n_dropped})] if n_dropped else []
        try:
            self._write("".join(f"{line}\n" for line in lines + note).encode())
        except OSError:
            return  # they stay queued until the card works again
        with self._guard:
            del self._waiting[: len(lines)]
            self._n_dropped -= n_dropped

    def _write(self, content: bytes) -> None:
        path = self._root / EVENTS
        make_directory(self._root)
        with locked(self._root):
            if path.exists() and path.stat().st_size + len(content) >= MAX_FILE_BYTES:
                path.replace(self._root / OLDER_EVENTS)
            append_lines(path, content)


def _value(value: object) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else str(value)[:MAX_LINE_CHARS]
    is_plain = text and text.isprintable() and not set(text) & set(' "=')
    return text if is_plain else json.dumps(text, ensure_ascii=False)
