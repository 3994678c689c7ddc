"""What has changed in the index since a reader last looked."""

import sqlite3
from dataclasses import dataclass


@dataclass(frozen=True)
class Changes:
    recordings: set[str]
    """Added, altered or removed."""
    babies: set[str]
    """Those whose screenings or records changed, including one that a screening was moved away from."""
    cursor: str
    """Keep it once these are dealt with, and give it next time."""
    everything: bool
    """The cursor was empty, or the index was rebuilt or restored since. The sets hold all that there is now,
    and say nothing of what is gone."""


def read_changes(db: sqlite3.Connection, cursor: str) -> Changes:
    """Each entry has a random token, so a cursor never fits an index with another history."""
    last, token = db.execute("SELECT n, token FROM journal ORDER BY n DESC LIMIT 1").fetchone()
    seen, _, seen_token = cursor.partition("/")
    fits = db.execute("SELECT 1 FROM journal WHERE n = ? AND token = ?", [seen, seen_token]).fetchone()
    if fits:
        found = db.execute("SELECT recording, baby FROM journal WHERE n > ? AND n <= ?", [seen, last])
    else:
        found = db.execute("SELECT id, baby FROM recordings")
    pairs = found.fetchall()
    recordings, babies = ({pair[i] for pair in pairs if pair[i]} for i in (0, 1))
    return Changes(recordings, babies, f"{last}/{token}", everything=not fits)


def note_change(db: sqlite3.Connection, baby: str) -> None:
    """For a change that is not in a recording's row. Those enter the journal by themselves."""
    db.execute("INSERT INTO journal (baby) VALUES (?)", [baby])
