"""The steps that need the Pi itself: packages, the user, the Python environment, compiled kernels."""

import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from deploy import boot, configure
from deploy.configure import SOURCE
from deploy.tree import InstallError, Tree

VENV = "/opt/wavefive/venv"
CACHE = "/var/cache/wavefive"
PACKAGES = ("python3-venv", "libportaudio2", "alsa-utils", "overlayroot", "setserial", "fonts-dejavu-core")
PYTHONS = ((3, 11), (3, 12), (3, 13))
DISTRIBUTED = ("wavefive", "wavefive_base", "hal", "dsp", "device", "workstation")
_STARTED = ("wavefive.service", "wavefive-upload.timer", "wavefive-upload.path")

Run = Callable[..., int]


def run(*command: str | Path, ok: Collection[int] = (0,)) -> int:
    words = [str(word) for word in command]
    print("+", shlex.join(words), flush=True)
    if (status := subprocess.run(words, check=False).returncode) not in ok:
        raise InstallError(f"{shlex.join(words)} failed with status {status}: mend that, and run this again")
    return status


def require_pi(tree: Tree, machine: str, user_id: int) -> None:
    if "Raspberry Pi" not in (tree.read("/sys/firmware/devicetree/base/model") or ""):
        raise InstallError(
            "this is not a Raspberry Pi: to prepare a card or look at the files, give --root DIR"
        )
    if machine != "aarch64" or sys.maxsize < 2**32 or sys.version_info[:2] not in PYTHONS:
        raise InstallError("the box needs 64-bit Raspberry Pi OS, with Python 3.11 to 3.13")
    if user_id != 0:
        raise InstallError("run this with sudo")


def install(tree: Tree, barcode: str | None, run: Run = run) -> None:
    _require_writable_root(tree)
    if boot.DATA not in _mounted(tree) and not tree.path(f"/dev/disk/by-label/{boot.DATA_LABEL}").exists():
        raise InstallError(
            f"there is no partition labelled {boot.DATA_LABEL}: make one as docs/build.md says"
        )
    run("mount", "-o", "remount,rw", boot.BOOT)
    configure.configure(tree, barcode)
    run("apt-get", "update")
    run("apt-get", "install", "--yes", "--no-install-recommends", *PACKAGES)
    run("systemd-sysusers", "wavefive.conf")
    run("systemd-tmpfiles", "--create", "wavefive.conf")
    run("systemctl", "daemon-reload")
    run("systemctl", "stop", *_STARTED, "wavefive-upload.service")
    make_environment(tree.path(VENV), run)
    fill_cache(tree.path(VENV), tree.path(CACHE), run)
    run("chown", "-R", "wavefive:wavefive", tree.path(CACHE))
    run("udevadm", "control", "--reload")
    run("udevadm", "trigger", "--settle")
    run("systemctl", "start", "--no-block", *_STARTED)
    run("sync")


def lock(tree: Tree, run: Run = run) -> None:
    _require_writable_root(tree)
    if not any(tree.path(CACHE).rglob("*.nbi")):
        raise InstallError(
            "the kernels are not compiled, so every boot would have to: install first, then lock"
        )
    if boot.DATA not in _mounted(tree):
        raise InstallError(f"{boot.DATA} is not mounted: reboot, and see that the service starts, then lock")
    run("mount", "-o", "remount,rw", boot.BOOT)
    _require_overlay_at_boot(tree, run)
    run("alsactl", "store", ok=(0, 19))  # the calibrated volume; 19 is ENODEV, for no sound card
    configure.lock(tree)
    run("sync")


