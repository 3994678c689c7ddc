"""A made-up month of a small programme, for the demonstration.

Its results are drawn from a table and have no samples. They tell nothing about how well the box screens.
"""

import random
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta

from msgspec.structs import replace

from device.recording.results import EARS, Ear, EarResult, Outcome, Reason
from workstation.programme import records
from workstation.programme.records import Details, Event, Hearing, Risk

DAYS, BIRTHS_A_DAY = 34, 11
WARD, CENTRE, CLINIC = "postnatal-ward", "birth-centre", "outpatient-clinic"
SCREENERS = {WARD: ("S-101", "S-102"), CENTRE: ("S-103", "S-104"), CLINIC: ("S-105",)}
WORN_LEAD_DAYS = 9
"""For so long the birth centre's electrodes have been coming off."""
_PLANTS = "Alder Aspen Birch Briar Cedar Clover Fern Hazel Heath Juniper Larch Maple Reed Rowan Sage Willow"
_CAUSES = (Reason.TOO_NOISY,) * 5 + (Reason.ELECTRODE_OFF,) * 2 + (Reason.STOPPED,)
_STORIES = {
    (33, 0): "loss",
    (31, 1): "fluid",
    (30, 2): "lost",
    (28, 3): "loss",
    (26, 4): "declined",
    (22, 5): "missed",
    (19, 6): "moved",
    (16, 7): "third time",
    (12, 8): "loss",
    (8, 9): "missed",
    (6, 0): "intensive care",
    (4, 1): "one ear",
    (3, 2): "no identifier",
}
"""By age in days and place in that day's births. Chance alone would leave most of these out of a month."""


@dataclass(frozen=True, eq=False)
class Screened:
    moment: datetime
    box: str
    screener: str
    identifier: str | None
    ears: dict[Ear, EarResult]


@dataclass
class Life:
    identifier: str
    screenings: list[Screened] = field(default_factory=list)
    events: list[tuple[datetime, Event, str]] = field(default_factory=list)


def invent_month(today: date) -> list[Life]:
    """The same every time, up to the day before `today`."""
    lives: list[Life] = []
    for age in range(DAYS, 0, -1):
        for place in range(BIRTHS_A_DAY):
            teller = _Teller(Life(f"DEMO-{1001 + len(lives)}"), today - timedelta(age), today)
            teller.tell(_STORIES.get((age, place), ""))
            lives.append(teller.life)
    return lives


def newborn(identifier: str, born: date) -> Details:
    dice = random.Random(identifier)
    return Details(
        name=f"Baby {dice.choice(_PLANTS.split())}",
        born=born,
        sex="female" if dice.random() < 0.49 else "male",
        gestation_weeks=dice.choice((37, 38, 39, 39, 40, 40, 41)),
    )


class _Teller:
    """Days count from the birth. Whatever would happen today or later is left untold."""

    def __init__(self, life: Life, born: date, today: date) -> None:
        self.life, self._born, self._today = life, born, today
        self._dice = random.Random(f"life of {life.identifier}")

    def tell(self, story: str) -> None:
        dice, details = self._dice, newborn(self.life.identifier, self._born)
        box = dice.choice((WARD, CENTRE))
        if story == "intensive care" or (not story and dice.random() < 0.02):
            details = replace(details, risks=(Risk.INTENSIVE_CARE,), gestation_weeks=35)
        self._enter(0, 6, details)
        match story:
            case "loss" | "fluid" | "third time":
                self._referred_twice(box, story)
            case "lost":
                self._screen(1, box, right=Outcome.REFER)
                for day in (8, 15, 22):
                    self._book(day - 6, day, "screening")
                    self._enter(day, 17, records.Attendance("missed"), "No answer on the phone.")
            case "declined":
                self._enter(1, 10, records.Closure("declined"), "The parents have the leaflet, and said no.")
            case "moved":
                self._enter(3, 10, records.Closure("moved"), "Handed over to the programme where they live.")
            case "intensive care":
                self._screen(4, WARD, left=Outcome.REFER, right=Outcome.REFER)
            case "one ear":
                self._screen(1, box, right=None)
            case "no identifier":
                self._screen(1, box, left=Outcome.REFER, is_named=False)
            case "":
                self._as_most_are(box)

    def _as_most_are(self, box: str) -> None:
        dice = self._dice
        is_worn = box == CENTRE and (self._today - self._born).days <= WORN_LEAD_DAYS + 1
        if dice.random() < (0.4 if is_worn else 0.04):
            cause = Reason.ELECTRODE_OFF if is_worn else dice.choice(_CAUSES)
            self._screen(1, box, Outcome.INCOMPLETE, Outcome.INCOMPLETE, cause=cause, hour=8)
        if dice.random() < 0.03:
            self._screen(1, box, *dice.sample((Outcome.PASS, Outcome.REFER), 2))
            self._book(1, day := dice.randint(7, 12), "screening")
            self._screen(day, CLINIC)
        else:
            self._screen(1, box)

    def _referred_twice(self, box: str, story: str) -> None:
        right = Outcome.REFER if story == "loss" else Outcome.PASS
        self._screen(1, box, Outcome.REFER, right)
        self._book(1, 9, "screening")
        self._screen(9, CLINIC, Outcome.REFER, right)
        if story == "third time":
            self._screen(10, CLINIC)
            return
        self._book(9, day := self._dice.randint(18, 25), "diagnosis")
        left = Hearing.SENSORINEURAL if story == "loss" else Hearing.NORMAL
        self._enter(day, 15, records.Diagnosis(self._born + timedelta(day), left, left), "By tone-burst ABR.")
        if story == "loss" and day < 30 < (self._today - self._born).days:
            self._book(day, 45, "intervention")

    def _book(self, on: int, day: int, purpose: records.Purpose) -> None:
        self._enter(on, 18, records.Appointment(self._born + timedelta(day), purpose))

    def _enter(self, day: int, hour: int, event: Event, note: str = "") -> None:
        if moment := self._moment(day, hour):
            self.life.events.append((moment, event, note))

    def _screen(
        self,
        day: int,
        box: str,
        left: Outcome | None = Outcome.PASS,
        right: Outcome | None = Outcome.PASS,
        *,
        cause: Reason = Reason.TOO_NOISY,
        hour: int | None = None,
        is_named: bool = True,
    ) -> None:
        if moment := self._moment(day, hour or self._dice.randint(9, 16)):
            ears = {ear: self._ear(one, cause) for ear, one in zip(EARS, (left, right), strict=True) if one}
            screener, identifier = self._dice.choice(SCREENERS[box]), self.life.identifier
            self.life.screenings.append(
                Screened(moment, box, screener, identifier if is_named else None, ears)
            )

    def _ear(self, outcome: Outcome, cause: Reason) -> EarResult:
        seconds = min(
            180.0, round(self._dice.lognormvariate(2.8 if outcome == Outcome.PASS else 4.5, 0.5), 1)
        )
        reason = {Outcome.PASS: Reason.RESPONSE, Outcome.REFER: Reason.NO_RESPONSE}.get(outcome, cause)
        return EarResult(outcome, reason, round(55 * seconds), seconds)

    def _moment(self, day: int, hour: int) -> datetime | None:
        moment = datetime.combine(self._born + timedelta(day), time(hour, self._dice.randrange(60)))
        return moment.astimezone() if moment.date() < self._today else None
