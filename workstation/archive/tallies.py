"""Running totals of screenings in the index, so that figures cost the same however many there are.

A total is one vector of counts: by outcome, by cause of INCOMPLETE, and by whole seconds to a verdict.
Months and weeks are those of UTC, which no change of time zone can move.
"""

import sqlite3
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from typing import Literal

import numpy as np

from device.recording.results import Outcome, Reason
from workstation.archive.rows import Row

OUTCOMES = (Outcome.PASS, Outcome.REFER, Outcome.INCOMPLETE)
CAUSES = (*map(str, Reason), "other")
LONGEST_S = 400
_FIRST_CAUSE, _FIRST_SECOND = len(OUTCOMES), len(OUTCOMES) + len(CAUSES)
_SIZE = _FIRST_SECOND + LONGEST_S + 1

Grouping = Literal["box", "screener", "week", "first tries"]
TABLE = """CREATE TABLE totals (
    simulated INTEGER, grouping TEXT, period INTEGER, key TEXT, counts BLOB,
    PRIMARY KEY (simulated, grouping, period, key)
)"""


@dataclass(eq=False)
class Total:
    counts: np.ndarray = field(default_factory=lambda: np.zeros(_SIZE, np.int32))

    def __add__(self, other: "Total") -> "Total":
        return Total(self.counts + other.counts)

    def __sub__(self, other: "Total") -> "Total":
        return Total(self.counts - other.counts)

    def add(self, outcome: Outcome, seconds: float, cause: str = "other", n: int = 1) -> None:
        self.counts[OUTCOMES.index(outcome)] += n
        if outcome == Outcome.INCOMPLETE:
            self.counts[_FIRST_CAUSE + CAUSES.index(cause if cause in CAUSES else "other")] += n
        else:
            self.counts[_FIRST_SECOND + min(round(seconds), LONGEST_S)] += n

    def count(self, *outcomes: Outcome) -> int:
        return sum(int(self.counts[OUTCOMES.index(outcome)]) for outcome in outcomes)

    @property
    def screenings(self) -> int:
        return self.count(*OUTCOMES)

    @property
    def verdicts(self) -> int:
        return self.count(Outcome.PASS, Outcome.REFER)

    @property
    def refer_rate(self) -> float | None:
        """Of the screenings that reached a verdict."""
        return share(self.count(Outcome.REFER), self.verdicts)

    @property
    def incomplete_rate(self) -> float | None:
        return share(self.count(Outcome.INCOMPLETE), self.screenings)

    @property
    def causes(self) -> list[tuple[str, int]]:
        """Commonest first."""
        counts = zip(CAUSES, self.counts[_FIRST_CAUSE:_FIRST_SECOND].tolist(), strict=True)
        return sorted(((cause, n) for cause, n in counts if n), key=lambda pair: -pair[1])

    @property
    def median_seconds(self) -> float | None:
        """Of the screenings that reached a verdict."""
        return median_of(self.counts[_FIRST_SECOND:])

    def longer_than(self, seconds: float) -> int:
        return int(self.counts[_FIRST_SECOND + int(seconds) + 1 :].sum())


class Tally:
    """Changes to the totals, gathered over a transaction."""

    def __init__(self) -> None:
        self._changes: dict[tuple[bool, Grouping, int, str], Total] = defaultdict(Total)

    def count(self, row: Row | None, n: int) -> None:
        if row is None or not row.is_screening:
            return
        day, traits = utc_day(row.started), row.traits
        cells: list[tuple[Grouping, int, str]] = [
            ("box", month_of(day), row.box_id),
            ("screener", month_of(day), row.screener or ""),
            ("week", (day - timedelta(day.weekday())).toordinal(), ""),
        ]
        if (row.attempt or 1) == 1:
            cells.append(("first tries", 0, row.box_id))
        cause = cause_of(row)
        for cell in cells:
            self._changes[traits.simulated, *cell].add(traits.outcome, row.seconds, cause, n)

    def save(self, db: sqlite3.Connection) -> None:
        query = "SELECT counts FROM totals WHERE (simulated, grouping, period, key) = (?, ?, ?, ?)"
        for cell, total in self._changes.items():
            for (counts,) in db.execute(query, cell).fetchall():
                total += _unpacked(counts)
            db.execute(
                "INSERT OR REPLACE INTO totals VALUES (?, ?, ?, ?, ?)", [*cell, total.counts.tobytes()]
            )


def cause_of(row: Row) -> str:
    ears = row.ears.values() if row.traits.outcome == Outcome.INCOMPLETE else ()
    return next((str(ear.reason) for ear in ears if ear.outcome != Outcome.PASS), "other")


def totals_by_key(
    db: sqlite3.Connection, simulated: bool, grouping: Grouping, since: int = 0
) -> dict[str, Total]:
    """By box id or screener, from the month `since` on."""
    return _summed(db, "key", simulated, grouping, since)


def totals_by_period(
    db: sqlite3.Connection, simulated: bool, grouping: Grouping, since: int = 0
) -> dict[int, Total]:
    """By month, or by the ordinal of a week's Monday."""
    return _summed(db, "period", simulated, grouping, since)


def _summed(db: sqlite3.Connection, column: str, simulated: bool, grouping: Grouping, since: int) -> dict:
    query = f"SELECT {column}, counts FROM totals WHERE simulated = ? AND grouping = ? AND period >= ?"
    sums: dict = defaultdict(Total)
    for name, counts in db.execute(query, [simulated, grouping, since]):
        sums[name] += _unpacked(counts)
    return defaultdict(Total, {name: total for name, total in sums.items() if total.screenings})


def _unpacked(counts: bytes) -> Total:
    return Total(np.frombuffer(counts, np.int32))


def utc_day(unix_s: float) -> date:
    return datetime.fromtimestamp(min(max(unix_s, 0), 2**35), UTC).date()


def month_of(day: date) -> int:
    return 12 * day.year + day.month - 1


def first_day_of(month: int) -> date:
    return date(month // 12, month % 12 + 1, 1)


def share(part: int, whole: int) -> float | None:
    return part / whole if whole else None


def median_of(histogram: np.ndarray) -> float | None:
    """Of values 0, 1, 2 ... that each occur so many times."""
    running = np.cumsum(histogram)
    if not (len(running) and running[-1]):
        return None
    return float(np.searchsorted(running, [(running[-1] + 1) // 2, running[-1] // 2 + 1]).mean())
