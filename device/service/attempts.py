"""Which of a baby's ears may be screened, given the screenings so far.

Every run is a chance of a false pass, with or without a verdict, so both kinds are limited for each ear.
An ear's last run starts with room under both limits: it has at most `attempts + unfinished_tries - 1`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from device.recording.results import EARS, Ear, Outcome
from device.service.settings import Limits

VERDICTS = (Outcome.PASS, Outcome.REFER)
VISIT_S = 24 * 3600


@dataclass(frozen=True)
class History:
    tries: tuple[Mapping[Ear, Outcome], ...] = ()
    """Oldest first. An ear that had no chance to pass is left out."""
    same_visit: bool = True
    """False if a PASS is a day old, or of unknown age. A rescreen at a later visit takes both ears."""

    def verdicts(self, ear: Ear) -> list[Outcome]:
        return [one[ear] for one in self.tries if one.get(ear) in VERDICTS]

    def unfinished(self, ear: Ear) -> int:
        return sum(one.get(ear) is Outcome.INCOMPLETE for one in self.tries)

    def open_ears(self) -> tuple[Ear, ...]:
        """Those whose last verdict, if any, is not a PASS."""
        return tuple(ear for ear in EARS if self.verdicts(ear)[-1:] != [Outcome.PASS])

    def limit_reached(self, ear: Ear, limits: Limits) -> str | None:
        """Why this ear may not be screened again, if so."""
        if (count := len(self.verdicts(ear))) >= limits.attempts:
            return f"this baby has had {count} of {limits.attempts} attempts"
        if (count := self.unfinished(ear)) >= limits.unfinished_tries:
            return f"this baby has had {count} of {limits.unfinished_tries} unfinished tries"
        return None

    def ears_due(self, limits: Limits, *, beyond_limit: bool = False) -> tuple[Ear, ...]:
        """What the button screens; nothing if the limits leave no open ear. With none open, both are."""
        allowed = tuple(ear for ear in EARS if beyond_limit or not self.limit_reached(ear, limits))
        due = tuple(ear for ear in self.open_ears() or EARS if ear in allowed)
        return allowed if due and (limits.repeat_both_ears or not self.same_visit) else due
