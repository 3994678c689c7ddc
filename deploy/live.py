"""The steps that need the Pi itself: packages, the user, the Python environment, compiled kernels."""

import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Collection
from pathlib import Path

from deploy import boot, configure
from deploy.configure import SOURCE
from deploy.tree import InstallError, Tree

VENV = "/opt/wavefive/venv"
CACHE = "/var/cache/wavefive"
PACKAGES = ("python3-venv", "libportaudio2", "alsa-utils", "overlayroot", "setserial", "fonts-dejavu-core")
PYTHONS = ((3, 11), (3, 12), (3, 13))
_DISTRIBUTED = ("wavefive", "wavefive_base", "hal", "dsp", "device", "workstation")

Run = Callable[..., None]


def run(*command: str | Path, ok: Collection[int] = (0,)) -> None:
    words = [str(word) for word in command]
    print("+", shlex.join(words), flush=True)
    if (status := subprocess.run(words, check=False).returncode) not in ok:
        raise InstallError(f"{shlex.join(words)} failed with status {status}: mend that, and run this again")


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
    run("systemctl", "stop", "wavefive-upload.timer", "wavefive-upload.service", "wavefive.service")
    make_environment(tree.path(VENV), run)
    fill_cache(tree.path(VENV), tree.path(CACHE), run)
    run("chown", "-R", "wavefive:wavefive", tree.path(CACHE))
    run("udevadm", "control", "--reload")
    run("udevadm", "trigger", "--settle")
    run("systemctl", "start", "--no-block", "wavefive.service", "wavefive-upload.timer")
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
    run("alsactl", "store", ok=(0, 19))  # the calibrated volume; 19 is ENODEV, for no sound card
    configure.lock(tree)
    run("sync")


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
        for name in _DISTRIBUTED:
            shutil.copytree(SOURCE / name, Path(copy, name), ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("pyproject.toml", "README.md", "LICENSE"):
            shutil.copy(SOURCE / name, copy)
        run(*pip, "install", "--no-deps", "--no-build-isolation", "--force-reinstall", copy)
    run(*pip, "check")


def fill_cache(venv: Path, cache: Path, run: Run = run) -> None:
    """Compile every kernel by screening a simulated baby, which also shows that the installation works."""
    # numba does not notice that a kernel's callee in another file has changed.
    shutil.rmtree(cache, ignore_errors=True)
    cache.mkdir(parents=True)
    for protocol in ("newborn", "classic"):
        with tempfile.TemporaryDirectory(dir=cache) as data:  # /tmp may be a RAM disk too small to screen on
            run(
                *("env", f"NUMBA_CACHE_DIR={cache}", "OPENBLAS_NUM_THREADS=1", venv / "bin" / "wavefive"),
                *("screen", "--source", "sim:normal?amplitude_uv=1&noise_uv=1.2", "--fast", "--seed", "1"),
                *("--protocol", protocol, "--data", data),
            )


def _mounted(tree: Tree) -> dict[str, str]:
    """The kind of file system at each mount point."""
    rows = [line.split() for line in (tree.read("/proc/mounts") or "").splitlines()]
    return {place: kind for _, place, kind, *_ in rows}


def _require_writable_root(tree: Tree) -> None:
    if _mounted(tree).get("/") == "overlay":
        raise InstallError(
            "the root is locked, so every change would vanish: run unlock, reboot, and try again"
        )
