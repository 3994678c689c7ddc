"""An archive of many babies, with births, results from the boxes' logs, and follow-up."""

import itertools
import random
import time
from datetime import date, timedelta

from device.common.sealed import seal
from tests.support.babies import log_line
from workstation.archive.identity import baby_id
from workstation.archive.layout import Archive
from workstation.archive.summaries import Summary
from workstation.programme.records import Appointment, Details, Diagnosis, Entry, Hearing, Record, Risk

N_BOXES, SCREENERS_A_BOX, DAYS = 50, 2, 730
PLANTS = ("Alder", "Birch", "Cedar", "Fern", "Hazel", "Larch", "Maple", "Rowan")


def populate(archive: Archive, n: int, seed: int = 0) -> list[str]:
    """Over the last two years. 2 % are never screened, and 5 % are referred at first. Gives identifiers."""
    dice, now = random.Random(seed), time.time()
    sequences = [itertools.count(1) for _ in range(N_BOXES)]
    identifiers = [f"NHS-{number:010d}" for number in dice.sample(range(10**10), n)]
    summaries, babies = archive.root / "summaries", archive.root / "babies"
    for folder in (summaries, babies):
        folder.mkdir(exist_ok=True)
    for place, identifier in enumerate(identifiers):
        born_unix_s, box, seen = now - 86_400 * (1 + DAYS * (1 - place / n)), dice.randrange(N_BOXES), []
        story = dice.choices(("", "PP", "IP PP", "RP PP", "RP", "RR RR"), (2, 88, 5, 3, 1, 1))[0].split()
        for attempt, ears in enumerate(story, 1):
            line = log_line(
                next(sequences[box]),
                identifier,
                ears,
                born_unix_s + 30_000 * attempt,
                box=f"{box:012x}",
                seconds=round(dice.lognormvariate(3, 0.6), 1),
                attempt=attempt,
                screener=f"S-{box}-{dice.randrange(SCREENERS_A_BOX)}",
            )
            (summaries / f"{line['id']}.json").write_bytes(seal(Summary(1, line)))
            seen.append(line["id"])
        born, risks = date.fromtimestamp(born_unix_s), (Risk.FAMILY_HISTORY,) * (dice.random() < 0.02)
        entries = [Entry("bench", born_unix_s, Details(f"Baby {dice.choice(PLANTS)}", born, risks=risks))]
        if story[-1:] == ["RR"]:
            day, found = born + timedelta(dice.randrange(20, 120)), dice.choice(list(Hearing))
            event = Diagnosis(day, found, found) if day < date.today() else Appointment(day, "diagnosis")
            entries.append(Entry("bench", now, event, seen=tuple(seen)))
        record = Record(1, identifier, False, entries)
        (babies / f"{baby_id(archive, identifier)}.json").write_bytes(seal(record))
    return identifiers