def verify(tree: Tree) -> list[str]:
    """Why this running box is not safe from a power cut. Asking for the overlay at boot can fail silently."""
    mounts, problems = _mounted(tree), []
    if not _is_locked(tree):
        if boot.OVERLAY in (tree.read("/proc/cmdline") or "").split():
            advice = "the overlay was asked for and did not apply; see /run/initramfs/overlayroot.log"
        elif boot.OVERLAY in (tree.read(configure.CMDLINE) or "").split():
            advice = "reboot"
        else:
            advice = "run lock, and reboot"
        problems.append(f"the root is not locked: {advice}")
    elif boot.BOOT in mounts and "ro" not in mounts[boot.BOOT].options:
        problems.append(f"{boot.BOOT} is writable: unlock, reboot, lock and reboot")
    data = mounts.get(boot.DATA)
    if data is None or data.kind in ("overlay", "tmpfs") or "ro" in data.options:
        problems.append(f"{boot.DATA} is not a writable partition of its own, so results would not be kept")
    swaps = [line.split()[0] for line in (tree.read("/proc/swaps") or "").splitlines()[1:]]
    return problems + [f"the box swaps to {name}: turn that off" for name in swaps if "/zram" not in name]


def unlock(tree: Tree, run: Run = run) -> None:
    run("mount", "-o", "remount,rw", boot.BOOT)
    configure.unlock(tree)
    run("sync")


def make_environment(venv: Path, run: Run = run) -> None:
    pip = (venv / "bin" / "python", "-m", "pip", "--disable-pip-version-check", "--no-cache-dir")
    run(sys.executable, "-m", "venv", venv)
    run(*pip, "install", "--no-deps", "--only-binary", ":all:", "-r", SOURCE / "deploy" / "requirements.txt")
    # From a copy: a build in place leaves root's files behind, and packs what an earlier build left.
    with tempfile.TemporaryDirectory() as copy:
        for name in DISTRIBUTED:
            shutil.copytree(SOURCE / name, Path(copy, name), ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("pyproject.toml", "README.md", "LICENSE"):
            shutil.copy(SOURCE / name, copy)
        run(*pip, "install", "--no-deps", "--no-build-isolation", "--force-reinstall", copy)
    run(*pip, "check")


def fill_cache(venv: Path, cache: Path, run: Run = run) -> None:
    """Kernels that have not changed are kept, unless the rehearsal fails: a power cut may have torn one."""
    settings = (f"NUMBA_CACHE_DIR={cache}", "OPENBLAS_NUM_THREADS=1")
    rehearsal = ("env", *settings, venv / "bin" / "python", "-I", SOURCE / "deploy" / "rehearsal.py")
    if not any(cache.rglob("*.nbi")) or run(*rehearsal, ok=range(-64, 256)):
        shutil.rmtree(cache, ignore_errors=True)
        cache.mkdir(parents=True)
        run(*rehearsal)


def _require_overlay_at_boot(tree: Tree, run: Run) -> None:
    """The firmware loads an initramfs from the boot partition, and only a script in that locks the root."""

    def can_lock() -> bool:
        search = 'lsinitramfs "$0" | grep -q init-bottom/overlayroot'
        images = sorted(tree.path(boot.BOOT).glob("initramfs*"))
        return bool(images) and all(run("sh", "-c", search, image, ok=(0, 1)) == 0 for image in images)

    if not can_lock():
        run("update-initramfs", "-u", "-k", "all")
        if not can_lock():
            raise InstallError(
                f"{boot.BOOT} has no initramfs, or one without overlayroot, so the root would stay writable: "
                "reinstall the packages raspi-firmware and overlayroot, then lock"
            )


class _Mount(NamedTuple):
    kind: str
    options: list[str]


def _mounted(tree: Tree) -> dict[str, _Mount]:
    rows = [line.split() for line in (tree.read("/proc/mounts") or "").splitlines()]
    return {place: _Mount(kind, options.split(",")) for _, place, kind, options, *_ in rows}


def _is_locked(tree: Tree) -> bool:
    root = _mounted(tree).get("/")
    return root is not None and root.kind == "overlay"


def _require_writable_root(tree: Tree) -> None:
    if _is_locked(tree):
        raise InstallError(
            "the root is locked, so every change would vanish: run unlock, reboot, and try again"
        )
