"""What people have entered about a baby: one file each, whose entries are only ever added."""

from contextlib import AbstractContextManager
from datetime import date, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Literal

import msgspec

from wavefive_base.errors import InputError
from workstation.archive.identity import BABY_PATTERN
from workstation.archive.layout import Archive, changing, read_record

FOLDER = "babies"
MAX_ENTRIES = 500
MAX_TEXT_CHARS = 200
GESTATION_WEEKS = range(20, 46)
EARLIEST = date(2000, 1, 1)

Purpose = Literal["screening", "diagnosis", "intervention"]


class Risk(StrEnum):
    INTENSIVE_CARE = "intensive care"
    FAMILY_HISTORY = "family history"
    INFECTION = "infection before birth"
    MENINGITIS = "meningitis"
    JAUNDICE = "exchange transfusion"
    OTOTOXIC = "ototoxic medicine"
    ASPHYXIA = "asphyxia"
    CRANIOFACIAL = "craniofacial anomaly"
    SYNDROME = "syndrome"
    CONCERN = "carer's concern"


class Hearing(StrEnum):
    NORMAL = "normal"
    CONDUCTIVE = "conductive loss"
    SENSORINEURAL = "sensorineural loss"
    MIXED = "mixed loss"
    NEUROPATHY = "auditory neuropathy"
    UNDETERMINED = "not determined"


class Details(msgspec.Struct, frozen=True, tag="details", omit_defaults=True):
    """The latest entry holds them all."""

    name: str = ""
    born: date | None = None
    sex: Literal["", "female", "male", "other"] = ""
    mother: str = ""
    phone: str = ""
    gestation_weeks: int | None = None
    risks: tuple[Risk, ...] = ()


class Appointment(msgspec.Struct, frozen=True, tag="appointment"):
    """It replaces any that is still to be kept."""

    day: date
    purpose: Purpose


class Attendance(msgspec.Struct, frozen=True, tag="attendance"):
    """What became of the latest appointment."""

    outcome: Literal["kept", "missed", "cancelled"]


class Diagnosis(msgspec.Struct, frozen=True, tag="diagnosis"):
    day: date
    right: Hearing
    left: Hearing

    @property
    def is_settled(self) -> bool:
        return Hearing.UNDETERMINED not in (self.right, self.left)

    @property
    def has_loss(self) -> bool:
        return bool({self.right, self.left} - {Hearing.NORMAL, Hearing.UNDETERMINED})


class Intervention(msgspec.Struct, frozen=True, tag="intervention"):
    day: date


class Closure(msgspec.Struct, frozen=True, tag="closure"):
    reason: Literal["declined", "moved", "lost to follow-up", "died", "entered in error"]


class Note(msgspec.Struct, frozen=True, tag="note"):
    """An entry that is only its note."""


class Withdrawal(msgspec.Struct, frozen=True, tag="withdrawal"):
    entry: int
    """The place, from 0, of the entry that no longer holds."""


Event = Details | Appointment | Attendance | Diagnosis | Intervention | Closure | Note | Withdrawal


class Entry(msgspec.Struct, frozen=True, omit_defaults=True):
    user: str
    unix_s: float
    event: Event
    note: str = ""
    seen: tuple[str, ...] = ()
    """The baby's attempts at that moment. They tell which came later, whatever the boxes' clocks say."""
    imported: bool = False
    """From a list of births, whose next edition may change it."""


class Record(msgspec.Struct, frozen=True):
    format: int
    identifier: str
    simulated: bool
    entries: list[Entry]

    @property
    def withdrawn(self) -> set[int]:
        return {entry.event.entry for entry in self.entries if isinstance(entry.event, Withdrawal)}

    @property
    def standing(self) -> list[Entry]:
        withdrawn = self.withdrawn
        return [entry for place, entry in enumerate(self.entries) if place not in withdrawn]


def check_event(event: Event, born: date | None) -> None:
    """Refuse what can only be a slip of the hand."""
    tomorrow = date.today() + timedelta(1)  # it is tomorrow somewhere
    match event:
        case Details():
            if max(map(len, (event.name, event.mother, event.phone))) > MAX_TEXT_CHARS:
                raise InputError(f"a name or a phone number has at most {MAX_TEXT_CHARS} characters")
            if event.born and not EARLIEST <= event.born <= tomorrow:
                raise InputError(f"the date of birth, {event.born}, must lie between the year 2000 and today")
            if event.gestation_weeks is not None and event.gestation_weeks not in GESTATION_WEEKS:
                raise InputError(f"gestation is from {GESTATION_WEEKS[0]} to {GESTATION_WEEKS[-1]} weeks")
        case Appointment(day) if not (born or EARLIEST) <= day <= tomorrow + timedelta(366):
            raise InputError(f"the appointment, {day}, must lie between the birth and a year from now")
        case Diagnosis(day) | Intervention(day) if not (born or EARLIEST) <= day <= tomorrow:
            raise InputError(f"the date, {day}, must lie between the birth and today")


def record_path(archive: Archive, baby: str) -> Path:
    if not BABY_PATTERN.fullmatch(baby):
        raise InputError("that is not the id of a baby")
    return archive.root / FOLDER / f"{baby}.json"


def read_baby_record(archive: Archive, baby: str) -> Record | None:
    path = record_path(archive, baby)
    return read_record(path, Record) if path.exists() else None


def changing_records(archive: Archive) -> AbstractContextManager[None]:
    return changing(archive.root / FOLDER)
