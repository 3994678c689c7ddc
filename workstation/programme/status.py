"""Where a baby stands by the programme's rules.

Whatever is uncertain keeps a baby on the list. Nothing here reads the clock, so a status changes only when a
file does, and no baby leaves the list by the mere passing of time.
"""

import calendar
from dataclasses import dataclass, replace
from datetime import date, timedelta
from enum import StrEnum
from typing import NamedTuple

from device.recording.results import EARS, Outcome
from workstation.programme.baby import Baby
from workstation.programme.records import Appointment, Closure, Diagnosis, Intervention, Risk
from workstation.programme.rules import Rules
from workstation.programme.timeline import Screening, day_of

VISIT_S = 24 * 3600
NOTICE = timedelta(days=30)
"""How long before it is due the review of a risk factor comes up, and the longest that a late booking hides a
baby from today's list."""


class Status(StrEnum):
    """In the order of the list."""

    NEEDS_DIAGNOSIS = "needs diagnosis"
    NEEDS_REVIEW = "needs review"
    NEEDS_RESCREEN = "needs rescreen"
    NOT_SCREENED = "not screened"
    LOST = "lost to follow-up"
    DIAGNOSED = "diagnosed"
    PASSED = "passed"
    DECLINED = "declined"
    MOVED = "moved"
    DIED = "died"
    IN_ERROR = "entered in error"


@dataclass(frozen=True)
class Standing:
    status: Status
    why: str
    open: bool = True
    """Whether someone must still act."""
    due: date | None = None
    waits_until: date | None = None
    """Nothing is to be done before this day."""


def assess(baby: Baby, rules: Rules) -> Standing:
    if baby.is_damaged:
        return Standing(Status.NEEDS_REVIEW, "The baby's record is damaged. Restore it from a backup.")
    if baby.identifier is None and baby.screenings:
        return _anonymous(baby.screenings[0])
    standing = _closed(baby) or _by_diagnosis(baby, rules) or by_screenings(baby, rules)
    if query := _query(baby):
        # A referred baby keeps its place, but no booking takes the question off today's list.
        status = standing.status if standing.status == Status.NEEDS_DIAGNOSIS else Status.NEEDS_REVIEW
        is_news = standing.status != Status.NEEDS_REVIEW and standing.open
        return Standing(status, f"{standing.why} {query}" if is_news else query, due=standing.due)
    if not standing.open:
        return standing
    if baby.appointment:
        return replace(standing, waits_until=_booked_until(baby, baby.appointment, standing))
    if (missed := baby.missed_in_a_row) >= rules.lost_after_missed:
        why = f"{_count(missed, 'appointment')} missed in a row. {standing.why}"
        return Standing(Status.LOST, why, due=standing.due)
    return standing


class Milestone(NamedTuple):
    name: str
    due: date | None
    done: date | None
    applies: bool


def milestones(baby: Baby, rules: Rules) -> list[Milestone]:
    """Screening, diagnosis and intervention, each with its due date."""
    screened, found, begun = baby.screened_by, baby.diagnosis, baby.latest(Intervention)
    is_referred = by_screenings(baby, rules).status == Status.NEEDS_DIAGNOSIS
    diagnosed = found.day if found and found.is_settled else None
    return [
        Milestone(
            "Screening",
            _due(baby, rules.screen_by_months),
            day_of(screened.row.started) if screened else None,
            True,
        ),
        Milestone("Diagnosis", _due(baby, rules.diagnose_by_months), diagnosed, is_referred or bool(found)),
        Milestone(
            "Intervention",
            _due(baby, rules.intervene_by_months),
            begun.day if begun else None,
            bool(found and found.has_loss),
        ),
    ]


def add_months(day: date, months: int) -> date:
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def _due(baby: Baby, months: int) -> date | None:
    return add_months(day, months) if (day := baby.first_day) else None


def _anonymous(screening: Screening) -> Standing:
    """A review settles a PASS that nobody can name. A REFER stays until it is named or voided."""
    when = f" on {screening.day:%d %b %Y}" if screening.day else ""
    why = f"{screening.row.outcome}{when} with no identifier. Give it one, or void it."
    is_open = screening.row.is_screening and (screening.is_refer or not screening.row.traits.reviewed)
    return Standing(Status.NEEDS_REVIEW, why, open=is_open)


