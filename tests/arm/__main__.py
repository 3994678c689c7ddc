"""`make test-arm`: stage the box on arm64, replay the golden recordings there, boot it and work it."""

import shutil

from tests.arm import checks, staging
from tests.arm.box import Box
from tests.arm.card import Card
from tests.arm.host import CACHE, PROJECT, emptied, expect, say, sole_run
from tests.golden import replays


def main():
    with sole_run():
        work = emptied(CACHE / "work")
        say("staging the box")
        staging.installed(work / "root")
        staging.compile_kernels(work / "root")
        card = Card.write(work / "card", work / "root")

        say("booting")
        with Box(card, "first-day") as box:
            checks.first_day(box, work / "archive")

        say("replaying the golden recordings on arm64")
        summary = staging.arm_python(work / "root", PROJECT / "tests/golden/replays.py").strip()
        expect(summary == f"{len(replays.RECORDINGS)} recordings, 0 differences", f"on arm64: {summary}")
        shutil.rmtree(work)
        say("All passed.")


if __name__ == "__main__":
    main()
