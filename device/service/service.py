"""The acquisition loop. It alone touches the equipment, changes the phase and feeds the watchdog.

Other threads read `status` and hand in requests. The card and the drivers are worked by other threads too,
and this one feeds the watchdog while it waits for them.

Each phase has one step, a method that works until the phase changes. What a request means is left to
`decisions`. Any call of `_poll` or `_wait` may obey a request and so change the phase, which is why a step
looks at the phase again after each. A step that cannot go on raises Trouble, and `run` shows the fault.

A verdict is announced only after it is on the card, so a power cut cannot lose one that the nurse has seen.
"""

import gc
import itertools
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass
from functools import cache

from device.exam.session import check_prior, examine, plan, screen
from device.exam.views import Progress, State
from device.recording.format import without_verdicts
from device.recording.protocol import Protocol
from device.recording.results import EARS, Ear, Reason, Result, Setup
from device.service.approved import Choice
from device.service.background import BackgroundCall
from device.service.card import Card
from device.service.decisions import Decisions, StartRequest
from device.service.electrodes import judge
from device.service.equipment import Equipment
from device.service.flow import NEXT, Phase, Signal
from device.service.journal import Journal
from device.service.lights import beep, lights
from device.service.monitor import AcquisitionMonitor
from device.service.requests import EquipmentLease, Request
from device.service.scans import Code, classify
from device.service.settings import LiveSettings
from device.service.status import Fault, Refusal, Status, Trouble
from device.storage.store import Store
from device.storage.writer import Writer
from hal.interface import Rig, SampleBlock
from hal.panel import Lights, Pattern
from hal.watchdog import Watchdog
from wavefive_base.errors import InputError

POLL_S = 0.05


@dataclass(frozen=True)
class Timeouts:
    """How long the service waits for things, and how often it looks at them."""

    lamp_test_s: float = 1.0
    inspect_every_s: float = 5.0
    impedance_every_s: float = 0.5
    refusal_s: float = 60.0
    lease_idle_s: float = 600.0
    card_patience_s: float = 90.0
    compile_patience_s: float = 900.0


