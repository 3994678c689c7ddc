"""The work list: a page of it costs the same however large the archive is.

Every filter but the text picks some of 32 kinds, and the index keeps each kind in order of date, so a page
is a merge of the heads of a few short ranges. Counts come from a tally, and pages follow a cursor.
"""

import heapq
import json
import sqlite3
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Literal, NamedTuple

from device.results import Outcome
from workstation.archive.index import COLUMNS, find_row
from workstation.archive.rows import Kind, Rank, Row, search_key

PAGE_ROWS = 50
COUNT_UP_TO = 500
"""A search or a span of dates is counted only so far."""

Status = Literal["open", "reviewed", "flagged"]


@dataclass(frozen=True)
class Filter:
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


class Cursor(NamedTuple):
    """A row's place in the list. The next page starts after it."""

    rank: int
    started: int
    id: str


@dataclass(frozen=True)
class Page:
    rows: list[Row]
    next: Cursor | None
    total: int | None
    """None if it is over COUNT_UP_TO and would have to be counted row by row."""


def count_kinds(db: sqlite3.Connection, box_ids: tuple[str, ...] = ()) -> Counter[Kind]:
    where = f"AND box_id IN ({', '.join('?' * len(box_ids))})" if box_ids else ""
    found = db.execute(f"SELECT kind, sum(count) FROM tally WHERE count > 0 {where} GROUP BY kind", box_ids)
    return Counter({Kind.of(code): count for code, count in found})


def read_page(
    db: sqlite3.Connection, wanted: Filter, after: Cursor | None = None, n: int = PAGE_ROWS
) -> Page:
    """Most urgent first, and within that the newest."""
    counts = {kind: count for kind, count in count_kinds(db, wanted.box_ids).items() if wanted.admits(kind)}
    key = search_key(wanted.text)
    if key and (matches := _few_matches(db, key)) is not None:
        places = _places_among(db, matches, wanted, set(counts))
        total: int | None = len(places)
        places = [place for place in places if after is None or _order(place) < _order(after)][: n + 1]
    else:
        places = list(islice(_places(db, wanted, list(counts), after), n + 1))
        if key or wanted.since_unix_s is not None or wanted.before_unix_s is not None:
            counted = sum(1 for _ in islice(_places(db, wanted, list(counts), None), COUNT_UP_TO + 1))
            total = counted if counted <= COUNT_UP_TO else None
        else:
            total = sum(counts.values())
    rows = [row for place in places[:n] if (row := find_row(db, place.id))]
    return Page(rows, places[n - 1] if len(places) > n else None, total)


def same_baby(db: sqlite3.Connection, row: Row) -> list[Row]:
    """Other screenings under the same identifier, newest first. Simulated and real ones are kept apart."""
    query = f"SELECT {COLUMNS} FROM recordings WHERE subject_key = ? AND id != ? LIMIT 200"
    found = [Row(*one) for one in db.execute(query, [row.subject_key, row.id])] if row.subject_key else []
    alike = (other for other in found if other.traits.simulated == row.traits.simulated)
    return sorted(alike, key=lambda other: (other.started, other.id), reverse=True)


def _order(place: Cursor) -> tuple[int, int, str]:
    """The list runs from the highest of these to the lowest."""
    return -place.rank, place.started, place.id


def _few_matches(db: sqlite3.Connection, key: str) -> list[int] | None:
    """The rows that match the text. None if they are so many that reading down the list finds them sooner."""
    if len(key) < 3:
        query, values = (
            "SELECT n FROM recordings WHERE subject_key BETWEEN ? AND ?",
            [key, key + "\U0010ffff"],
        )
    else:
        query, values = "SELECT rowid FROM words WHERE words MATCH ?", ['"' + key.replace('"', '""') + '"']
    found = [n for (n,) in db.execute(f"{query} LIMIT {COUNT_UP_TO + 1}", values)]
    return found if len(found) <= COUNT_UP_TO else None


def _places_among(db: sqlite3.Connection, ns: list[int], wanted: Filter, kinds: set[Kind]) -> list[Cursor]:
    query = "SELECT kind, started, id, box_id FROM recordings WHERE n IN (SELECT value FROM json_each(?))"
    ranks, (low, high) = {kind.code: kind.rank for kind in kinds}, _span(wanted)
    places = (
        Cursor(ranks[code], started, name)
        for code, started, name, box_id in db.execute(query, [json.dumps(ns)])
        if code in ranks and low <= started < high and (not wanted.box_ids or box_id in wanted.box_ids)
    )
    return sorted(places, key=_order, reverse=True)


def _places(
    db: sqlite3.Connection, wanted: Filter, kinds: list[Kind], after: Cursor | None
) -> Iterator[Cursor]:
    key, (low, high) = search_key(wanted.text), _span(wanted)
    query = "SELECT started, id FROM recordings INDEXED BY " + ("by_box" if wanted.box_ids else "by_kind")
    query += " WHERE kind = :kind AND started >= :low AND (started, id) < (:high, :id)"
    if wanted.box_ids:
        query += " AND box_id = :box"
    if len(key) >= 3:
        query += " AND (instr(subject_key, :key) OR instr(id, :key))"
    elif key:
        query += " AND instr(subject_key, :key) = 1"
    query += " ORDER BY started DESC, id DESC"
    for rank in list(Rank)[after.rank if after else 0 :]:
        top = min((high, ""), after[1:]) if after and after.rank == rank else (high, "")
        values = {"low": low, "high": top[0], "id": top[1], "key": key}
        ranges = [
            db.execute(query, {**values, "kind": kind.code, "box": box_id})
            for kind in kinds
            if kind.rank == rank
            for box_id in wanted.box_ids or (None,)
        ]
        try:
            yield from (Cursor(rank, *place) for place in heapq.merge(*ranges, reverse=True))
        finally:
            for one in ranges:
                one.close()


def _span(wanted: Filter) -> tuple[int, int]:
    since, before = wanted.since_unix_s, wanted.before_unix_s
    return -(2**62) if since is None else since, 2**62 if before is None else before
