"""Cut the power of the locked box again and again, and after each boot look for every result it announced."""

import itertools
import json
import random
import re
import time

from deploy.boot import DATA, DATA_LABEL
from tests.support.arm.box import QUIET_BABY, Box, fields
from tests.support.arm.card import Card
from tests.support.arm.host import expect, say

N_CUTS = 20
# A cut comes after a line in the journal, at a random time within so many seconds.
AT_WORK = (("result ", 0.0), ("screening ", 3.0), ("phase storing", 0.02), ("result ", 0.0), ("result ", 3.0))
IN_A_BOOT = (("Starting systemd-fsck@.*data", 2.0), ("", 25.0))
"""While the data partition is mended after a cut at work, and before that. These are the host's seconds."""


def moments():
    """Each cut at work is followed by two in boots. A whole boot takes the host minutes."""
    rounds = ((moment, *IN_A_BOOT) for moment in itertools.cycle(AT_WORK))
    return list(itertools.islice(itertools.chain.from_iterable(rounds), N_CUTS))


def cut_repeatedly(folder, locked):
    """Progress is kept after each cut, so a bench that was stopped goes on with the next."""
    progress, card = folder / "progress.json", Card(folder / "card")
    if not progress.exists():
        Card(locked / "card").copy(card.folder)
        progress.write_text(json.dumps({"cuts": 0, "announced": {}, "ready_s": [], "system": _written(card)}))
    so_far = json.loads(progress.read_text())
    for n, (line, within_s) in list(enumerate(moments()))[so_far["cuts"] :]:
        delay_s = random.Random(n).uniform(0, within_s)
        with Box(card, f"cut-{n + 1}") as box:
            if (line, within_s) in IN_A_BOOT:
                box.log.wait(line)
                time.sleep(delay_s)
            else:
                _boot(box, so_far)
                box.begin_screening(f"C{n}")
                if line != "screening ":
                    box.event(line)
                box.amplifier.sleep(delay_s)
        so_far["announced"] |= _announced(box)
        so_far["cuts"] += 1
        progress.write_text(json.dumps(so_far))
        say(f"cut {n + 1}: {delay_s:.2f} s after {line.strip() or 'power-on'}")
    with Box(card, "cut-last") as box:
        listed = _boot(box, so_far)
        report = json.loads(box.shell(f"wavefive verify {DATA} --json"))
        checked = re.search(rf"systemd-fsck\[\d+\]: {DATA_LABEL}: ", box.log.whole())
    expect(checked, "the data partition is checked at boot")
    expect(
        not (report["damage"] or report["unfinished"]), "nothing on the card is damaged or unfinished", report
    )
    expect(_written(card) == so_far["system"], "the root and boot partitions were never written")
    since_the_first_boot = list(listed.items())[1:]  # the stage before made one recording
    unannounced = [ears for name, ears in since_the_first_boot if name not in so_far["announced"]]
    return {
        "cuts": so_far["cuts"],
        "boots_to_ready": len(so_far["ready_s"]),
        "announced_and_kept": len(so_far["announced"]),
        "recovered_as_incomplete": unannounced.count(["INCOMPLETE", "INCOMPLETE"]),
        "stored_but_not_announced": sum("INCOMPLETE" not in ears for ears in unannounced),
        "longest_boot_to_ready_s": max(so_far["ready_s"]),
    }


def results(text):
    """Each recording's two outcomes, from what the console printed."""
    found = re.findall(r"(\d{6}-[0-9a-f]{12}).*\n(?:  (?!left).*\n)*  left +(\w+).*\n  right +(\w+) ", text)
    return {name: outcomes for name, *outcomes in found}


def _boot(box, so_far):
    box.start(QUIET_BABY, seed=so_far["cuts"])
    ready = box.event("phase ready")
    so_far["ready_s"].append(ready["time_s"])
    listed = results(box.console("results 200"))
    lost = [name for name, outcomes in so_far["announced"].items() if listed.get(name) != outcomes]
    n_announced = len(so_far["announced"])
    expect(not lost, f"ready after {ready['time_s']:.0f} s, with all {n_announced} announced results", lost)
    return listed


def _announced(box):
    """On the serial cable or in the journal, up to the last byte that left the board."""
    events = map(fields, re.findall(r"wavefive\[\d+\]: result (.*)\n", box.log.whole()))
    on_the_cable = results("".join(box.uart.whole().partition("\nResult ")[1:]))
    return on_the_cable | {event["id"]: [event["left"], event["right"]] for event in events}


def _written(card):
    return [(card.folder / name).stat().st_mtime_ns for name in ("root.img", "boot.img")]
