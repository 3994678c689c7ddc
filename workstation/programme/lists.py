"""Lists of babies. Each reads only the rows that it shows, so it costs the same however many there are."""

import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from workstation.programme.status import Status
from workstation.programme.tables import LISTED, STATUSES, Listed, folded

PAGE_ROWS = 50


@dataclass
class Count:
    babies: int = 0
    open: int = 0
    today: int = 0
    """Open, and waiting for no later day."""
    overdue: int = 0


def has_babies(db: sqlite3.Connection, simulated: bool) -> bool:
    return bool(db.execute("SELECT 1 FROM babies WHERE simulated = ?", [simulated]).fetchone())


def count_babies(db: sqlite3.Connection, simulated: bool, today: date) -> dict[Status, Count]:
    query = (
        "SELECT rank, sum(n), sum(n * open), sum(n * (open AND waits_day <= :today)), "
        "sum(n * (open AND due_day BETWEEN 1 AND :today - 1)) "
        "FROM standings WHERE simulated = :simulated GROUP BY rank"
    )
    found = db.execute(query, {"simulated": simulated, "today": today.toordinal()})
    return {status: Count() for status in Status} | {
        STATUSES[rank]: Count(*counts) for rank, *counts in found
    }


def read_babies(
    db: sqlite3.Connection,
    simulated: bool,
    statuses: Iterable[Status] = STATUSES,
    *,
    only_open: bool = False,
    ready_by: date = date.max,
    after: Listed | None = None,
    n: int = PAGE_ROWS,
) -> list[Listed]:
    """The open ones by status and due date, and then the others by status, youngest first."""
    query = (
        f"SELECT {LISTED} FROM babies INDEXED BY in_order WHERE (simulated, open, rank) = (?, ?, ?) "
        "AND (place, id) > (?, ?) AND waits_day <= ? ORDER BY place, id LIMIT ?"
    )
    ranks = sorted(map(STATUSES.index, statuses))
    found: list[Listed] = []
    reached = (not after.open, after.rank) if after else (False, -1)
    for is_closed in (False,) if only_open else (False, True):
        for rank in (rank for rank in ranks if (is_closed, rank) >= reached):
            start = (after.place, after.id) if after and (is_closed, rank) == reached else (-(2**62), "")
            values = [simulated, not is_closed, rank, *start, ready_by.toordinal(), n - len(found)]
            found += [Listed(*one) for one in db.execute(query, values)]
    return found


def find_listed(db: sqlite3.Connection, baby: str) -> Listed | None:
    found = db.execute(f"SELECT {LISTED} FROM babies WHERE id = ?", [baby]).fetchone()
    return Listed(*found) if found else None


def search_babies(db: sqlite3.Connection, simulated: bool, text: str, n: int = PAGE_ROWS) -> list[Listed]:
    """Those with an identifier or a name, or a part of either, that starts with `text`."""
    query = "SELECT id FROM baby_words WHERE simulated = ? AND word >= ? AND word < ? ORDER BY word LIMIT ?"
    word = folded(text)
    found = db.execute(query, [simulated, word, word + "\U0010ffff", 8 * n]) if word else ()
    ids = list(dict.fromkeys(baby for (baby,) in found))[:n]
    return [listed for baby in ids if (listed := find_listed(db, baby))]


def coming_appointments(db: sqlite3.Connection, simulated: bool, today: date, n: int) -> list[Listed]:
    query = (
        f"SELECT {LISTED} FROM babies INDEXED BY by_appointment "
        "WHERE simulated = ? AND appointment_day >= ? ORDER BY appointment_day LIMIT ?"
    )
    return [Listed(*one) for one in db.execute(query, [simulated, today.toordinal(), n])]