def _query(baby: Baby) -> str | None:
    """What a person must look into, whatever the baby's own screenings say."""
    for one in baby.attempts:
        # It may be another baby's, and no hospital hears of it. So nothing that this baby does settles it.
        if one.is_refer and one.row.doubt_names:
            why = f"The REFER at attempt {one.attempt} goes to no hospital: {' and '.join(one.row.doubts)}."
            return f"{why} Confirm, correct or void it."
    if any(one.control_passed for one in baby.screenings):
        return "A control run passed with no sound, so a PASS on this baby may be false."
    entry = baby.latest_entry(Closure, Diagnosis)
    later = baby.since(entry) if entry and entry.event == Closure("died") else []
    if any(one.is_refer and not one.row.traits.reviewed for one in later):
        return "A REFER came after the baby's death was entered. It may be another baby's."
    return None


def _booked_until(baby: Baby, appointment: Appointment, standing: Standing) -> date | None:
    """A booking made before a REFER came in was not made for it. One past the due date may be a slip."""
    booking = baby.latest_entry(Appointment)
    if (
        not booking
        or standing.status == Status.NEEDS_REVIEW
        or any(one.is_refer for one in baby.since(booking))
    ):
        return None
    return min(appointment.day, max(standing.due or date.min, day_of(booking.unix_s) + NOTICE))


def _closed(baby: Baby) -> Standing | None:
    """A screening or a diagnosis that comes afterwards opens the case again."""
    entry = baby.latest_entry(Closure, Diagnosis)
    if entry is None or not isinstance(entry.event, Closure):
        return None
    if baby.since(entry) and entry.event.reason != "died":
        return None
    return Standing(Status(entry.event.reason), f"Closed by {entry.user}.", open=False)


def _by_diagnosis(baby: Baby, rules: Rules) -> Standing | None:
    entry, found = baby.latest_entry(Diagnosis), baby.diagnosis
    if entry is None or found is None:
        return None
    why = f"Right {found.right}, left {found.left}."
    if not found.is_settled:
        return Standing(Status.NEEDS_DIAGNOSIS, why, due=_due(baby, rules.diagnose_by_months))
    if found.has_loss and baby.latest(Intervention) is None:
        due = _due(baby, rules.intervene_by_months)
        return Standing(Status.DIAGNOSED, f"{why} Intervention has not begun.", due=due)

    def is_later(one: Screening) -> bool:
        """By the days, or where they cannot tell, by whether it was known when the diagnosis was entered."""
        return one.day > found.day if one.day and one.day != found.day else one.row.id not in entry.seen

    late = (one for one in baby.attempts if one.is_refer and is_later(one))
    if any(not found.has_loss or not one.row.traits.reviewed for one in late):
        status = Status.NEEDS_REVIEW if found.has_loss else Status.NEEDS_DIAGNOSIS
        return Standing(status, f"A REFER came after the diagnosis. {why}")
    return Standing(Status.DIAGNOSED, why, open=False)


def by_screenings(baby: Baby, rules: Rules) -> Standing:
    attempts, due = baby.attempts, _due(baby, rules.screen_by_months)
    if not attempts:
        return Standing(
            Status.NOT_SCREENED, "No screening counts." if baby.screenings else "Never screened.", due=due
        )
    refers = [one for one in attempts if one.is_refer]
    trusted = [one for one in attempts if not one.row.doubt_names]
    passed = _passed_ears(trusted, refers, rules)

    at_once = rules.intensive_care_refers_at_once and Risk.INTENSIVE_CARE in baby.details.risks
    if _times_referred(refers) >= (1 if at_once else rules.refers_before_diagnosis):
        why = _referred(refers) + (" after intensive care." if at_once else ".")
        if passed == set(EARS):
            why += f" The PASS at attempt {attempts[-1].attempt} does not clear that."
        return Standing(Status.NEEDS_DIAGNOSIS, why, due=_due(baby, rules.diagnose_by_months))
    doubted = next((one for one in reversed(attempts) if _is_worth_a_look(one)), None)
    # A doubtful result may hide a REFER, so only screenings made after it can take its place.
    since = [one for one in trusted if doubted is None or one.is_after(doubted)]
    if _passed_ears(since, refers, rules) == set(EARS):
        return _passed(baby, rules, refers)
    if doubted:
        why = f"{doubted.row.outcome} at attempt {doubted.attempt}, but {' and '.join(doubted.row.doubts)}."
        if refers and refers != [doubted]:
            why = f"{_referred(refers)}. {why}"
        return Standing(Status.NEEDS_REVIEW, why, due=due)
    if _passed_ears(trusted, refers, rules, sure=False) == set(EARS):
        why = f"{_referred(refers)}, and a PASS, in an unknown order. Correct their dates."
        return Standing(Status.NEEDS_REVIEW, why, due=due)
    return Standing(Status.NEEDS_RESCREEN, _what_is_missing(attempts, refers), due=due)