class Service:
    def __init__(
        self,
        settings: LiveSettings,
        store: Store,
        journal: Journal,
        watchdog: Watchdog,
        open_rig: Callable[[], Rig],
        *,
        seed: int | None = None,
        fast: bool = False,
        timeouts: Timeouts | None = None,
    ) -> None:
        self.settings, self.store, self.journal, self.monitor = settings, store, journal, AcquisitionMonitor()
        first = Status(simulated=(settings.base.source or "").startswith("sim:"))
        self._decisions = Decisions(
            first, lambda: settings.limits, time.monotonic, self._changed, journal.event
        )
        self._signal, self._update = self._decisions.signal, self._decisions.update
        self.stopping = False
        """Set it from any thread or signal handler: a screening is stopped and stored; `run` returns."""
        self.panel_trouble: Callable[[], str | None] = lambda: None
        self._watchdog, self._fast, self._timeouts = watchdog, fast, timeouts or Timeouts()
        self._seeds = itertools.repeat(None) if seed is None else itertools.count(seed)
        self._equipment = Equipment(open_rig, self.monitor, journal, self._beat)
        self._card = Card(store, journal, self._beat, self._timeouts.card_patience_s)
        self._requests: queue.Queue[Request] = queue.Queue(16)
        self._show: Callable[[Lights], None] = lambda _: None
        self._beep: Callable[[Pattern], None] = lambda _: None
        self._lease = EquipmentLease()
        self._mixer_set_for: Rig | None = None
        self._resumed = False
        self._compiled: Protocol | None = None
        self._choice = Choice(settings.protocol, settings.protocol)

    @property
    def status(self) -> Status:
        return self._decisions.status

    @property
    def choice(self) -> Choice:
        """The protocol in force. One that has just been set at the console has no approval yet."""
        own, choice = self.settings.protocol, self._choice
        return choice if choice.own == own else Choice(own, own)

    def request(
        self, signal: Signal, payload: StartRequest | EquipmentLease | Code | str | None = None
    ) -> Future[bool]:
        """From any thread, without waiting. What does not suit the present phase is not kept for later."""
        if isinstance(payload, str):
            payload = classify(payload, self.settings.base)
        request = Request(signal, payload, self.status.phase)
        try:
            if signal is Signal.SCAN or (request.seen_in, signal) in NEXT:
                self._requests.put_nowait(request)
                return request.accepted
        except queue.Full:
            pass
        request.accepted.set_result(False)
        return request.accepted

    def run(self, show: Callable[[Lights], None], beep: Callable[[Pattern], None] | None = None) -> None:
        steps = {
            Phase.TESTING: self._test,
            Phase.READY: self._idle,
            Phase.FAULT: self._idle,
            Phase.REFUSED: self._stand_refused,
            Phase.CHECKING: self._check,
            Phase.ELECTRODES: self._await_contact,
            Phase.SCREENING: self._screen,
            Phase.SERVICING: self._serve_console,
        }
        self._show, self._beep, started = show, beep or self._beep, False
        try:
            while not self.stopping:
                try:
                    steps[self.status.phase]()
                except Trouble as trouble:
                    if (trouble.fault, str(trouble)) != (self.status.fault, self.status.message):
                        self.journal.event("fault", kind=trouble.fault.name.lower(), why=trouble)
                    self._signal(Signal.TROUBLE, fault=trouble.fault, message=str(trouble))
                if not started:
                    started = True
                    self._watchdog.ready()
        finally:
            self._watchdog.stopping()
            self._lease.ended = True
            self._equipment.disconnect()

    # One step for each phase.

    def _test(self) -> None:
        self._update(lamp_test=True)
        self._wait(self._timeouts.lamp_test_s)
        self._update(lamp_test=False)
        self._equipment.checks = None
        self._inspect()
        self._signal(Signal.DONE)

    def _idle(self) -> None:
        if self._wait(self._timeouts.inspect_every_s):
            self._inspect()
            self._signal(Signal.DONE)

    def _stand_refused(self) -> None:
        if self._wait(self._timeouts.refusal_s):
            self._signal(Signal.DONE)

    def _check(self) -> None:
        self._recall()
        if not self._decisions.admit():
            return
        if self._contact_is_good():
            self._signal(Signal.DONE)
        elif self.status.contact and self.status.contact.poor and self._signal(Signal.POOR_CONTACT):
            self.journal.event("poor_contact", readings=self.status.contact.readings())

    def _await_contact(self) -> None:
        deadline_mono_s = time.monotonic() + self.settings.limits.electrode_seconds
        while self._wait(self._timeouts.impedance_every_s):
            if self._contact_is_good():
                self._signal(Signal.DONE)
                return
            if self.status.phase is not Phase.ELECTRODES:
                return
            if time.monotonic() > deadline_mono_s:
                self._decisions.refuse(Refusal.CONTACT, "the electrodes' contact stayed poor")
                return

    def _screen(self) -> None:
        """The step for SCREENING, PAUSED and STORING. Requests are polled between blocks of samples."""
        rig = self._equipment.connect()
        setup = self._prepare(rig, self.status.baby.ears or EARS, next(self._seeds))
        examination = examine(setup)
        wait = self._fast and rig.simulated
        writer = self._card.begin(setup, self.status, wait)
        self.journal.event("screening", id=writer.header.id, simulated=setup.simulated)
        self.monitor.restart(setup.amplifier)
        stop = threading.Event()

        def on_samples(block: SampleBlock, spent_s: float) -> None:
            signal_s = len(block.counts) / setup.amplifier.rate_hz
            self.monitor.timing.add(signal_s, spent_s, setup.protocol.stimulus.rate_hz)
            self.monitor.add(block)

        def on_progress(progress: Progress) -> None:
            self._update(progress=progress)
            paused = any(ear.state is State.PAUSED for ear in progress.ears.values())
            self._signal(Signal.NOISE if paused else Signal.QUIET)
            self._poll(0)
            if self.stopping or self.status.phase is Phase.STORING:
                stop.set()

        result = screen(rig, examination, writer, stop=stop, on_progress=on_progress, on_samples=on_samples)
        for _ in range(self._requests.qsize()):  # a wristband scanned in the last moment conflicts too
            self._take_request(0)
        self._store(writer, self._decisions.conclude(result))
        del examination, writer
        gc.collect()  # now, rather than at some moment of the next screening
        if not self.stopping:
            self._inspect()
            self._signal(Signal.DONE)

    def _store(self, writer: Writer, result: Result) -> None:
        self.monitor.samples += result.samples
        self.monitor.lost_samples += result.lost_samples
        self.monitor.gaps += result.gaps
        try:
            stored = self._card.finish(writer, result)
        except Trouble:
            self._decisions.announce(writer.header.id, without_verdicts(result, Reason.STORAGE), stored=False)
            raise
        self._decisions.announce(writer.header.id, stored, stored=True)

    def _serve_console(self) -> None:
        deadline_mono_s = time.monotonic() + self._timeouts.lease_idle_s
        with closing(self._lease) as lease, lease.cleanup:
            while self.status.phase is Phase.SERVICING and time.monotonic() < deadline_mono_s:
                if lease.ended or self.stopping:
                    break
                if lease.serve(self._equipment, POLL_S):
                    deadline_mono_s = time.monotonic() + self._timeouts.lease_idle_s
                self._poll(0)
        if self.status.phase is Phase.SERVICING and not self.stopping:
            self._inspect()
            self._signal(Signal.DONE)

    # What the steps share.

    def _inspect(self) -> None:
        """Raise Trouble unless a screening could start now."""
        self._card.check()
        if why := self.panel_trouble():
            raise Trouble(Fault.SELF_TEST, why)
        try:
            rig = self._equipment.require_working()
        except Trouble:
            self._update(checks=self._equipment.checks or (), amplifier=None)
            raise
        self._update(checks=self._equipment.checks, amplifier=rig.amplifier.info, simulated=rig.simulated)
        if not self._resumed:
            self._resume(rig.simulated)
        setup = self._prepare(rig, EARS, None)
        # Building an examination compiles its kernels. That can take minutes, so it is done before a baby
        # is waiting, and on another thread so that the watchdog is still fed.
        if setup.protocol != self._compiled:
            BackgroundCall(self._timeouts.compile_patience_s).run(lambda: examine(setup), self._beat)
            self._compiled = setup.protocol
            _exempt_libraries_from_collection()
        self._follow_approvals(setup)

    def _follow_approvals(self, proven: Setup) -> None:
        """Only `_inspect` calls this, so the protocol never changes during a screening."""
        before, self._choice = self.choice, self._card.choose_protocol(self.settings.protocol, proven)
        if (now := self._choice).digest != before.digest:
            self.journal.event("protocol", protocol=now.protocol.name, approved=now.digest or "no")
        if now.refusal and now.refusal != before.refusal:
            self.journal.event("protocol_refused", why=now.refusal)

    def _resume(self, simulated: bool) -> None:
        if last := self._card.last_screening():
            history = self._card.history(last.subject, simulated) if last.subject else None
            self._decisions.resume(last, history, was_cut_short=last.id == self._card.last_recovered)
        self._resumed = True

    def _prepare(self, rig: Rig, ears: tuple[Ear, ...], seed: int | None) -> Setup:
        protocol = self.choice.protocol
        try:
            check_prior(protocol, rig.simulated)
        except InputError as error:
            raise Trouble(Fault.SELF_TEST, str(error)) from None
        self._card.make_room(protocol, rig.amplifier.info.rate_hz)
        # While idle the mixer is left alone, since a technician may be setting it for a new calibration.
        set_mixer = self.status.phase is Phase.SCREENING or rig is not self._mixer_set_for
        found, due = self._card.calibration(rig, self.settings.limits.calibration_days, set_mixer=set_mixer)
        self._mixer_set_for = rig
        if due and due != self.status.calibration_due:
            self.journal.event("calibration_due", why=due.message)
        self._update(calibration=found, calibration_due=due)
        weeks = self.status.baby.gestational_weeks
        try:
            return plan(rig, protocol, ears, calibration=self.status.calibration, seed=seed, weeks=weeks)
        except InputError as error:
            raise Trouble(Fault.CALIBRATION, str(error)) from None

    def _contact_is_good(self) -> bool:
        """Also False if somebody called the screening off while the contact was being measured."""
        phase = self.status.phase
        contact = judge(self._equipment.impedance(), self.settings.limits)
        self._update(contact=contact)
        self._poll(0)
        return not contact.poor and self.status.phase is phase and not self.stopping

    def _recall(self) -> None:
        if (identifier := self.status.identifier) is not None:
            self._decisions.recall(self._card.history(identifier, self.status.simulated))

    def _wait(self, seconds: float) -> bool:
        """Take requests for so long. False as soon as the phase changes or the service is stopping."""
        phase, end_mono_s = self.status.phase, time.monotonic() + seconds
        while self.status.phase is phase and not self.stopping:
            if time.monotonic() >= end_mono_s:
                return True
            self._poll(POLL_S)
        return False

    def _poll(self, timeout_s: float) -> None:
        """Take at most one request, so that the step for a new phase runs before the next is looked at."""
        self._beat()
        self._take_request(timeout_s)
        if self.status.phase is Phase.READY and self.status.baby.history is None:
            self._recall()  # so that the display can tell of a repeat before the electrodes go on

    def _take_request(self, timeout_s: float) -> bool:
        try:
            request = self._requests.get(timeout=timeout_s)
        except queue.Empty:
            return False
        request.accepted.set_result(self._obey(request))
        return True

    def _obey(self, request: Request) -> bool:
        """Whether it was accepted. The phase may have changed while the request was in the queue."""
        phase, payload = self.status.phase, request.payload
        if isinstance(payload, Code):
            return self._decisions.scan(payload)
        if (phase, request.signal) not in NEXT:
            return False
        if isinstance(payload, EquipmentLease):
            self._lease = payload
            return self._signal(Signal.BORROW)
        if request.signal is Signal.HOLD:
            return self._decisions.hold()
        # A press that meant "test again" must not start a screening.
        return phase is request.seen_in and self._decisions.press(payload)

    def _changed(self, before: Status, now: Status) -> None:
        self._show(lights(now))
        if pattern := beep(before, now):
            self._beep(pattern)
        if (now.phase, now.message) != (before.phase, before.message):
            self._watchdog.status(f"{'SIMULATED: ' if now.simulated else ''}{now.phase} {now.message}")
        if now.phase is not before.phase:
            self.journal.say(f"phase {now.phase}")

    def _beat(self) -> None:
        """Feed the watchdog and let time pass. Scans get their reply even during long work."""
        self._watchdog.feed(time.monotonic())
        self._decisions.tick()
        if self.status.phase in (Phase.TESTING, Phase.STORING) and not self.status.announcing:
            self._take_request(0)


@cache
def _exempt_libraries_from_collection() -> None:
    """A full garbage collection would otherwise walk all of numba and SciPy while the amplifier waits."""
    gc.collect()
    gc.freeze()
