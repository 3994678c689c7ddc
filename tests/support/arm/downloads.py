"""Debian's arm64 packages and the pinned wheels, from wherever this machine's apt and pip get theirs."""

import os
import sys
from functools import cache

from packaging.requirements import Requirement

from deploy.check import GLIBC_MINOR
from tests.support.arm.host import CACHE, Failure, cached, digest, run, write

BASE = (
    *("?essential", "apt", "mawk", "systemd", "systemd-sysv", "udev", "dbus", "kmod", "dmsetup", "procps"),
    *("e2fsprogs", "dosfstools", "initramfs-tools", "zstd", "busybox", "linux-image-arm64"),
    *("python3", "usr-is-merged", "ca-certificates", "alsa-utils"),
)
"""What Raspberry Pi OS Lite has too, and the box or the rig uses."""
HOST_PYTHON = "/usr/bin/python3"
"""The guest is the same Debian release as this machine, so this Python writes byte code for it."""


@cache
def python_version():
    version = run(HOST_PYTHON, "-c", "import sys; print(*sys.version_info[:2], sep='.')").strip()
    if version not in GLIBC_MINOR:
        raise Failure(f"this needs Debian 12 or 13, whose Python is 3.11 or 3.13, not {version}")
    return version


def debs(wanted):
    """The packages of the base system, and those that installing `wanted` adds to it."""

    def fetch(folder):
        apt, archives = _private_apt()
        run(*apt, "update")
        for part, names in (("base", BASE), ("added", (*BASE, *wanted))):
            run(*apt, "install", "--download-only", *names)
            # With an empty folder for its archives, apt names every file that it would need.
            needed = run(*apt, "-o", f"Dir::Cache::archives={folder}", "install", "--print-uris", *names)
            (folder / part).mkdir()
            for name in (line.split()[1] for line in needed.splitlines() if line.startswith("'")):
                if not (folder / "base" / name).exists():
                    os.link(archives / name, folder / part / name)

    folder = cached("debs", digest(BASE, wanted), fetch)
    return sorted(folder.glob("base/*.deb")), sorted(folder.glob("added/*.deb"))


def _private_apt():
    """This machine's sources and keys, with a state of its own in which nothing is installed."""
    home = CACHE / "apt"
    for folder in ("state/lists/partial", "archives/partial"):
        (home / folder).mkdir(parents=True, exist_ok=True)
    write(home / "state/status", "")
    write(
        home / "apt.conf",
        "#clear APT::Architectures;\n"
        "#clear APT::Update::Post-Invoke;\n#clear APT::Update::Post-Invoke-Success;\n"
        'APT::Architecture "arm64"; APT::Architectures { "arm64"; }; APT::Install-Recommends "false";\n'
        f'Dir::State "{home}/state"; Dir::State::status "{home}/state/status"; Dir::Cache "{home}";\n'
        'APT::Sandbox::User "root";\n',
    )
    return ("apt-get", "--config-file", home / "apt.conf", "-qq"), home / "archives"


def wheels(source):
    """The aarch64 wheels that this copy of the project pins."""
    python, folder = python_version(), CACHE / "wheels"
    lines = (source / "deploy/requirements.txt").read_text().splitlines()
    pins = [Requirement(line) for line in lines if line and not line.startswith("#")]
    pins = [pin for pin in pins if not pin.marker or pin.marker.evaluate({"python_version": python})]

    def find(pin):
        start = f"{pin.name.replace('-', '_').replace('.', '_')}-{str(pin.specifier).removeprefix('==')}-"
        return next((path for path in folder.glob("*.whl") if path.name.lower().startswith(start)), None)

    if missing := [f"{pin.name}{pin.specifier}" for pin in pins if not find(pin)]:
        tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, GLIBC_MINOR[python] + 1))]
        run(
            *(sys.executable, "-m", "pip", "download", "--dest", folder, "--no-deps", "--only-binary=:all:"),
            *(f"--python-version={python}", *(f"--platform={tag}_aarch64" for tag in tags), *missing),
        )
    return [find(pin) for pin in pins]
