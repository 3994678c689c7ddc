"""The data directory as the acquisition loop uses it: never from its own thread, and never without end."""

import math
import os
from collections.abc import Callable
from datetime import datetime
from typing import TypeVar

from device.common.atomic import make_directory, write_atomic
from device.common.errors import DamagedRecording, StorageError, storing
from device.exam.wiring import unfit_calibration
from device.outbox.queue import prune
from device.recording.calibration import Calibration
from device.recording.protocol import Protocol
from device.recording.results import Outcome, Result, Setup
from device.service.approved import Choice, choose
from device.service.attempts import VISIT_S, History
from device.service.background import BackgroundCall, Stalled
from device.service.journal import Journal
from device.service.status import Fault, Status, Trouble
from device.storage.calibration_file import Age, calibration_age, calibration_for
from device.storage.clock import Clock, boot_id, uptime_s
from device.storage.ledger import Summary
from device.storage.store import RESERVE_BYTES, Store
from device.storage.writer import Writer
from hal.interface import Rig
from wavefive_base.errors import InputError

T = TypeVar("T")
PROBE = ".write-test"


def read_history(store: Store, identifier: str, simulated: bool) -> History:
    passed = {
        ear: summary
        for summary in store.history(identifier, simulated=simulated)
        for ear, result in summary.ears.items()
        if result.outcome is Outcome.PASS
    }
    same_visit = all(abs(_age_s(summary, store.clock)) < VISIT_S for summary in passed.values())
    return History(tuple(store.tries(identifier, simulated=simulated)), same_visit)


def _age_s(summary: Summary, clock: Clock) -> float:
    if summary.uptime_s is not None and summary.boot_id == boot_id():
        return uptime_s() - summary.uptime_s
    now_unix_s, trusted = clock.unix_s()
    started = summary.started if summary.date_trusted else clock.date_of(summary.boot_id, summary.uptime_s)
    return now_unix_s - datetime.fromisoformat(started).timestamp() if trusted and started else math.inf


class Card:
    """Every method raises Trouble if the card fails it."""

    def __init__(self, store: Store, journal: Journal, beat: Callable[[], None], patience_s: float) -> None:
        self._store, self._journal, self._beat = store, journal, beat
        self._background = BackgroundCall(patience_s)
        self._proven = False
        self.last_recovered: str | None = None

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

    def calibration(
        self, rig: Rig, valid_days: int, *, set_mixer: bool
    ) -> tuple[Calibration | None, Age | None]:
        """With its age, if that is worth a warning."""

        def work() -> tuple[Calibration | None, Age | None]:
            try:
                found = calibration_for(rig, self._store.root, set_mixer=set_mixer)
            except InputError as error:
                raise Trouble(Fault.CALIBRATION, str(error)) from None
            if found is None:
                return None, None
            if why := unfit_calibration(found, rig.amplifier.info):
                raise Trouble(Fault.CALIBRATION, why)
            age = calibration_age(
                found, valid_days, datetime.fromisoformat(self._store.clock.now().time).date()
            )
            if age.expired:
                raise Trouble(Fault.CALIBRATION, age.message)
            return found, age if age.due else None

        return self._do(work)

    def choose_protocol(self, own: Protocol, proven: Setup) -> Choice:
        return self._do(lambda: choose(self._store.root, own, proven))

    def history(self, identifier: str, simulated: bool) -> History:
        return self._do(lambda: read_history(self._store, identifier, simulated))

    def last_screening(self) -> Summary | None:
        return next(iter(self._do(lambda: self._store.recent(1))), None)

    def begin(self, setup: Setup, status: Status, wait: bool) -> Writer:
        def work() -> Writer:
            return self._store.begin(
                setup,
                subject=status.identifier,
                impedance=status.contact.impedance if status.contact else None,
                screener=status.screener,
                gestational_weeks=status.baby.gestational_weeks,
                control=status.baby.control,
                wait=wait,
            )

        return self._do(work, discard=Writer.close)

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
            self.last_recovered = summary.id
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