def leaves_referred(baby: Baby, screening: Screening, rules: Rules) -> Status | None:
    """What a referred baby still needs in spite of this PASS. Later screenings do not change the answer."""
    so_far = replace(baby, screenings=[one for one in baby.screenings if not one.is_after(screening)])
    is_pass = screening.attempt and not screening.is_refer and Outcome.PASS in screening.outcomes.values()
    if not (is_pass and any(one.is_refer for one in so_far.attempts)):
        return None
    status = by_screenings(so_far, rules).status
    return None if status == Status.PASSED else status


def _times_referred(refers: list[Screening]) -> int:
    """Two ears that are referred one at a time are referred once."""
    by_ear = (sum(one.outcomes.get(ear) == Outcome.REFER for one in refers) for ear in EARS)
    return max(*by_ear, sum(len(one.outcomes) > 1 for one in refers))


def _is_worth_a_look(one: Screening) -> bool:
    """No review can turn a doubtful INCOMPLETE into a result."""
    return bool(one.row.doubt_names) and set(one.outcomes.values()) != {Outcome.INCOMPLETE}


def _passed_ears(
    trusted: list[Screening], refers: list[Screening], rules: Rules, *, sure: bool = True
) -> set[str]:
    """A PASS counts only if it follows every REFER of that ear: for certain, or without `sure` possibly."""

    def clears(one: Screening, ear: str) -> bool:
        referred = (refer for refer in refers if refer.outcomes.get(ear) == Outcome.REFER)
        return all(one.is_after(refer) if sure else not refer.is_after(one) for refer in referred)

    def ears_of(one: Screening) -> set[str]:
        return {ear for ear, outcome in one.outcomes.items() if outcome == Outcome.PASS and clears(one, ear)}

    passes = [(one.row.started, ears_of(one)) for one in trusted]
    visit_s = VISIT_S if rules.both_ears_at_one_visit else float("inf")
    visits = (
        {ear for then, ears in passes if 0 <= then - began <= visit_s for ear in ears} for began, _ in passes
    )
    return max(visits, key=len, default=set())


def _passed(baby: Baby, rules: Rules, refers: list[Screening]) -> Standing:
    why = "Both ears passed" + (f", after {_count(len(refers), 'REFER')}." if refers else ".")
    if not (baby.details.risks and rules.risk_review_months):
        return Standing(Status.PASSED, why, open=False)
    due = _due(baby, rules.risk_review_months)
    why += f" To be seen again for: {', '.join(baby.details.risks)}."
    return Standing(Status.PASSED, why, due=due, waits_until=due - NOTICE if due else None)


def _what_is_missing(attempts: list[Screening], refers: list[Screening]) -> str:
    if refers:
        last = {ear: outcome for one in attempts for ear, outcome in one.outcomes.items()}
        if all(last[ear] == Outcome.PASS for ear in _ears_with(Outcome.REFER, refers)):
            return f"{_referred(refers)}. Both ears must pass at one visit."
        return f"{_referred(refers)}."
    ever = _ears_with(Outcome.PASS, attempts)
    if ever == set(EARS):
        return "Each ear has passed, but not at one visit."
    return f"Only the {ever.pop()} ear has passed." if ever else "No ear has a result yet."


def _ears_with(outcome: Outcome, screenings: list[Screening]) -> set[str]:
    return {ear for one in screenings for ear, said in one.outcomes.items() if said == outcome}


def _referred(refers: list[Screening]) -> str:
    ears = _ears_with(Outcome.REFER, refers)
    return f"{_count(len(refers), 'REFER')} ({'both ears' if len(ears) > 1 else f'{ears.pop()} ear'})"


def _count(n: int, noun: str) -> str:
    return f"{n} {noun}" if n == 1 else f"{n} {noun}s"
