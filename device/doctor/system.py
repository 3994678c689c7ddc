"""The checks of the computer: its GPIO chip, its partitions, its clock and its way to the workstation."""

import re
import tempfile
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path

from device.common.atomic import write_atomic
from device.common.errors import StorageError
from device.doctor.findings import Finding, Status
from device.outbox.queue import Outbox
from device.recording.protocol import Protocol
from device.storage.store import Store
from hal.errors import HardwareError
from hal.gpio import header_chip

SETTINGS = "etc/wavefive/box.toml"
ENROLMENT = "etc/wavefive/enrolment.toml"
IN_MEMORY = ("overlay", "tmpfs", "ramfs")
RECENT_PASS_S = 75 * 60
"""The uploader runs every few minutes, but notes passes that all end alike only once an hour."""
_NOT_INSTALLED = ("this computer is not an installed box", "run it on the box")


@dataclass(frozen=True)
class Mount:
    device: str
    point: Path
    kind: str
    options: str
    """Of the file system itself. Those of the mount are no guide: the service sees all as read-only."""

    @property
    def read_only(self) -> bool:
        return "ro" in self.options.split(",")


def installed(root: Path) -> bool:
    return (root / SETTINGS).exists()


def check_gpio(root: Path) -> Finding:
    found = partial(Finding, "GPIO chip")
    try:
        chip = header_chip(root / "dev")
    except HardwareError as error:
        if not installed(root):
            return found(Status.NOT_CHECKED, *_NOT_INSTALLED)
        return found(Status.FAILED, str(error), "use a Raspberry Pi 4 or 5, and run the installer again")
    return found(Status.OK, f"gpiochip{chip.number}, {chip.label}")


def check_root(root: Path) -> Finding:
    """Whether a power cut can harm the system. What was asked for at boot is not trusted, only the mounts."""
    found = partial(Finding, "root locked")
    if not installed(root):
        return found(Status.NOT_CHECKED, *_NOT_INSTALLED)
    lock = "in the source folder run `sudo python3 -m deploy.install lock`, and reboot"
    mounts = _mounts(root)
    if _holding(Path("/"), mounts).kind != "overlay":
        if re.search(r"\boverlayroot=tmpfs", _read(root / "proc/cmdline")):
            why = "the lock was asked for at boot, but the overlay did not apply"
            return found(Status.FAILED, why, f"check that config.txt has auto_initramfs=1; then {lock}")
        return found(Status.FAILED, "the root can be written, so a power cut can damage it", lock)
    for mount in mounts:
        if str(mount.point) in ("/boot/firmware", "/media/root-ro") and not mount.read_only:
            return found(
                Status.FAILED, f"{mount.point} can be written", f"reboot; if that is no help, {lock}"
            )
    for line in _read(root / "proc/swaps").splitlines()[1:]:
        if not line.startswith("/dev/zram"):
            return found(
                Status.FAILED, f"it swaps to {line.split()[0]}", "unlock, run the installer, and lock"
            )
    return found(Status.OK, "changes to the system go to memory, and nothing swaps to the card")


def check_data(root: Path, store: Store, protocol: Protocol, rate_hz: int) -> Finding:
    found = partial(Finding, "data")
    place = store.root.resolve()
    if installed(root):
        mounts = _mounts(root)
        mount = _holding(place, mounts)
        if mount.kind in IN_MEMORY:
            why = f"{place} is in memory ({mount.kind}), so results would vanish at power-off"
            return found(
                Status.FAILED, why, "make the partition wavefive-data; never use raspi-config's overlay"
            )
        if mount.device == _holding(Path("/"), mounts).device:
            why = f"{place} is on the root partition"
            return found(
                Status.FAILED, why, "make an ext4 partition labelled wavefive-data, and install again"
            )
    try:
        nearest = next(folder for folder in (place, *place.parents) if folder.exists())
        with tempfile.TemporaryDirectory(prefix=".write-test-", dir=nearest) as folder:
            write_atomic(Path(folder) / "test", bytes(4096))
        free, needed = store.free_bytes(), store.bytes_needed(protocol, rate_hz)
    except PermissionError:
        return found(Status.FAILED, f"this user may not write to {place}", "use sudo, or mend its owner")
    except (OSError, StorageError) as error:
        return found(Status.FAILED, f"{place} cannot be written: {error}", "reboot; then replace the card")
    room = f"{place} can be written, with {free // 10**6} MB free"
    if free < needed:
        return found(
            Status.FAILED, f"{room}: too little to screen", "upload the recordings, or move them off"
        )
    if not installed(root):
        return found(Status.NOT_CHECKED, f"{room}; but only a box has a data partition", _NOT_INSTALLED[1])
    return found(Status.OK, f"{room}, on a partition of its own")


def check_clock(store: Store) -> Finding:
    now = store.clock.now()
    if now.trusted:
        return Finding("clock", Status.OK, f"{now.time}, set by the {store.clock.source()}")
    return Finding(
        "clock",
        Status.FAILED,
        f"it guesses {now.time}, but has not been told the time since it started",
        "set it with the console's `clock`. A DS3231, or a workstation in reach, sets it at every start",
    )


def check_workstation(store: Store, enrolment: Path) -> Finding:
    """By asking it now."""
    from device.outbox.reach import check_reach

    found = partial(Finding, "workstation")
    if not enrolment.exists():
        fix = f"to upload, run `wavefive-lab enrol NAME` on the workstation, and copy its file to {enrolment}"
        return found(Status.NOT_CHECKED, "this box is not enrolled", fix)
    reach = check_reach(store, enrolment)
    if reach.ok:
        return found(Status.OK, reach.text)
    return found(Status.FAILED, reach.text, "mend that, and run `doctor` again. Results wait on the card")


def check_last_upload(store: Store) -> Finding:
    """For the service, which has no network: what the uploader found, if that was lately."""
    found = partial(Finding, "workstation")
    fix = "type `upload` at the console and check again, or run `sudo wavefive doctor`"
    last = Outbox(store).last_pass()
    if last is None or abs(_unix_s(store.clock.now().time) - _unix_s(last.time)) > RECENT_PASS_S:
        return found(Status.NOT_CHECKED, "the service has no network, and no upload was tried lately", fix)
    if last.problem:
        return found(Status.FAILED, f"the upload at {last.time}: {last.problem}", f"mend that; then {fix}")
    if last.contact != last.time:
        return found(
            Status.NOT_CHECKED, "the last upload had no need to ask it", "run `sudo wavefive doctor`"
        )
    return found(Status.OK, f"it answered the uploader at {last.contact}")


def _unix_s(iso: str) -> float:
    return datetime.fromisoformat(iso).timestamp()


def _read(path: Path) -> str:
    return path.read_text(errors="replace") if path.exists() else ""


def _mounts(root: Path) -> list[Mount]:
    """In the order of mounting (proc_pid_mountinfo(5))."""
    mounts = []
    for line in (root / "proc/self/mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = line.partition(" - ")
        _, _, device, _, point, *_ = mount.split(" ")
        kind, _, options = system.split(" ", 2)
        point = re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), point)
        mounts.append(Mount(device, Path(point), kind, options))
    return mounts


def _holding(path: Path, mounts: list[Mount]) -> Mount:
    """The deepest mount above `path`, and of several there the last."""
    above = [mount for mount in reversed(mounts) if path.is_relative_to(mount.point)]
    return max(above, key=lambda mount: len(mount.point.parts))
