"""A baby's screenings in order, across boxes whose clocks cannot all be trusted."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from functools import cached_property

from device.recording.results import Outcome
from workstation.archive.rows import Row


class Withheld(StrEnum):
    """Why a result must not go to a hospital as it stands."""

    SIMULATED = "simulated"
    VOIDED = "voided"
    NOT_A_SCREENING = "not a screening"
    ANONYMOUS = "no identifier"
    UNDATED = "no trusted date"
    DOUBTFUL = "doubtful"


@dataclass(frozen=True)
class Screening:
    """One recording's current state, corrections included."""

    row: Row
    attempt: int | None
    """Across boxes, from 1. None if it is voided, a control run or monitoring."""
    control_passed: bool = False
    """A control run on the same baby passed with no sound, and nobody has reviewed it."""

    @cached_property
    def outcomes(self) -> dict[str, str]:
        return {ear: str(said.outcome) for ear, said in self.row.ears.items()}

    @property
    def is_refer(self) -> bool:
        return self.row.traits.outcome == Outcome.REFER

    @property
    def day(self) -> date | None:
        """In the workstation's time zone."""
        return day_of(self.row.started) if self.row.date_trusted else None

    @property
    def doubts(self) -> tuple[str, ...]:
        """The recording's own, and any that the baby's other recordings cast on it."""
        may_be_false = self.control_passed and self.attempt and Outcome.PASS in self.outcomes.values()
        is_suspect = may_be_false and not self.is_refer
        return (*self.row.doubts, *(["a control run on this baby passed"] if is_suspect else []))

    @property
    def withheld(self) -> tuple[Withheld, ...]:
        row = self.row
        reasons = {
            Withheld.SIMULATED: row.traits.simulated,
            Withheld.VOIDED: row.voided,
            Withheld.NOT_A_SCREENING: row.control or row.traits.outcome == Outcome.MONITORED,
            Withheld.ANONYMOUS: not row.subject_key,
            Withheld.UNDATED: not row.date_trusted,
            Withheld.DOUBTFUL: bool(self.doubts),
        }
        return tuple(reason for reason, holds in reasons.items() if holds)

    def is_after(self, other: "Screening") -> bool:
        """Only if that is certain: the box's sequence or trusted dates say so, and neither says otherwise."""
        ours, theirs = self.row, other.row
        signs = [ours.started - theirs.started] if ours.date_trusted and theirs.date_trusted else []
        if ours.box_id == theirs.box_id:
            signs.append(ours.sequence - theirs.sequence)
        return any(sign > 0 for sign in signs) and not any(sign < 0 for sign in signs)


def in_order(rows: Iterable[Row]) -> list[Screening]:
    """Oldest first, by date. A box with an unsure date has its own screenings put in its own sequence."""
    ordered = sorted(rows, key=lambda row: (row.started, row.sequence, row.id))
    for box_id in {row.box_id for row in ordered if not row.date_trusted}:
        places = [place for place, row in enumerate(ordered) if row.box_id == box_id]
        in_sequence = sorted((ordered[place] for place in places), key=lambda row: row.sequence)
        for place, row in zip(places, in_sequence, strict=True):
            ordered[place] = row
    attempts = iter(range(1, len(ordered) + 1))
    control_passed = any(row.passed_in_silence and not row.traits.reviewed for row in ordered)
    return [Screening(row, next(attempts) if row.is_screening else None, control_passed) for row in ordered]


def day_of(unix_s: float) -> date:
    """Kept to years in which due dates can be worked out, whatever a box's clock said."""
    return date.fromtimestamp(min(max(unix_s, 86_400), 2**35))
