"""Everything about a box that is a file. It runs no command, so it works on a staged root too."""

import re
from pathlib import Path

from deploy import boot
from deploy.tree import InstallError, Tree

SOURCE = Path(__file__).resolve().parent.parent
FILES = SOURCE / "deploy" / "files"
UNITS = "/etc/systemd/system"
SETTINGS = "/etc/wavefive/box.toml"
CONFIG, CMDLINE, FSTAB = f"{boot.BOOT}/config.txt", f"{boot.BOOT}/cmdline.txt", "/etc/fstab"

_PLACES = {
    "70-wavefive.rules": "/etc/udev/rules.d/70-wavefive.rules",
    "sysusers.conf": "/etc/sysusers.d/wavefive.conf",
    "tmpfiles.conf": "/etc/tmpfiles.d/wavefive.conf",
    "watchdog.conf": "/etc/systemd/system.conf.d/90-wavefive.conf",
    "journald.conf": "/etc/systemd/journald.conf.d/90-wavefive.conf",
    "swap.conf": "/etc/rpi/swap.conf.d/90-wavefive.conf",
}
_ENABLED = {
    "wavefive.service": "multi-user.target",
    "wavefive-upload.timer": "timers.target",
    "wavefive-upload.path": "multi-user.target",
}
_MASKED = (
    *(f"serial-getty@{port}.service" for port in ("ttyAMA0", "ttyS0")),  # a second reader steals characters
    "hciuart.service",  # Bluetooth has lost its UART
    "dphys-swapfile.service",  # a swap file on the overlay would lie in RAM
    "apt-daily.timer",  # likewise downloads
    "apt-daily-upgrade.timer",
)


def configure(tree: Tree, barcode: str | None = None) -> None:
    """Leaves the root writable. Whatever can be refused is refused before the first file is written."""
    texts = {place: (FILES / name).read_text() for name, place in _PLACES.items()}
    texts |= {f"{UNITS}/{unit.name}": unit.read_text() for unit in sorted((SOURCE / "systemd").iterdir())}
    if barcode is not None:
        texts["/etc/udev/rules.d/71-wavefive-barcode.rules"] = _barcode_rules(barcode)
    if tree.read(SETTINGS) is None:
        texts[SETTINGS] = (FILES / "box.toml").read_text()
    texts[CONFIG] = boot.with_block(tree.read(CONFIG) or "", (FILES / "config.txt").read_text())
    texts[FSTAB] = boot.mounts(tree.read(FSTAB) or "", locked=False)
    if (cmdline := tree.read(CMDLINE)) is not None:
        texts[CMDLINE] = boot.command_line(cmdline, locked=False)
    for place in texts:
        tree.read(place)

    for place, text in texts.items():
        tree.write(place, text)
    tree.write("/usr/local/bin/wavefive", (FILES / "wavefive.sh").read_text(), 0o755)
    for unit, target in _ENABLED.items():
        tree.link(f"{UNITS}/{target}.wants/{unit}", f"{UNITS}/{unit}")
    for unit in _MASKED:
        tree.link(f"{UNITS}/{unit}", "/dev/null")
    tree.path(boot.DATA).mkdir(parents=True, exist_ok=True)


def lock(tree: Tree) -> None:
    """From the next boot the root is overlaid with RAM and the boot partition is read-only."""
    if tree.read(f"{UNITS}/wavefive.service") is None:
        raise InstallError("wavefive is not installed here: install first, then lock")
    cmdline = boot.command_line(_cmdline(tree), locked=True)
    tree.write(FSTAB, boot.mounts(tree.read(FSTAB) or "", locked=True))
    tree.write(CMDLINE, cmdline)


def unlock(tree: Tree) -> None:
    """Only the boot partition is changed, since a change to a locked root would vanish."""
    tree.write(CMDLINE, boot.command_line(_cmdline(tree), locked=False))


def _cmdline(tree: Tree) -> str:
    if (text := tree.read(CMDLINE)) is None:
        raise InstallError(f"there is no {tree.path(CMDLINE)}: mount the boot partition there")
    return text


def _barcode_rules(usb_id: str) -> str:
    if not re.fullmatch(r"[0-9a-fA-F]{4}:[0-9a-fA-F]{4}", usb_id):
        raise InstallError(f"--barcode {usb_id!r} must be a USB ID as lsusb shows it, such as 05e0:1200")
    vendor, product = usb_id.lower().split(":")
    reader = f'ACTION!="remove", ATTRS{{idVendor}}=="{vendor}", ATTRS{{idProduct}}=="{product}"'
    return (
        "# The service may read this one keyboard, and no other.\n"
        f'{reader}, SUBSYSTEM=="input", KERNEL=="event*", ENV{{ID_INPUT_KEYBOARD}}=="1", '
        'GROUP="wavefive", MODE="0640", SYMLINK+="input/wavefive-barcode"\n'
        f'{reader}, SUBSYSTEM=="tty", ENV{{ID_MM_DEVICE_IGNORE}}="1", '
        'GROUP="dialout", MODE="0660", SYMLINK+="wavefive-barcode"\n'
    )
