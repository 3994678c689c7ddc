"""Slow work on a thread of its own, while the acquisition loop goes on showing that it is alive."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from wavefive_base.errors import OperationError

T = TypeVar("T")
BEAT_S = 0.05


class Stalled(OperationError):
    """The work has made no progress for too long. It may yet finish."""


class BackgroundCall:
    """Does one thing at a time, so a card that has hung costs one thread, not one for every try."""

    def __init__(self, patience_s: float) -> None:
        self.patience_s = patience_s
        self._last: Future[Any] | None = None
        self._deadline_mono_s = 0.0

    def progressed(self) -> None:
        """Long work calls this now and then."""
        self._deadline_mono_s = time.monotonic() + self.patience_s

    def run(
        self, work: Callable[[], T], beat: Callable[[], None], discard: Callable[[T], object] | None = None
    ) -> T:
        """Call `beat` until `work` returns. `discard` gets a value that comes after Stalled was raised."""
        if self._last is not None and not self._last.done():
            raise Stalled
        future: Future[T] = Future()
        self._last = future
        self.progressed()
        threading.Thread(target=settle, args=(future, work), name="background", daemon=True).start()
        while not wait([future], BEAT_S).done:
            beat()
            if time.monotonic() > self._deadline_mono_s:
                if discard is not None:
                    future.add_done_callback(lambda late: late.exception() or discard(late.result()))
                raise Stalled
        self._last = None
        return future.result()


def settle(future: Future[T], work: Callable[[], T]) -> None:
    """Hand the value of `work`, or its error, to whoever waits for `future`."""
    try:
        future.set_result(work())
    except Exception as error:
        future.set_exception(error)
