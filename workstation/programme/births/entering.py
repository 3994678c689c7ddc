"""Enter a list of births into the babies' records. Entering the same list again changes nothing."""

from dataclasses import dataclass, field

from msgspec.structs import asdict, replace

from wavefive_base.errors import InputError
from workstation.programme.baby import Baby
from workstation.programme.births.reading import Birth, BirthList
from workstation.programme.records import Details
from workstation.programme.register import Pen, Register
from workstation.programme.status import Status

LONGEST_NUMBER = 12


@dataclass
class Entered:
    births: int
    added: int = 0
    updated: int = 0
    unchanged: int = 0
    never_screened: list[Baby] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def enter_births(register: Register, listed: BirthList, user: str, *, simulated: bool = False) -> Entered:
    entered = Entered(len(listed.births), notes=list(listed.notes))
    with register.entering(user, "list of births", simulated=simulated) as pen:
        for birth in listed.births:
            _check(pen, birth)
        for birth in listed.births:
            if pen.is_erased(birth.identifier):
                entered.notes.append(f"line {birth.line} was left out, because that baby has been erased")
                continue
            baby = pen.baby(birth.identifier)
            details = _merged(baby, birth.details)
            if baby.latest(Details) == details:
                entered.unchanged += 1
            else:
                entered.updated += baby.latest(Details) is not None
                entered.added += baby.latest(Details) is None
                pen.add(baby, details, imported=True)
            baby = pen.baby(birth.identifier)
            if not baby.attempts and register.standing(baby).status == Status.NOT_SCREENED:
                entered.never_screened.append(baby)
    return entered


def _check(pen: Pen, birth: Birth) -> None:
    baby, number = pen.find(birth.identifier), birth.identifier
    if baby and baby.is_damaged:
        raise InputError(f"line {birth.line}: this baby's record is damaged; restore it from a backup first")
    if baby is None and number.isdigit():
        for padded in (number.zfill(length) for length in range(len(number) + 1, LONGEST_NUMBER + 1)):
            if pen.find(padded):
                raise InputError(
                    f"line {birth.line}: {number} is unknown, but {padded} is known. "
                    "A spreadsheet seems to have dropped the "
                    "leading zeros; export that column as text. "
                    "If they are two babies, add this one by hand first"
                )


def _merged(baby: Baby, listed: Details) -> Details:
    """A list fills gaps and corrects an earlier list. It never undoes what a person has entered."""
    by_hand, before = set(), asdict(Details())
    for entry in baby.entries:
        if isinstance(entry.event, Details):
            now = asdict(entry.event)
            by_hand |= {name for name in now if now[name] != before[name] and not entry.imported}
            before = now
    news = {name: value for name, value in asdict(listed).items() if value and name not in by_hand}
    # Risk factors add up, unless a person has taken this one away.
    ever = {risk for entry in baby.entries if isinstance(entry.event, Details) for risk in entry.event.risks}
    news["risks"] = (*baby.details.risks, *(risk for risk in listed.risks if risk not in ever))
    return replace(baby.details, **news)
