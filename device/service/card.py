"""The data directory as the acquisition loop uses it: never from its own thread, and never without end."""

import os
from collections.abc import Callable
from typing import TypeVar

from device.common.atomic import make_directory, write_atomic
from device.common.errors import DamagedRecording, StorageError, storing
from device.outbox.queue import prune
from device.recording.calibration import Calibration
from device.recording.protocol import Protocol
from device.recording.results import Result, Setup
from device.service.background import BackgroundCall, Stalled
from device.service.journal import Journal
from device.service.status import Fault, Trouble
from device.storage.calibration_file import calibration_for
from device.storage.store import RESERVE_BYTES, Store
from device.storage.writer import Writer
from hal.interface import Impedance, Rig
from wavefive_base.errors import InputError

T = TypeVar("T")
PROBE = ".write-test"


class Card:
    """Every method raises Trouble if the card fails it."""

    def __init__(self, store: Store, journal: Journal, beat: Callable[[], None], patience_s: float) -> None:
        self._store, self._journal, self._beat = store, journal, beat
        self._background = BackgroundCall(patience_s)
        self._proven = False

    def check(self) -> None:
        """Writes nothing, except at the start and after a failure, when it also recovers recordings."""
        self._do(self._check)

    def make_room(self, protocol: Protocol, rate_hz: int) -> None:
        def work() -> None:
            self._prune(self._store.bytes_needed(protocol, rate_hz))
            try:
                self._store.require_space(protocol, rate_hz)
            except StorageError as error:
                raise Trouble(Fault.CARD, str(error)) from None

        self._do(work)

    def calibration(self, rig: Rig) -> Calibration | None:
        def work() -> Calibration | None:
            try:
                return calibration_for(rig, self._store.root)
            except InputError as error:
                raise Trouble(Fault.CALIBRATION, str(error)) from None

        return self._do(work)

    def attempts(self, identifier: str, simulated: bool) -> int:
        return self._do(lambda: self._store.attempts(identifier, simulated=simulated))

    def begin(self, setup: Setup, identifier: str | None, impedance: Impedance, wait: bool) -> Writer:
        return self._do(
            lambda: self._store.begin(setup, subject=identifier, impedance=impedance, wait=wait),
            discard=Writer.close,
        )

    def finish(self, writer: Writer, result: Result) -> Result:
        stored = self._do(lambda: writer.finish(result))
        if writer.failure:
            self._journal.event("write_failed", id=writer.header.id, why=writer.failure)
            self._proven = False
        return stored

    def _check(self) -> None:
        root = self._store.root
        if self._proven and os.access(root, os.W_OK):
            return
        with storing(root):
            self._prune(RESERVE_BYTES)  # on a full card, nothing below could succeed
            make_directory(root)
            write_atomic(root / PROBE, bytes(4096))
            (root / PROBE).unlink()
        for summary in self._store.recover(self._background.progressed):
            self._journal.event("recovered", id=summary.id, simulated=summary.simulated)
        self._proven = True

    def _prune(self, bytes_needed: int) -> None:
        if self._store.free_bytes() < bytes_needed:
            for name in prune(self._store, bytes_needed):
                self._journal.event("pruned", id=name)

    def _do(self, work: Callable[[], T], discard: Callable[[T], object] | None = None) -> T:
        try:
            return self._background.run(work, self._beat, discard)
        except Stalled:
            why = f"the card has not answered for {self._background.patience_s:g} s"
        except (StorageError, DamagedRecording, OSError) as error:
            why = str(error)
        self._proven = False
        raise Trouble(Fault.CARD, why)
