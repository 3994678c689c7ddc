"""Figures that count babies, by month of birth."""

import sqlite3
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from workstation.archive.tallies import median_of, month_of, share
from workstation.programme.baby import Baby
from workstation.programme.records import Diagnosis, Intervention
from workstation.programme.rules import Rules
from workstation.programme.status import Status, add_months, by_screenings
from workstation.programme.timeline import day_of

_AGE = "diagnosed at day "
OLDEST_DAYS = 730


@dataclass
class Cohort:
    """How many babies each of `measures` holds for."""

    n: Counter[str] = field(default_factory=Counter)

    def rate(self, part: str, whole: str) -> float | None:
        return share(self.n[part], self.n[whole])

    @property
    def ages_at_diagnosis(self) -> np.ndarray:
        """How many were diagnosed at each age in days."""
        ages = np.zeros(OLDEST_DAYS + 1, int)
        for measure, n in self.n.items():
            if measure.startswith(_AGE):
                ages[int(measure.removeprefix(_AGE))] += n
        return ages

    @property
    def median_days_to_diagnosis(self) -> float | None:
        return median_of(self.ages_at_diagnosis)


def cohort_of(baby: Baby) -> int:
    """The month of birth, or failing that of whatever first told of the baby."""
    told = [one.row.started for one in baby.screenings] + [entry.unix_s for entry in baby.entries]
    return month_of(baby.first_day or day_of(min(told, default=0)))


def measures(baby: Baby, status: Status, rules: Rules) -> list[str]:
    """What a baby counts towards. A screening with no identifier may be anyone's, and counts for none."""
    if baby.identifier is None or status == Status.IN_ERROR:
        return []
    born, begun = baby.details.born, baby.latest(Intervention)
    screened = baby.screened_by
    diagnoses = (entry.event for entry in baby.entries if isinstance(entry.event, Diagnosis))
    diagnosis = next((one for one in diagnoses if one.is_settled), None)
    age = min(max((diagnosis.day - born).days, 0), OLDEST_DAYS) if diagnosis and born else None
    holds = {
        "babies": True,
        "births": born,
        "screened": screened,
        "births screened": born and screened,
        "births screened in time": (
            born and screened and screened.day and screened.day <= add_months(born, rules.screen_by_months)
        ),
        "referred at first": screened and screened.is_refer,
        "sent for diagnosis": screened and by_screenings(baby, rules).status == Status.NEEDS_DIAGNOSIS,
        "diagnosed": diagnosis,
        "births diagnosed": born and diagnosis,
        "births diagnosed in time": (
            born and diagnosis and diagnosis.day <= add_months(born, rules.diagnose_by_months)
        ),
        f"{_AGE}{age}": age is not None,
        "with a loss": baby.diagnosis and baby.diagnosis.has_loss,
        "intervention begun": begun,
        "lost": status == Status.LOST,
    }
    return [measure for measure, is_so in holds.items() if is_so]


def read_cohorts(
    db: sqlite3.Connection, simulated: bool, since_month: int = 0
) -> tuple[dict[int, Cohort], Cohort]:
    """By month, and all together."""
    months: dict[int, Cohort] = defaultdict(Cohort)
    whole = Cohort()
    query = "SELECT month, measure, n FROM cohorts WHERE simulated = ? AND month >= ? AND n > 0"
    for month, measure, n in db.execute(query, [simulated, since_month]):
        months[month].n[measure] = n
        whole.n[measure] += n
    return months, whole
