"""Install wavefive as a user would, into clean environments outside the checkout, and run it there.

    python -m bench.install [--route wheel|git]

Both routes take the last commit, so uncommitted changes are not checked. It needs a package index.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
ROUTES = ("wheel", "git")


def run(folder: Path, *command: object, status: int = 0) -> subprocess.CompletedProcess[str]:
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "NUMBA"))}
    done = subprocess.run(
        list(map(str, command)), cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode != status or "Traceback" in done.stderr:
        sys.exit(f"FAILED with status {done.returncode}: {' '.join(done.args)}\n{done.stdout}{done.stderr}")
    return done


def expect(holds: bool, claim: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}")
    print(f"  ok  {claim}", flush=True)


def address(route: str, folder: Path) -> str:
    if route == "git":
        # Older pips refuse `name @ url` unless the URL names a host.
        return ROOT.as_uri().replace("file://", "git+file://localhost")
    run(folder, "git", "clone", "--quiet", ROOT, "source")
    run(
        folder, sys.executable, "-m", "build", "--outdir", "dist", "source"
    )  # the wheel is built from the sdist
    return next(folder.glob("dist/*.whl")).as_uri()


def check(route: str, folder: Path) -> None:
    print(f"From {route}:", flush=True)
    url = address(route, folder)
    run(folder, sys.executable, "-m", "venv", "env")
    python, box, lab = (folder / "env" / "bin" / name for name in ("python", "wavefive", "wavefive-lab"))
    install = (python, "-m", "pip", "install", "--quiet", "--no-compile")

    run(folder, *install, f"wavefive @ {url}")
    place = run(folder, python, "-c", "import wavefive; print(wavefive.__file__)").stdout
    expect(place.startswith(str(folder / "env")), "the package is imported from the new environment")
    screening = json.loads(run(folder, box, "screen", "--fast", "--seed", 1, "--json").stdout)
    expect(
        {ear["outcome"] for ear in screening["ears"].values()} == {"PASS"},
        "wavefive screen --fast passes both ears",
    )
    run(folder, lab, "export", screening["recording"], "-o", "screening.bdf")
    analyze = (lab, "analyze", "screening.bdf", "--ear", "left", "--json")
    expect(
        "wavefive[lab]" in run(folder, *analyze, status=1).stderr,
        "without the extra, the message names wavefive[lab]",
    )

    run(folder, *install, f"wavefive[lab] @ {url}")
    sweeps = json.loads(run(folder, *analyze).stdout)["sweeps"]
    expect(
        sweeps == screening["ears"]["left"]["sweeps"],
        "with it, analyze finds every sweep of the exported BDF",
    )
    wave_uv = np.exp(-(((np.arange(240) / 16 - 8) / 0.6) ** 2))
    np.save(folder / "sweeps.npy", wave_uv + np.random.default_rng(0).normal(0, 2, (1000, 240)))
    answer = run(
        folder, lab, "analyze", "sweeps.npy", "--rate", 16_000, "--plot", "plot.png", "--json"
    ).stdout
    expect(json.loads(answer)["response"] == "present", "analyze finds a planted response, and draws it")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--route", choices=ROUTES, help="only this one")
    route = parser.parse_args().route
    for one in [route] if route else ROUTES:
        with tempfile.TemporaryDirectory() as folder:
            check(one, Path(folder).resolve())


if __name__ == "__main__":
    main()
