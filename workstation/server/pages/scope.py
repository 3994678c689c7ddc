"""Whether a page is about real babies or simulated ones. None shows both."""

import sqlite3
from dataclasses import dataclass
from typing import Annotated, Literal
from urllib.parse import urlencode

from fastapi import Query

from workstation.archive.worklist import count_kinds
from workstation.programme.lists import has_babies

Shown = Annotated[Literal["", "real", "simulated"], Query()]


@dataclass(frozen=True)
class Scope:
    simulated: bool
    has_other: bool
    """Whether the archive holds the other kind too."""

    def link(self, path: str, **query: object) -> str:
        query = {"shown": "simulated" if self.simulated and self.has_other else "", **query}
        given = urlencode({name: value for name, value in query.items() if value})
        return f"{path}?{given}" if given else path


def choose_scope(db: sqlite3.Connection, shown: str) -> Scope:
    """Unless asked otherwise, the real ones; but the simulated ones if there is nothing else."""
    held = {kind.simulated for kind in count_kinds(db)} | {
        one for one in (False, True) if has_babies(db, one)
    }
    simulated = shown == "simulated" if shown else held == {True}
    return Scope(simulated, (not simulated) in held)
