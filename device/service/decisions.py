"""What scans, presses, holds and the passing of time mean: who is screened, which ears, and whether at all.

It has no I/O and no thread, and is given its clock. The service does the work of each phase and reports here.
Only `signal` changes the phase, by the table in `flow`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from device.recording.format import without_verdicts
from device.recording.results import EARS, Ear, Outcome, Reason, Result
from device.recording.subjects import parse_gestation, subject_key
from device.service.attempts import History
from device.service.flow import IDLE, NEXT, PHASES_OF_ONE_BABY, RUNNING, Phase, Signal
from device.service.scans import Code, Kind, read_identifier
from device.service.settings import Limits
from device.service.status import NOBODY, Announcement, Baby, Refusal, Reply, Status
from device.storage.ledger import Summary
from wavefive_base.errors import InputError

REPLY_S = 1.5


@dataclass(frozen=True)
class StartRequest:
    """What the console may add to a press."""

    ears: tuple[Ear, ...] | None = None
    """None for those that are due."""
    beyond_limit: bool = False
    control: bool = False


class Decisions:
    def __init__(
        self,
        status: Status,
        limits: Callable[[], Limits],
        now_s: Callable[[], float],
        on_change: Callable[[Status, Status], None],
        event: Callable[..., None],
    ) -> None:
        self.status = status
        self._limits, self._now_s, self._on_change, self._event = limits, now_s, on_change, event
        self._start = StartRequest()
        self._conflict = False
        self._unsettled = False
        """The last baby scanned has not passed. A bare press is likely meant for that baby, so is refused."""
        self._told_s = self._replied_s = self._badge_s = self._announced_s = 0.0

    # From people.

    def press(self, start: StartRequest | None = None) -> bool:
        if self.status.phase is not Phase.READY:
            return self.signal(Signal.PRESS)
        self._start, self._conflict = start or StartRequest(), False
        baby = replace(self.status.baby, control=self.status.baby.control or self._start.control)
        return self.signal(Signal.PRESS, baby=baby, announcing=False, progress=None, contact=None)

    def hold(self) -> bool:
        """Stops a screening, which is still stored as that baby's. When idle, it starts afresh."""
        if self.status.phase in RUNNING:
            return self.signal(Signal.HOLD)
        if self.status.phase in IDLE:
            self._unsettled = False
        return self.signal(Signal.HOLD, baby=NOBODY, announcing=False)

    def scan(self, code: Code) -> bool:
        """Every scan gets a reply. Whether it was taken."""
        read = {Kind.BABY: self._wristband, Kind.BADGE: self._badge, Kind.SUPERVISOR: self._badge}
        try:
            reply = read.get(code.kind, self._detail)(code)
        except InputError:
            reply = Reply.UNREADABLE
        self._replied_s = self._now_s()
        self.update(reply=reply, scans=self.status.scans + 1)
        return reply.taken

    # From the service.

    def resume(self, last: Summary, history: History | None, *, was_cut_short: bool) -> None:
        """After a restart, with the last screening on the card and its baby's history."""
        self._unsettled |= bool(history and history.open_ears())
        if was_cut_short:  # nobody has been told how it ended
            baby = Baby(last.subject, control=last.control, history=history)
            self._announced_s = self._now_s()
            said = Announcement(last.id, Result(last.ears), last.simulated, True, baby)
            self.update(announcement=said, announcing=True)

    def recall(self, history: History) -> None:
        """What the card holds on the baby whose identifier is held."""
        baby = self.status.baby
        if baby.identifier is not None:  # it may have expired while the card was read
            ears = history.ears_due(self._limits(), beyond_limit=baby.permitted)
            self.update(baby=replace(baby, history=history, ears=ears))

    def admit(self) -> bool:
        """Settle the ears of the screening that was asked for, or refuse it. `recall` comes first."""
        baby, start, limits = self.status.baby, self._start, self._limits()
        ears = start.ears or EARS
        if baby.control:
            pass
        elif baby.identifier is None:
            if limits.require_identifier:
                return self.refuse(Refusal.NO_IDENTIFIER, "this box needs the baby's identifier first")
            if self._unsettled:
                why = "give the baby's identifier again, or `stop` to screen without one"
                return self.refuse(Refusal.SCAN_AGAIN, why)
        else:
            assert baby.history is not None
            beyond = start.beyond_limit or baby.permitted
            ears = start.ears or baby.history.ears_due(limits, beyond_limit=beyond)
            asked = ears or baby.history.open_ears() or EARS
            if reached := next(
                filter(None, (baby.history.limit_reached(ear, limits) for ear in asked)), None
            ):
                if not beyond:
                    return self.refuse(Refusal.LIMIT, reached)
                self._event("limit_overridden", why=reached, by="badge" if baby.permitted else "console")
        self.update(baby=replace(baby, ears=ears))
        return True

    def refuse(self, refusal: Refusal, why: str) -> bool:
        self._event("refused", why=why)
        self.signal(Signal.DENIED, refusal=refusal, message=why)
        return False

    def conclude(self, result: Result) -> Result:
        """What is to be stored. After another wristband, nobody knows whose ears these were."""
        if self.status.phase in RUNNING:
            self.signal(Signal.DONE)
        return without_verdicts(result, Reason.OTHER_BABY) if self._conflict else result

    def announce(self, name: str, result: Result, *, stored: bool) -> None:
        baby, simulated = self.status.baby, self.status.simulated
        if baby.history is not None and not baby.control:
            outcomes: dict[Ear, Outcome] = {ear: one.outcome for ear, one in result.ears.items()}
            now = History((*baby.history.tries, outcomes))
            self._unsettled = bool(now.open_ears()) or Outcome.INCOMPLETE in outcomes.values()
        self._announced_s = self._badge_s = self._now_s()
        said = Announcement(name, result, simulated, stored, baby)
        self.update(announcement=said, announcing=True, baby=NOBODY)
        self._event(
            "result",
            id=name,
            **{str(ear): one.outcome for ear, one in result.ears.items()},
            **{f"{ear}_reason": one.reason for ear, one in result.ears.items()},
            simulated=simulated,
            stored=stored,
            **({"control": True} if baby.control else {}),
        )

    def tick(self) -> None:
        """Let replies, results, badges and unused scans expire."""
        now_s, status, limits = self._now_s(), self.status, self._limits()
        if status.reply and now_s > self._replied_s + REPLY_S:
            self.update(reply=None)
        if status.announcing and now_s > self._announced_s + limits.result_seconds:
            self.update(announcing=False)
        if status.phase in IDLE:
            if status.screener and now_s > self._badge_s + limits.badge_seconds:
                self.update(screener=None)
            if status.baby != NOBODY and now_s > self._told_s + limits.identifier_seconds:
                self.update(baby=NOBODY)
                self._event("identifier_expired")
            if status.needs_identifier != self._needs_identifier():  # the setting has changed
                self.update()

    def signal(self, signal: Signal, **changes: Any) -> bool:
        """Follow the table and apply `changes` to the status. False if this phase ignores the signal."""
        phase = NEXT.get((self.status.phase, signal))
        if phase is None:
            return False
        cleared: dict[str, Any] = {}
        if phase is not self.status.phase:
            cleared = {"fault": None, "refusal": None, "message": ""}
            if phase not in PHASES_OF_ONE_BABY:
                cleared["baby"] = NOBODY
        self.update(phase=phase, **cleared | changes)
        return True

    def update(self, **changes: Any) -> None:
        before = self.status
        self.status = replace(before, needs_identifier=self._needs_identifier(), **changes)
        self._on_change(before, self.status)

    def _needs_identifier(self) -> bool:
        return self._unsettled or self._limits().require_identifier

    # One for each kind of code.

    def _wristband(self, code: Code) -> Reply:
        phase, baby = self.status.phase, self.status.baby
        if phase not in RUNNING and (phase, Signal.SCAN) not in NEXT:
            return Reply.BUSY
        try:
            identifier = read_identifier(code.text)
        except InputError as error:
            # The identifier before it may be another baby's, so a screening must not start under it.
            if phase not in RUNNING:
                self._unsettled = True
                self.signal(Signal.SCAN, baby=NOBODY, announcing=False)
                self.refuse(Refusal.UNREADABLE, str(error))
            return Reply.UNREADABLE
        self._told_s, self._unsettled = self._now_s(), True
        if baby.identifier is not None and subject_key(baby.identifier) == subject_key(identifier):
            return Reply.BABY
        if phase in RUNNING:
            self._conflict = True
            self._event("conflicting_scan")
            self.signal(Signal.CONFLICT)
            return Reply.CONFLICT
        # An age or a control mark given just before a first wristband is that baby's.
        told = baby if baby.identifier is None else NOBODY
        baby = Baby(identifier, told.gestational_weeks, told.control)
        self.signal(Signal.SCAN, baby=baby, announcing=False)
        return Reply.BABY

    def _badge(self, code: Code) -> Reply:
        badge, baby = read_identifier(code.text), self.status.baby
        if self.status.phase in (*RUNNING, Phase.STORING):
            return Reply.BUSY
        if code.kind is Kind.SUPERVISOR and self.status.refusal is Refusal.LIMIT:
            return Reply.BUSY  # it is meant as leave, but the refusal has forgotten for whom
        if code.kind is Kind.SUPERVISOR and baby.history is not None and not baby.ears:
            self.update(baby=replace(baby, permitted=True))
            self.recall(baby.history)
            return Reply.PERMITTED
        self._badge_s = self._now_s()
        self.update(screener=badge)
        return Reply.BADGE

    def _detail(self, code: Code) -> Reply:
        if self.status.phase not in (Phase.READY, Phase.REFUSED):
            return Reply.BUSY
        if code.kind is Kind.CONTROL:
            baby, reply = replace(self.status.baby, control=True), Reply.CONTROL
        else:
            weeks = parse_gestation(code.text)
            baby, reply = replace(self.status.baby, gestational_weeks=weeks), Reply.GESTATION
        if baby.identifier is None:
            self._told_s = self._now_s()
        self.signal(Signal.SCAN, baby=baby, announcing=False)
        return reply
