"""Install, lock, time, cut the power of and upgrade a box on the emulated arm64 board.

    python -m bench.arm [STAGE ...]

With no stage it goes on from where it last stopped. A stage that is named is done afresh, and so are those
that use its card when their turn comes. `python -m bench.arm all` starts again.
"""

import argparse
import json
import shutil
import time

from bench.arm import cuts, installing, upgrade
from tests.support.arm.host import CACHE, PROJECT, Failure, emptied, run, say, sole_run

HOME = CACHE / "bench"
STAGES = {
    "install": (installing.install, None),
    "locked": (installing.commission, "install"),
    "upgrade": (upgrade.upgrade, None),
    "cuts": (cuts.cut_repeatedly, "locked"),
}
"""Each with the stage whose card it starts from. It is given its own folder, and returns its figures."""


def forget(name):
    shutil.rmtree(HOME / name, ignore_errors=True)
    for later, (_, before) in STAGES.items():
        if before == name:
            forget(later)


def finished(name):
    return HOME / name / "figures.json"


def perform(name):
    stage, before = STAGES[name]
    if before and not finished(before).exists():
        raise Failure(f"the stage {name} needs the stage {before} first")
    say(f"stage {name}")
    emptied(CACHE / "work")
    (HOME / name).mkdir(parents=True, exist_ok=True)
    began_s, commit = time.monotonic(), run("git", "describe", "--always", "--dirty", cwd=PROJECT).strip()
    figures = stage(HOME / name, *([HOME / before] if before else []))
    minutes = round((time.monotonic() - began_s) / 60, 1)
    finished(name).write_text(json.dumps({**figures, "minutes": minutes, "commit": commit}))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("stages", nargs="*", metavar="STAGE", help=f"{', '.join(STAGES)} or all")
    named = parser.parse_args().stages
    if unknown := set(named) - {*STAGES, "all"}:
        parser.error(f"no stage {unknown.pop()!r}: choose from {', '.join(STAGES)}")
    with sole_run():
        chosen = [name for name in STAGES if name in named or "all" in named]
        for name in chosen:
            forget(name)
        for name in chosen or STAGES:
            if not finished(name).exists():
                perform(name)
        for name in STAGES:
            print(f"{name}: {finished(name).read_text() if finished(name).exists() else 'not done'}")


if __name__ == "__main__":
    main()
