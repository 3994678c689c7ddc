"""Check the deployment without a Pi: `python -m deploy.check`. Resolving the pins needs the package index."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterable
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

from deploy.configure import SOURCE, UNITS, configure
from deploy.live import VENV
from deploy.tree import Tree

MAX_EXPOSURE = 3.0
SERVICES = ("wavefive.service", "wavefive-upload.service")
GLIBC_MINOR = {"3.11": 36, "3.13": 41}
"""Of Raspberry Pi OS Bookworm and Trixie, by the Python that each ships."""


def stage(root: Path) -> None:
    """The installed files, with this machine's own systemd units and a stand-in for the command."""
    tree = Tree(root)
    configure(tree)
    tree.write(f"{VENV}/bin/wavefive", "#!/bin/sh\n", 0o755)
    tree.write("/sbin/modprobe", "#!/bin/sh\n", 0o755)
    shutil.copytree("/lib/systemd/system", tree.path("/usr/lib/systemd/system"), symlinks=True)


def verify(root: Path) -> str:
    """Whatever `systemd-analyze verify` objects to. It exits with 0 on mere warnings, so its words count."""
    units = [root / UNITS.lstrip("/") / unit.name for unit in (SOURCE / "systemd").iterdir()]
    done = _analyze("verify", f"--root={root}", "--man=no", *units)
    return done.stdout + done.stderr or ("failed" if done.returncode else "")


def exposure(unit: Path) -> float:
    done = _analyze("security", "--offline=true", unit)
    if not (found := re.search(r"Overall exposure level for \S+: (\d+\.\d)", done.stdout)):
        raise RuntimeError(f"systemd-analyze security gave no figure: {done.stderr}")
    return float(found[1])


def _analyze(*arguments: str | Path) -> subprocess.CompletedProcess[str]:
    environment = {**os.environ, "SYSTEMD_COLORS": "0", "LC_ALL": "C"}
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True, env=environment)


def for_the_pi(requirements: Iterable[str], python: str) -> list[Requirement]:
    pi = {"python_version": python, "python_full_version": f"{python}.2", "platform_machine": "aarch64"}
    parsed = map(Requirement, requirements)
    return [each for each in parsed if not each.marker or each.marker.evaluate({**pi, "extra": ""})]


def pins(python: str) -> dict[str, str]:
    lines = (SOURCE / "deploy" / "requirements.txt").read_text().splitlines()
    wanted = for_the_pi((line for line in lines if line and not line.startswith("#")), python)
    return {canonicalize_name(each.name): str(each.specifier).removeprefix("==") for each in wanted}


def box_requirements() -> list[str]:
    project = tomllib.loads((SOURCE / "pyproject.toml").read_text())["project"]
    return [*project["dependencies"], *project["optional-dependencies"]["box"]]


def unmet(requirements: Iterable[str], python: str) -> list[str]:
    pinned = pins(python)
    return [
        str(each)
        for each in for_the_pi(requirements, python)
        if not ((version := pinned.get(canonicalize_name(each.name))) and version in each.specifier)
    ]


def resolve(python: str) -> list[str]:
    """What keeps the pins from being a whole set of aarch64 wheels for this Python."""
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, GLIBC_MINOR[python] + 1))]
    with tempfile.TemporaryDirectory() as scratch:
        # pip judges markers and Requires-Python by the Python it runs on, so both are judged here instead.
        command = [
            sys.executable,
            "-m",
            "pip",
            "install",
            "-qq",
            "--dry-run",
            "--ignore-installed",
            "--no-deps",
        ]
        command += ["--only-binary=:all:", f"--python-version={python}", f"--target={scratch}", "--report=-"]
        command += ["--ignore-requires-python", *(f"--platform={tag}_aarch64" for tag in tags)]
        command += [f"{name}=={version}" for name, version in pins(python).items()]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        return [done.stderr.strip()]
    wheels = [wheel["metadata"] for wheel in json.loads(done.stdout)["install"]]
    needs = [need for wheel in wheels for need in wheel.get("requires_dist", [])]
    return [f"no pin for {need}" for need in unmet(needs + box_requirements(), python)] + [
        f"{wheel['name']} needs Python {wheel['requires_python']}"
        for wheel in wheels
        if f"{python}.2" not in SpecifierSet(wheel.get("requires_python", ""))
    ]


def main() -> int:
    with tempfile.TemporaryDirectory() as root:
        stage(Path(root))
        objections = verify(Path(root))
    print(f"systemd-analyze verify: {objections or 'clean'}")
    failed = bool(objections)
    for service in SERVICES:
        figure = exposure(SOURCE / "systemd" / service)
        print(f"{service}: exposure {figure} (at most {MAX_EXPOSURE})")
        failed |= figure > MAX_EXPOSURE
    for python in GLIBC_MINOR:
        problems = resolve(python)
        print(f"aarch64, Python {python}: {'; '.join(problems) or f'all {len(pins(python))} pins resolve'}")
        failed |= bool(problems)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
