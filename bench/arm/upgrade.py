"""Upgrade a box that runs the first release, with the real installer, and see that the site loses nothing."""

import json
import sys

from bench.arm.cuts import results
from bench.arm.installing import give_kernels, run_installer
from deploy.boot import DATA
from deploy.configure import SETTINGS
from device.common.version import VERSION
from tests.support.arm import staging
from tests.support.arm.box import PIN, QUIET_BABY, Box
from tests.support.arm.card import Card
from tests.support.arm.host import CACHE, PROJECT, cached, digest, expect, run

RELEASE = "644b440"
_SITE = """
import datetime, pathlib, sys, msgspec
from device.calibrating.stored import StoredCalibration, save_calibration
from device.calibration import simulated_calibration
from hal.sources import simulated_world

measured = simulated_calibration(simulated_world("sim:normal", 1).earphones)
measured = msgspec.structs.replace(measured, date=str(datetime.date.today()))
source = "hackeeg:/dev/wavefive-amplifier?rate=8000&sound=Loopback"
stored = StoredCalibration(simulated=False, source=source, signal="tone", calibration=measured)
save_calibration(pathlib.Path(sys.argv[1]), stored)
"""
"""Run by the release, which cannot calibrate through the stock firmware."""
_CHECKSUMS = (
    f"cd {DATA} && find {SETTINGS} recordings calibration.json pin.json -type f | sort | xargs sha256sum"
)


def upgrade(folder):
    release, root = cached("release", digest(RELEASE, _SITE), _use_the_release), CACHE / "work/root"
    staging.installed(root, release / "source")
    give_kernels(root)
    run("sed", "-i", r"s/?rate=8000/&\&sound=Loopback/", root / SETTINGS.lstrip("/"))
    card = Card.write(folder / "card", root, release / "data")
    with Box(card, "upgrade", counted=False) as box:
        box.start()
        box.event("fault ")  # it has no amplifier
        box.shell(f"printf '%s\\n' 'pin' {PIN} {PIN} 'set attempts 3' {PIN} | wavefive console")
        listed, checksums = results(box.console("results")), box.shell(_CHECKSUMS)
        expect(len(listed) == 2, f"release {RELEASE} runs, and lists its two results", listed)
        run_installer(box)
        box.shut_down()
    with Box(card, "upgraded") as box:
        box.start(f"{QUIET_BABY}&loopback=summed")
        version = box.event("started ")["version"]
        box.event("phase ready")
        expect(version == VERSION, f"release {version} becomes ready on the old wiring and calibration")
        expect(
            box.shell(_CHECKSUMS) == checksums, "settings, calibration, PIN and recordings are as they were"
        )
        expect(results(box.console("results")) == listed, "the old results are listed")
        settings = box.console("settings")
        expect("attempts 3 " in " ".join(settings.split()), "a limit set at the console holds", settings)
        box.begin_screening("U1")
        result = box.event("result ")
        expect((result["left"], result["right"]) == ("PASS", "PASS"), "a baby passes", result["line"])
        report = json.loads(box.shell(f"wavefive verify {DATA} --json"))
        expect((report["recordings"], report["damage"]) == (3, []), "old and new recordings verify", report)
    return {"from": RELEASE, "to": version, "files_kept": len(checksums.splitlines())}


def _use_the_release(folder):
    """Its source, and a data directory that it filled on this machine."""
    source, data = folder / "source", folder / "data"
    source.mkdir()
    run("git", "archive", "--output", folder / "source.tar", RELEASE, cwd=PROJECT)
    run("tar", "-x", "-f", folder / "source.tar", "-C", source)
    python = (sys.executable, "-E")
    for options in ("", "&right=deaf"):
        baby = f"{QUIET_BABY}{options}"
        run(
            *python,
            "-m",
            "device.cli",
            "screen",
            "--source",
            baby,
            "--fast",
            "--seed=1",
            "--data",
            data,
            cwd=source,
        )
    run(*python, "-c", _SITE, data, cwd=source)
