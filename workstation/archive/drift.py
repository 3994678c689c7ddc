"""Whether a box has begun to do worse than it used to.

A box is compared with its own past, because a clinic that sees rescreens always refers more than a ward does.
Only first tries count: one restless baby who is tried six times says nothing about the box.
"""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from device.recording.results import Outcome
from workstation.archive.rows import Kind
from workstation.archive.tallies import OUTCOMES, Total

WINDOWS = (40, 120)
"""The short one catches a sudden fault soon, and the long one a mild fault in the end."""
SHORTEST_PAST = 40
CHANCE = 0.0005
"""For each comparison. The page is looked at every day, so a steady box gets many chances to be flagged."""
WORSE_BY = 1.5


class Try(NamedTuple):
    outcome: Outcome
    seconds: float


def latest_tries(db: sqlite3.Connection, box_ids: Sequence[str], simulated: bool) -> list[Try]:
    """Newest first."""
    kinds = {code: kind.outcome for code, kind in Kind.every().items() if kind.simulated == simulated}
    query = (
        "SELECT started, kind, seconds FROM recordings INDEXED BY first_tries "
        "WHERE box_id = ? AND kind & 4 = ? AND coalesce(attempt, 1) = 1 AND NOT voided AND NOT control "
        "AND kind IN (SELECT value FROM json_each(?)) ORDER BY started DESC LIMIT ?"
    )
    codes = json.dumps([code for code, outcome in kinds.items() if outcome in OUTCOMES])
    found = [row for box in box_ids for row in db.execute(query, [box, 4 * simulated, codes, WINDOWS[-1]])]
    return [Try(kinds[code], seconds) for _, code, seconds in sorted(found, reverse=True)[: WINDOWS[-1]]]


def find_drift(latest: Sequence[Try], ever: Total) -> list[str]:
    """A sentence for each figure that has grown worse. `ever` includes the `latest` tries."""
    found: dict[str, str] = {}
    for n in WINDOWS:
        if ever.screenings >= n + SHORTEST_PAST:
            recent = Total()
            for one in latest[:n]:
                recent.add(*one)
            for figure, now, before in _worse(recent, ever - recent):
                found.setdefault(figure, f"{figure} is {now} in its last {n} first tries, up from {before}.")
    return list(found.values())


def _worse(recent: Total, past: Total) -> Iterator[tuple[str, str, str]]:
    for figure, outcome, n_recent, n_past in (
        ("The refer rate", Outcome.REFER, recent.verdicts, past.verdicts),
        ("The incomplete rate", Outcome.INCOMPLETE, recent.screenings, past.screenings),
    ):
        if _is_more(recent.count(outcome), n_recent, past.count(outcome), n_past):
            now, before = 100 * recent.count(outcome) / n_recent, 100 * past.count(outcome) / n_past
            yield figure, f"{now:.0f}\u00a0%", f"{before:.0f}\u00a0%"
    now_s, usual_s = recent.median_seconds, past.median_seconds
    if (
        now_s
        and usual_s
        and _is_more(recent.longer_than(usual_s), recent.verdicts, past.longer_than(usual_s), past.verdicts)
    ):
        yield "The test time", f"{now_s:.0f}\u00a0s", f"{usual_s:.0f}\u00a0s"


def _is_more(hits: int, n: int, past_hits: int, past_n: int) -> bool:
    """By enough to matter, and beyond chance by Fisher's exact test."""
    if not (hits > 2 and past_n and hits / n >= WORSE_BY * past_hits / past_n):
        return False
    from scipy.stats import hypergeom  # slow to import, and most commands never need it

    return bool(hypergeom.sf(hits - 1, n + past_n, hits + past_hits, n) < CHANCE)
