"""The work list: a page of it costs about the same however large the archive is.

A row's key is its place in the list, so every index, the full-text one included, gives rows in the list's own
order and only its head is read. Filters pick some of 32 kinds, counts come from a tally, and each page starts
after the last place of the one before.
"""

import heapq
import math
import sqlite3
from collections import Counter
from collections.abc import Generator, Sized
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from device.recording.results import Outcome
from workstation.archive.identity import search_key
from workstation.archive.index import COLUMNS, START, place_of
from workstation.archive.rows import Kind, Rank, Row

PAGE_ROWS = 50
COUNT_UP_TO = 200
"""A search or a span of dates is counted only so far."""
FEW_ROWS = 1000
"""If the other filters leave no more than this, reading those rows beats going through the text's matches."""

Status = Literal["open", "reviewed", "flagged"]


@dataclass(frozen=True)
class WorklistFilter:
    text: str = ""
    """Part of an identifier or a recording's id; with one or two characters, the start of an identifier."""
    outcome: Outcome | None = None
    status: Status | None = None
    simulated: bool | None = None
    box_ids: tuple[str, ...] = ()
    since_unix_s: int | None = None
    before_unix_s: int | None = None

    def admits(self, kind: Kind) -> bool:
        by_status = {"open": kind.rank != Rank.REST, "reviewed": kind.reviewed, "flagged": kind.flagged}
        return (
            self.outcome in (None, kind.outcome)
            and self.simulated in (None, kind.simulated)
            and (self.status is None or by_status[self.status])
        )


@dataclass(frozen=True)
class Page:
    rows: list[Row]
    next: int | None
    """What to give as `after` for the next page, if there is one."""
    total: int | None
    """None if it is over COUNT_UP_TO and would have to be counted row by row."""


def count_kinds(db: sqlite3.Connection, box_ids: tuple[str, ...] = ()) -> Counter[Kind]:
    where = f"AND box_id IN {_slots(box_ids)}" if box_ids else ""
    found = db.execute(f"SELECT kind, sum(count) FROM tally WHERE count > 0 {where} GROUP BY kind", box_ids)
    return Counter({Kind.of(code): count for code, count in found})


def read_page(
    db: sqlite3.Connection, wanted: WorklistFilter, after: int | None = None, n: int = PAGE_ROWS
) -> Page:
    """Most urgent first, and within that the newest."""
    counts = {kind: count for kind, count in count_kinds(db, wanted.box_ids).items() if wanted.admits(kind)}

    def head(start: int | None, length: int) -> list[int]:
        with closing(_places(db, wanted, counts, start)) as places:
            return list(islice(places, length))

    if wanted.text or wanted.since_unix_s is not None or wanted.before_unix_s is not None:
        first = head(None, max(COUNT_UP_TO, n) + 1)
        total = len(first) if len(first) <= COUNT_UP_TO else None
        places = first if after is None else head(after, n + 1)
    else:
        total, places = sum(counts.values()), head(after, n + 1)
    query = f"SELECT {COLUMNS} FROM recordings WHERE place IN {_slots(places[:n])} ORDER BY place DESC"
    rows = [Row(*one) for one in db.execute(query, places[:n])]
    return Page(rows, places[n - 1] if len(places) > n else None, total)


def latest(db: sqlite3.Connection, simulated: bool, n: int) -> list[Row]:
    """The newest recordings, whatever their urgency."""
    query = f"SELECT {COLUMNS} FROM recordings INDEXED BY by_kind WHERE kind = ? ORDER BY place DESC LIMIT ?"
    codes = (code for code, kind in Kind.every().items() if kind.simulated == simulated)
    rows = (Row(*one) for code in codes for one in db.execute(query, [code, n]))
    return heapq.nlargest(n, rows, key=lambda row: (row.started, row.sequence))


def _places(
    db: sqlite3.Connection, wanted: WorklistFilter, counts: dict[Kind, int], after: int | None
) -> Generator[int, None, None]:
    key = search_key(wanted.text)
    needle = START + key if 0 < len(key) < 3 else key
    is_many = {rank: sum(n for k, n in counts.items() if k.rank == rank) > FEW_ROWS for rank in Rank}
    terms = _rarest_trigrams(db, needle) if needle and any(is_many.values()) else None
    where = "AND (instr(:start || subject_key, :needle) OR instr(id, :needle))" if needle else ""
    where += " AND box_id = :box" if wanted.box_ids else ""
    by_kind = (
        f"SELECT place FROM recordings INDEXED BY {'by_box' if wanted.box_ids else 'by_kind'} "
        f"WHERE kind = :kind AND place >= :low AND place < :high {where} ORDER BY place DESC"
    )
    by_text = (
        "SELECT place FROM words CROSS JOIN recordings NOT INDEXED ON place = words.rowid "
        "WHERE words MATCH :terms AND words.rowid >= :low AND words.rowid < :high "
        f"AND :kind >> kind & 1 {where} ORDER BY words.rowid DESC"  # here :kind has a bit for each kind
    )
    for rank in Rank:
        query, kinds = by_kind, [kind.code for kind in counts if kind.rank == rank]
        if terms and is_many[rank]:
            query, kinds = by_text, [sum(1 << code for code in kinds)]
        low = place_of(rank, wanted.since_unix_s or 0)
        high = place_of(rank, 2**62 if wanted.before_unix_s is None else wanted.before_unix_s)
        values = {"low": low, "high": high if after is None else min(high, after)}
        text = {"start": START, "needle": needle, "terms": terms}
        with ExitStack() as stack:
            ranges = [
                stack.enter_context(closing(db.execute(query, {**values, **text, "kind": kind, "box": box})))
                for kind in kinds
                for box in wanted.box_ids or (None,)
            ]
            yield from (place for (place,) in heapq.merge(*ranges, reverse=True))


def _rarest_trigrams(db: sqlite3.Connection, needle: str) -> str:
    """A full-text query for all that might hold `needle`. A prefix that all share would only slow it."""

    def spread(term: str) -> float:
        found = db.execute("SELECT rowid FROM words WHERE words MATCH ? LIMIT 16", [term]).fetchall()
        return found[-1][0] - found[0][0] if len(found) == 16 else math.inf

    terms = sorted({'"' + needle[i : i + 3].replace('"', '""') + '"' for i in range(len(needle) - 2)})
    return " AND ".join(heapq.nlargest(3, terms, key=spread))


def _slots(values: Sized) -> str:
    return f"({', '.join('?' * len(values))})"
