"""Each box with its figures. Real and simulated screenings are never counted together."""

import math
import sqlite3
from dataclasses import dataclass
from datetime import UTC, date, datetime, time

from device.recording.results import Outcome
from workstation.archive.boxes import Boxes, LastContact
from workstation.archive.drift import Try, find_drift, latest_tries
from workstation.archive.index import COLUMNS
from workstation.archive.rows import Kind, Row
from workstation.archive.tallies import (
    OUTCOMES,
    Total,
    cause_of,
    first_day_of,
    month_of,
    totals_by_key,
    utc_day,
)


@dataclass(frozen=True)
class KnownBox:
    name: str
    ids: tuple[str, ...]
    standing: str

    def total(self, by_id: dict[str, Total]) -> Total:
        return sum((by_id[box_id] for box_id in self.ids if box_id in by_id), Total())


@dataclass(frozen=True)
class BoxSummary:
    box: KnownBox
    contact: LastContact | None
    calibrated: date | None
    """As of its latest real screening."""
    figures: Total
    left_out: int
    """Simulated screenings among real figures, or the reverse."""


@dataclass(frozen=True)
class Course:
    box: KnownBox
    latest: list[Try]
    drift: list[str]


def known_boxes(db: sqlite3.Connection, boxes: Boxes) -> list[KnownBox]:
    """Those enrolled, and those known only from a card."""
    known = [
        KnownBox(box.name, box.ids, "enrolled" if box.token_sha256 else "revoked") for box in boxes.all()
    ]
    named = {box_id for box in known for box_id in box.ids}
    known += [KnownBox(box_id, (box_id,), "not enrolled") for box_id in box_ids(db) if box_id not in named]
    return sorted(known, key=lambda box: box.name.casefold())


def summarise_boxes(
    db: sqlite3.Connection, boxes: Boxes, since_unix_s: float, simulated: bool = False
) -> tuple[list[BoxSummary], Total]:
    """Each box, and the programme as a whole."""
    totals = _totals_since(db, since_unix_s)
    summaries = [
        BoxSummary(
            box,
            max(filter(None, map(boxes.contact, box.ids)), key=lambda one: one.unix_s, default=None),
            _calibrated(db, box),
            box.total(totals[simulated]),
            box.total(totals[not simulated]).screenings,
        )
        for box in known_boxes(db, boxes)
    ]
    return summaries, sum((summary.figures for summary in summaries), Total())


def courses(db: sqlite3.Connection, boxes: list[KnownBox], simulated: bool) -> list[Course]:
    """How each box that is still in use has been doing lately."""
    ever = totals_by_key(db, simulated, "first tries")
    tries = ((box, latest_tries(db, box.ids, simulated)) for box in boxes if box.standing != "revoked")
    return [Course(box, latest, find_drift(latest, box.total(ever))) for box, latest in tries]


def false_passes(db: sqlite3.Connection, simulated: bool) -> list[Row]:
    """Control runs in which an ear passed, and which nobody has reviewed."""
    query = f"SELECT {COLUMNS} FROM recordings INDEXED BY flagged_controls WHERE control AND kind & 3 = 1"
    rows = (Row(*one) for one in db.execute(query))
    return [row for row in rows if row.passed_in_silence and row.traits.simulated == simulated]


def box_ids(db: sqlite3.Connection) -> list[str]:
    return [box_id for (box_id,) in db.execute("SELECT DISTINCT box_id FROM tally WHERE count > 0") if box_id]


def _totals_since(db: sqlite3.Connection, since_unix_s: float) -> list[dict[str, Total]]:
    """Real, then simulated. Whole months come from the totals, and only the first month's rest from rows."""
    month = month_of(utc_day(since_unix_s)) + 1 if since_unix_s > -math.inf else 0
    totals = [totals_by_key(db, simulated, "box", month) for simulated in (False, True)]
    if month:
        kinds = {code: kind for code, kind in Kind.every().items() if kind.outcome in OUTCOMES}
        query = (
            "SELECT place, box_id, kind, seconds FROM recordings "
            "WHERE started BETWEEN ? AND ? AND NOT voided AND NOT control"
        )
        end_unix_s = datetime.combine(first_day_of(month), time(), UTC).timestamp() - 1
        whole_row = f"SELECT {COLUMNS} FROM recordings WHERE place = ?"
        for place, box_id, code, seconds in db.execute(query, [since_unix_s, end_unix_s]):
            if kind := kinds.get(code):
                is_incomplete = kind.outcome == Outcome.INCOMPLETE
                cause = cause_of(Row(*db.execute(whole_row, [place]).fetchone())) if is_incomplete else ""
                totals[kind.simulated][box_id].add(kind.outcome, seconds, cause)
    return totals


def _calibrated(db: sqlite3.Connection, box: KnownBox) -> date | None:
    query = (
        "SELECT calibrated FROM recordings WHERE box_id = ? AND NOT kind & 4 AND calibrated IS NOT NULL "
        "ORDER BY sequence DESC LIMIT 1"
    )
    found = next(filter(None, (db.execute(query, [box_id]).fetchone() for box_id in box.ids)), ("",))
    try:
        return date.fromisoformat(found[0][:10])
    except ValueError:
        return None
