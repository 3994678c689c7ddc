"""The archive's ledger of what was sent, as pages and `erase` need it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from device.common.locks import locked
from wavefive_base.errors import OperationError
from workstation.archive.layout import Archive
from workstation.export.ledger import Ledger, State, decode_entry, open_ledgers

STALE_S = 86_400
MOST_NAMED = 20


@dataclass(frozen=True)
class Sending:
    summary: str
    warnings: list[str]
    unsent: list[tuple[str, str]] = field(default_factory=list)
    """The first few recordings that wait for a person, each with the reason."""


def ledger_path(archive: Archive) -> Path:
    return archive.root / "hospital" / "ledger.sqlite"


def sending_state(archive: Archive) -> Sending | None:
    """As the last run of `send` left it. None if there has been none."""
    if not ledger_path(archive).exists():
        return None
    lines, warnings, unsent = [], [], []
    try:
        with open_ledgers(ledger_path(archive)) as db:
            for (name,) in db.execute("SELECT name FROM receivers").fetchall():
                ledger = Ledger(db, name)
                receiver = ledger.receiver()
                lines.append(f"Sending to {name} last ran {_when(receiver.unix_s)}.")
                counts = {one: ledger.count(one) for one in (State.WAITING, State.REFUSED, State.WITHHELD)}
                troubles = [f"{count} {state}" for state, count in counts.items() if count]
                troubles += [receiver.problem] if receiver.problem else []
                troubles += ["no run for over a day"] if time.time() - receiver.unix_s > STALE_S else []
                warnings += [f"Results for {name}: {', '.join(troubles)}."] if troubles else []
                for state in (State.REFUSED, State.WITHHELD):
                    found = ledger.entries(state, most=MOST_NAMED).items()
                    unsent += [(recording_id, f"{state}: {one.remark}") for recording_id, one in found]
    except OperationError as error:
        return Sending("The state of sending is unknown.", [str(error)])
    return Sending(" ".join(lines), warnings, unsent) if lines else None


def screening_state(archive: Archive, recording_id: str) -> list[str]:
    """A line for each receiver that `send` has considered it for."""
    if not ledger_path(archive).exists():
        return []
    try:
        with open_ledgers(ledger_path(archive)) as db:
            query = "SELECT receiver, state, body FROM entries WHERE recording = ?"
            found = [(*row[:2], decode_entry(row[2])) for row in db.execute(query, [recording_id])]
    except OperationError as error:
        return [str(error)]
    return [
        f"{name}: {state}" + (f", {_when(entry.unix_s)} ({entry.remark})" if entry.remark else "")
        for name, state, entry in found
    ]


def forget(archive: Archive, recording_ids: set[str], is_erased: Callable[[str], bool]) -> None:
    """Call it once the recordings are gone. It waits for a run of `send` to end."""
    path = ledger_path(archive)
    if not path.exists():
        return
    with locked(path.parent), open_ledgers(path) as db:
        db.executemany("DELETE FROM entries WHERE recording = ?", [(one,) for one in recording_ids])
        for recording_id, name, state, body in db.execute("SELECT * FROM entries").fetchall():
            entry = decode_entry(body)
            if any(map(is_erased, entry.held)):  # a screening that has since been given to another baby
                entry.held = {one: digest for one, digest in entry.held.items() if not is_erased(one)}
                Ledger(db, name).put(recording_id, State(state), entry)
        db.commit()
        db.execute("VACUUM")


def _when(unix_s: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(unix_s))
