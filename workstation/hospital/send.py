"""One run of `wavefive-lab send`.

The queue holds screenings, not messages. Each message is made as it leaves, from the difference between the
archive and what the ledger says the hospital holds. So nothing stale is ever sent, however long it waited.
"""

import time
from collections import defaultdict
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property

from device.common.atomic import make_directory
from device.common.errors import storing
from device.common.locks import locked
from wavefive_base.errors import InputError, OperationError
from workstation.archive.access_log import command_user, log_access
from workstation.archive.identity import baby_id, search_key
from workstation.archive.layout import Archive, last_restore
from workstation.export.coded import CodedScreening, Status, coded_screening
from workstation.export.current import Current, from_archive
from workstation.export.ledger import UNSURE, Entry, Ledger, Receiver, State, open_ledgers
from workstation.export.site import SendingSite
from workstation.hospital.link import Destination, Link, Refused, Unanswered, Undelivered, Unreachable
from workstation.hospital.mllp import MllpLink
from workstation.hospital.rest import FhirLink
from workstation.hospital.state import ledger_path
from workstation.programme.register import Register
from workstation.programme.timeline import Screening, Withheld

MAX_UNANSWERED = 3
"""Screenings in a row. The run then ends, rather than wait out every one."""
FIRST_REST_S, LONGEST_REST_S = 60, 6 * 3600
_NEVER_SENT = {Withheld.SIMULATED, Withheld.NOT_A_SCREENING}


@dataclass(frozen=True)
class Sent:
    recording: str
    status: Status


@dataclass(frozen=True)
class NotSent:
    recording: str
    reason: str


@dataclass
class Report:
    sent: list[Sent] = field(default_factory=list)
    failed: list[NotSent] = field(default_factory=list)
    withheld: list[NotSent] = field(default_factory=list)
    """All that await someone's correction, and those that this run found to be no patient's result."""
    waiting: int = 0
    problem: str | None = None
    """Why the run ended early."""


@dataclass
class Sender:
    archive: Archive
    destination: Destination
    site: SendingSite = field(default_factory=SendingSite)
    name: str = ""
    """Of the receiver in the ledger. By default its address."""
    retry_waits_s: tuple[float, ...] = (1.0, 4.0)
    """Before each repeat of an unanswered message within a run."""

    def run(
        self,
        *,
        again: bool = False,
        dry: bool = False,
        rest_failed: bool = False,
        dismiss: Iterable[str] = (),
    ) -> Report:
        """With `rest_failed`, a screening that keeps failing is tried less and less often."""
        link = (FhirLink if self.destination.is_fhir else MllpLink)(self.destination, self.site)
        register, path = Register(self.archive), ledger_path(self.archive)
        register.catch_up()
        with storing(path.parent):
            make_directory(path.parent)
        with locked(path.parent, wait=False) as is_ours:
            if not is_ours:
                raise OperationError("another `send` is at work on this archive")
            with open_ledgers(path) as db:
                ledger = Ledger(db, self.name or self.destination.name)
                run = _Run(self, register, ledger, None if dry else link)
                run.dismiss(set(dismiss))
                return run.work(again, rest_failed)


