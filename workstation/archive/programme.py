"""Figures for each box and for the whole programme. Simulated recordings are counted apart, and in none."""

import sqlite3
import statistics
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date

from device.recording.results import Outcome
from workstation.archive.boxes import Boxes, LastContact
from workstation.archive.rows import N_KINDS, Kind


@dataclass
class ProgrammeFigures:
    outcomes: Counter[Outcome] = field(default_factory=Counter)
    seconds: list[float] = field(default_factory=list)
    """Of the screenings that ended in PASS or REFER."""
    simulated: int = 0

    @property
    def screenings(self) -> int:
        return len(self.seconds) + self.outcomes[Outcome.INCOMPLETE]

    @property
    def refer_rate(self) -> float | None:
        """Of the screenings that reached a verdict."""
        return self.outcomes[Outcome.REFER] / len(self.seconds) if self.seconds else None

    @property
    def incomplete_rate(self) -> float | None:
        return self.outcomes[Outcome.INCOMPLETE] / self.screenings if self.screenings else None

    @property
    def median_seconds(self) -> float | None:
        return statistics.median(self.seconds) if self.seconds else None

    def add(self, kind: Kind, seconds: float) -> None:
        if kind.simulated:
            self.simulated += 1
            return
        self.outcomes[kind.outcome] += 1
        if kind.outcome in (Outcome.PASS, Outcome.REFER):
            self.seconds.append(seconds)


@dataclass(frozen=True)
class BoxSummary:
    name: str
    ids: tuple[str, ...]
    standing: str
    contact: LastContact | None
    calibrated: date | None
    """As of its latest real screening."""
    figures: ProgrammeFigures


def summarise_boxes(
    db: sqlite3.Connection, boxes: Boxes, since_unix_s: float
) -> tuple[list[BoxSummary], ProgrammeFigures]:
    """Each box, enrolled or known only from a card, and the programme as a whole."""
    known = [(box.name, box.ids, "enrolled" if box.token_sha256 else "revoked") for box in boxes.all()]
    named = {box_id for _, ids, _ in known for box_id in ids}
    known += [(box_id, (box_id,), "not enrolled") for box_id in box_ids(db) if box_id not in named]
    place = {box_id: i for i, (_, ids, _) in enumerate(known) for box_id in ids}

    kinds = [Kind.of(code) for code in range(N_KINDS)]
    figures: dict[int, ProgrammeFigures] = defaultdict(ProgrammeFigures)
    whole = ProgrammeFigures()
    latest: dict[str, tuple[int, str | None]] = {}
    query = "SELECT box_id, kind, started, sequence, seconds, calibrated FROM recordings"
    for box_id, code, started, sequence, seconds, calibrated in db.execute(query).fetchall():
        if box_id in place and started >= since_unix_s:
            figures[place[box_id]].add(kinds[code], seconds)
            whole.add(kinds[code], seconds)
        if not kinds[code].simulated and sequence > latest.get(box_id, (0, None))[0]:
            latest[box_id] = (sequence, calibrated)

    summaries = []
    for i, (name, ids, standing) in enumerate(known):
        contact = max(filter(None, map(boxes.contact, ids)), key=lambda one: one.unix_s, default=None)
        calibrated = next((latest[box_id][1] for box_id in ids if box_id in latest), None)
        summaries.append(BoxSummary(name, ids, standing, contact, _as_date(calibrated), figures[i]))
    return sorted(summaries, key=lambda summary: summary.name.casefold()), whole


def box_ids(db: sqlite3.Connection) -> list[str]:
    return [box_id for (box_id,) in db.execute("SELECT DISTINCT box_id FROM tally WHERE count > 0")]


def _as_date(text: str | None) -> date | None:
    try:
        return date.fromisoformat((text or "")[:10])
    except ValueError:
        return None
