"""What other threads hand to the acquisition thread."""

import queue
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, TypeVar

from device.service.background import settle
from device.service.decisions import StartRequest
from device.service.equipment import Equipment
from device.service.flow import Phase, Signal
from device.service.scans import Code
from wavefive_base.errors import OperationError

T = TypeVar("T")


class EquipmentLease:
    """The idle equipment, lent to a console. Its work still runs on the acquisition thread."""

    def __init__(self) -> None:
        self.ended = False
        self.cleanup = ExitStack()
        """Closed by the acquisition thread, before anything else may use the equipment."""
        self._calls: queue.SimpleQueue[tuple[Callable[[Equipment], Any], Future[Any]]] = queue.SimpleQueue()

    def call(self, work: Callable[[Equipment], T]) -> T:
        future: Future[T] = Future()
        self._calls.put((work, future))
        while not wait([future], 0.1).done:
            if self.ended and not future.done():
                raise OperationError("the box has taken its equipment back")
        return future.result()

    def serve(self, equipment: Equipment, timeout_s: float) -> bool:
        """Do one call, if one comes in time."""
        try:
            work, future = self._calls.get(timeout=timeout_s)
        except queue.Empty:
            return False
        settle(future, lambda: work(equipment))
        return True

    def close(self) -> None:
        self.ended = True


@dataclass(frozen=True)
class Request:
    signal: Signal
    payload: StartRequest | EquipmentLease | Code | None
    seen_in: Phase
    accepted: Future[bool] = field(default_factory=Future)
