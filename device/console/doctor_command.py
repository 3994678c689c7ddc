"""The console's `doctor`, through which `wavefive doctor` also reaches a box whose service has the port."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

import msgspec

from device.console.run_commands import borrowed
from device.console.session import Session
from device.doctor.checkup import Box, RigCheck, Unavailable, checkup
from device.doctor.findings import Finding, Message, Status, followed, passed, question, summary
from device.doctor.system import check_last_upload
from device.exam.chains import load_kernels
from device.service.equipment import Equipment
from device.service.requests import EquipmentLease
from wavefive_base.errors import InputError, OperationError


def doctor(session: Session, *words: str) -> None:
    """`guided` asks even without a terminal, and `json` speaks in lines of Message, for `wavefive doctor`."""
    if not set(words) <= {"quick", "guided", "json"} or {"quick", "guided"} <= set(words):
        raise InputError("usage: doctor [quick]")
    as_json = "json" in words
    guided = "guided" in words or (session.terminal and "quick" not in words)

    def ready(instruction: str) -> bool:
        return followed(
            session.ask(_line(Message(instruction=instruction)) if as_json else question(instruction))
        )

    findings = []
    with ExitStack() as stack:
        loan = _Loan(session, stack)
        for finding in _findings(session, loan, ready if guided else None):
            findings.append(finding)
            session.say(_line(Message(finding)) if as_json else finding.text())
    session.say(_line(Message(simulated=loan.simulated)) if as_json else summary(findings, loan.simulated))
    if not (as_json or passed(findings)):
        raise OperationError("the box needs attention")


class _Loan:
    """The service's equipment, borrowed at the first need and kept, so that no screening starts between."""

    def __init__(self, session: Session, stack: ExitStack) -> None:
        self.simulated = session.service.status.simulated
        self._session, self._stack = session, stack
        self._lease: EquipmentLease | None = None
        self._beat: Callable[[], None] = lambda: None

    def run(self, check: RigCheck) -> Finding:
        def work(equipment: Equipment) -> Finding:
            rig = equipment.connect()
            self._beat, self.simulated = equipment.beat, rig.simulated
            return check(rig)

        if self._lease is None or self._lease.ended:
            load_kernels()  # not on the thread that feeds the watchdog
            try:
                self._lease = self._stack.enter_context(borrowed(self._session))
            except OperationError as error:
                raise Unavailable(str(error)) from None
        return self._lease.call(work)

    def tick(self) -> None:
        self._beat()
        if self._session.service.stopping:
            raise Unavailable("the service is stopping")


def _findings(session: Session, loan: _Loan, ready: Callable[[str], bool] | None) -> Iterator[Finding]:
    service = session.service
    for name, accessory in session.box.accessories.items():
        if trouble := accessory.trouble:
            yield Finding(name, Status.FAILED, trouble, "check its cable, and its line in the settings")
        else:
            yield Finding(name, Status.OK, "in use by the service")
    box = Box(
        service.store,
        service.settings.protocol,
        service.settings.limits.calibration_days,
        simulated=lambda: loan.simulated,
        on_rig=loan.run,
        workstation=partial(check_last_upload, service.store),
        tick=loan.tick,
    )
    yield from checkup(box, ready)


def _line(message: Message) -> str:
    """In ASCII, which is all that a console carries."""
    return json.dumps(msgspec.to_builtins(message))
