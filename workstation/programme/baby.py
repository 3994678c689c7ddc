"""All that is known of one baby."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import TypeVar

from device.recording.results import EARS, Outcome
from workstation.programme.records import Appointment, Attendance, Details, Diagnosis, Entry, Record
from workstation.programme.timeline import Screening

T = TypeVar("T")


@dataclass(frozen=True)
class Baby:
    id: str
    record: Record | None
    screenings: list[Screening]
    """Oldest first, with the voided ones and the control runs."""
    is_damaged: bool = False
    """The record is there, but cannot be read."""

    @property
    def identifier(self) -> str | None:
        """One spelling for all purposes: the record's, or else that of the first screening."""
        if self.record:
            return self.record.identifier
        return next((one.row.subject for one in self.screenings if one.row.subject_key), None)

    @property
    def simulated(self) -> bool:
        if self.record:
            return self.record.simulated
        return any(one.row.traits.simulated for one in self.screenings)

    @cached_property
    def attempts(self) -> list[Screening]:
        return [one for one in self.screenings if one.attempt]

    @property
    def may_have_a_loss(self) -> bool:
        """By any sign so far. Only an audiologist may then take the baby off the list."""
        signs = (one.is_refer or one.row.doubt_names for one in self.attempts)
        return any(signs) or self.diagnosis is not None

    @property
    def screened_by(self) -> Screening | None:
        """The attempt by which there was a REFER, or a PASS in each ear."""
        passed: set[str] = set()
        for one in self.attempts:
            if not one.row.doubt_names:
                passed |= {ear for ear, outcome in one.outcomes.items() if outcome == Outcome.PASS}
            if one.is_refer or passed == set(EARS):
                return one
        return None

    @cached_property
    def entries(self) -> list[Entry]:
        return self.record.standing if self.record else []

    @cached_property
    def details(self) -> Details:
        return self.latest(Details) or Details()

    @property
    def diagnosis(self) -> Diagnosis | None:
        return self.latest(Diagnosis)

    @property
    def first_day(self) -> date | None:
        """What due dates count from: the birth, or failing that the first dated screening."""
        return self.details.born or min(filter(None, (one.day for one in self.attempts)), default=None)

    @property
    def appointment(self) -> Appointment | None:
        """The one still to be kept. A diagnosis ends it, and so does a screening if it was for one."""
        entry = self.latest_entry(Appointment, Attendance, Diagnosis)
        if entry is None or not isinstance(entry.event, Appointment):
            return None
        return None if entry.event.purpose == "screening" and self.since(entry) else entry.event

    @property
    def missed_in_a_row(self) -> int:
        """Since the baby was last seen."""
        missed = 0
        for entry in reversed(self.entries):
            if self.since(entry) or isinstance(entry.event, Diagnosis) or entry.event == Attendance("kept"):
                break
            missed += entry.event == Attendance("missed")
        return missed

    def since(self, entry: Entry) -> list[Screening]:
        """The attempts that whoever made `entry` could not have known of."""
        return [one for one in self.attempts if one.row.id not in entry.seen]

    def latest_entry(self, *kinds: type) -> Entry | None:
        return next((entry for entry in reversed(self.entries) if isinstance(entry.event, kinds)), None)

    def latest(self, kind: type[T]) -> T | None:
        return next((entry.event for entry in reversed(self.entries) if isinstance(entry.event, kind)), None)