class _Run:
    """Without a link it only reports what it would send, and keeps nothing."""

    def __init__(self, sender: Sender, register: Register, ledger: Ledger, link: Link | None) -> None:
        self._sender, self._register, self._ledger, self._link = sender, register, ledger, link
        self._report, self._n_unanswered = Report(), 0

    def dismiss(self, recording_ids: set[str]) -> None:
        """All of them or none."""
        ledger, archive = self._ledger, self._register.archive
        for recording_id in sorted(recording_ids):
            if not (entry := ledger.entry(recording_id)).failures:
                raise InputError(f"{recording_id} has not failed at {ledger.name}, so it cannot be dismissed")
            entry.is_dismissed, entry.failures, entry.unix_s = True, 0, time.time()
            ledger.put(recording_id, State.DISMISSED, entry)
        if recording_ids and self._link:
            what = f"gave up sending to {ledger.name}"
            log_access(archive, command_user(), "changed", what, recordings=sorted(recording_ids))

    def work(self, again: bool, rest_failed: bool) -> Report:
        ledger, report = self._ledger, self._report
        receiver = self._take_in_changes(again)
        queue = ledger.entries(State.WAITING, State.REFUSED)
        due = [
            (entry.failures, found[0].row.started, recording_id)
            for recording_id, entry in queue.items()
            if not (rest_failed and _is_resting(entry)) and (found := self._find(recording_id, entry))
        ]
        try:
            # Those that have failed go last, so that they cannot keep the others waiting.
            for *_, recording_id in sorted(due):
                if current := from_archive(self._register, recording_id):
                    self._bring_up_to_date(current, queue[recording_id], receiver)
                if self._n_unanswered >= MAX_UNANSWERED:
                    raise Unreachable("the receiver does not answer")
            receiver.problem = ""
        except Unreachable as error:
            report.problem, receiver.problem = str(error), error.what
        ledger.put_receiver(receiver)
        self._commit()
        report.withheld += [NotSent(key, one.remark) for key, one in ledger.entries(State.WITHHELD).items()]
        report.waiting = ledger.count(State.WAITING) + ledger.count(State.REFUSED)
        return report

    def _commit(self) -> None:
        if self._link:
            self._ledger.commit()

    def _take_in_changes(self, again: bool) -> Receiver:
        receiver, restored = self._ledger.receiver(), last_restore(self._register.archive)
        if restored and restored.unix_s != receiver.restored_unix_s:
            receiver.restored_unix_s = receiver.recheck_unix_s = restored.unix_s
            receiver.cursor = ""
        if again:
            receiver.recheck_unix_s, receiver.cursor = time.time(), ""
        changes = self._register.changes(receiver.cursor)
        # A screening's attempt number, and the spelling of its identifier, depend on the baby's others.
        babies = () if changes.everything else filter(None, map(self._register.baby, changes.babies))
        self._ledger.enqueue(changes.recordings | {one.row.id for baby in babies for one in baby.screenings})
        receiver.cursor, receiver.unix_s = changes.cursor, time.time()
        self._ledger.put_receiver(receiver)
        self._commit()
        return receiver

    def _find(self, recording_id: str, entry: Entry) -> tuple[Screening, object] | None:
        """One that is gone is not withdrawn: after a restore it is on its way back from its box."""
        if (found := self._register.screening(recording_id)) is None:
            entry.remark, entry.unix_s = "not in the archive", time.time()
            self._ledger.put(recording_id, State.LEFT_OUT, entry)
        return found

    def _bring_up_to_date(self, current: Current, entry: Entry, receiver: Receiver) -> None:
        recording_id, withheld = current.row.id, current.why_withheld()
        if entry.recheck_unix_s != receiver.recheck_unix_s:
            self._assume_the_worst(entry, current, receiver.recheck_unix_s)
        coded = coded_screening(current, self._sender.site)
        says = f"{coded.digest} {withheld}"
        entry.is_dismissed &= entry.failed_as == says
        if entry.is_dismissed:
            self._ledger.put(recording_id, State.DISMISSED, entry)
            return
        failure: Undelivered | None = None
        for message in entry.owed(coded, withheld):
            if failure and entry.held.get(message.identifier or "") == message.digest:
                continue  # only the refused withdrawal is still owed
            try:
                self._deliver(message, entry)
            except Undelivered as error:
                failure = error
                if not isinstance(error, Refused):
                    break
        if failure:
            state = State.REFUSED if isinstance(failure, Refused) else State.WAITING
            entry.failures += not isinstance(failure, Unreachable)
            entry.remark, entry.unix_s, entry.failed_as = failure.what, time.time(), says
        elif withheld:
            is_no_result = {*_NEVER_SENT, Withheld.VOIDED} & set(current.screening.withheld)
            state = State.LEFT_OUT if is_no_result else State.WITHHELD
            entry.failures, entry.unix_s = 0, time.time()
            entry.remark = withheld + ("; the report was withdrawn" if entry.was_reported else "")
            self._report.withheld += [NotSent(recording_id, entry.remark)] if is_no_result else []
        else:
            state, entry.failures = State.SENT, 0
        self._ledger.put(recording_id, state, entry)
        if isinstance(failure, Unreachable):
            raise failure
        self._report.failed += [NotSent(recording_id, str(failure))] if failure else []

    def _assume_the_worst(self, entry: Entry, current: Current, until_unix_s: float) -> None:
        """The ledger has missed what was sent up to a time, so the hospital may hold any earlier state."""
        names = list(entry.held)
        was_there = (current.box_started_unix_s or 0) <= until_unix_s
        if was_there and current.row.date_trusted and not _NEVER_SENT & set(current.screening.withheld):
            for own in filter(None, [*current.identifiers, current.identifier]):
                names += [own, *sorted(self._spellings.get(search_key(own), ()))]
        entry.held, entry.in_flight, entry.is_dismissed = dict.fromkeys(names, UNSURE), None, False
        entry.was_reported |= bool(names)
        entry.recheck_unix_s = until_unix_s

    @cached_property
    def _spellings(self) -> dict[str, set[str]]:
        """Every way in which each identifier was ever written, since any may once have been the baby's."""
        with self._register.connection() as db:
            rows = db.execute(
                "SELECT id, subject, n_corrections FROM recordings WHERE subject_key != ''"
            ).fetchall()
        corrected = (from_archive(self._register, name) for name, _, n_corrections in rows if n_corrections)
        spellings = defaultdict(set)
        for spelling in [row[1] for row in rows] + [
            name for one in corrected if one for name in one.identifiers
        ]:
            spellings[search_key(spelling)].add(spelling)
        return spellings

    def _deliver(self, message: CodedScreening, entry: Entry) -> None:
        if self._link is None:
            self._report.sent.append(Sent(message.id, message.status))
            return
        for wait_s in (*self._sender.retry_waits_s, None):
            try:
                self._try_once(self._link, message, entry)
                return
            except Unanswered:
                if wait_s is None:
                    self._n_unanswered += 1
                    raise
                time.sleep(wait_s)

    def _try_once(self, link: Link, message: CodedScreening, entry: Entry) -> None:
        before, flight, archive = deepcopy(entry), entry.begin(message), self._register.archive
        # This commit also carries the answer to the message before. A kill can so cost a repeat, no more.
        self._ledger.put(message.id, State.WAITING, entry)
        self._ledger.commit()
        what = f"{flight.status} report, offered to {self._ledger.name}"
        babies = [baby_id(archive, message.identifier or "")]
        log_access(archive, command_user(), "exported", what, babies=babies, recordings=[message.id])
        try:
            link.deliver(replace(message, status=flight.status), flight.control_id)
        except (Refused, Unreachable) as error:
            entry.held, entry.was_reported = before.held, before.was_reported
            # A receiver may answer a known control id from memory, so what it refused gets a new one.
            if isinstance(error, Refused):
                entry.in_flight, self._n_unanswered = None, 0
            raise
        entry.accept(message)
        entry.remark, entry.unix_s, self._n_unanswered = f"accepted as {flight.status}", time.time(), 0
        self._report.sent.append(Sent(message.id, flight.status))


def _is_resting(entry: Entry) -> bool:
    rest_s = min(FIRST_REST_S * 2 ** min(entry.failures - 1, 20), LONGEST_REST_S)
    return entry.failures > 0 and 0 <= time.time() - entry.unix_s < rest_s
