"""Edits to the three files that decide whether a Pi boots. A second edit changes nothing."""

import re

from deploy.tree import InstallError

DATA = "/var/lib/wavefive"
DATA_LABEL = "wavefive-data"
BOOT = "/boot/firmware"
OVERLAY = "overlayroot=tmpfs:recurse=0"
"""Without recurse=0 the data partition would be overlaid too, and every result lost at power-off."""
SPARE_THE_ROOT = "fsck.mode=skip fsck.mode=auto"
"""Checking even a clean root rewrites its superblock, at every boot. The initramfs knows only the first of
these words, and so leaves the root alone. systemd obeys the last, and so still checks the data partition."""
MEMORY_LIMITS = "cgroup_enable=memory"
"""A Pi's kernel ignores the service's memory limit without it."""

_BEGIN, _END = "# wavefive begin", "# wavefive end"
_SERIAL_LOGIN = re.compile(r"console=(serial0|ttyAMA0|ttyS0)(,.*)?")


def with_block(config: str, block: str) -> str:
    """`config.txt` with our lines between two marks, at the end or where they already are."""
    ours = f"{_BEGIN}\n{block}{_END}\n"
    before, begun, rest = config.partition(f"{_BEGIN}\n")
    _, ended, after = rest.partition(_END)
    if begun and not ended:
        raise InstallError(f"config.txt has the line '{_BEGIN}' but not '{_END}': restore or remove it")
    if before and not before.endswith("\n"):
        before += "\n"
    return before + ours + after.removeprefix("\n")


def command_line(text: str, *, locked: bool) -> str:
    """`cmdline.txt` with the header's UART freed, memory limits on, and the root overlaid or not."""
    lines = text.strip().splitlines()
    if len(lines) != 1 or not any(word.startswith("root=") for word in lines[0].split()):
        raise InstallError("cmdline.txt must be one line that names root=")
    given = lines[0].replace(SPARE_THE_ROOT, "").split()
    words = [w for w in given if not (_SERIAL_LOGIN.fullmatch(w) or w.startswith("overlayroot="))]
    if MEMORY_LIMITS not in words:
        words.append(MEMORY_LIMITS)
    return " ".join([OVERLAY, SPARE_THE_ROOT, *words] if locked else words) + "\n"


def mounts(fstab: str, *, locked: bool) -> str:
    """`fstab` with the boot partition's mode set, and a line for the data partition unless it has one."""
    lines, places = [], set()
    for line in fstab.splitlines():
        fields = line.split()
        if len(fields) >= 4 and not fields[0].startswith("#"):
            device, place, kind, flags, *rest = fields
            places.add(place.rstrip("/"))
            options = flags.split(",")
            if place.rstrip("/") == BOOT and ("ro" in options) != locked:
                kept = [option for option in options if option not in ("ro", "rw")]
                flags = ",".join([*kept, "ro"] if locked else kept) or "defaults"
                line = "  ".join([device, place, kind, flags, *rest])
        lines.append(line)
    if DATA not in places:
        # nofail: a box with a broken data partition must still boot, so that it can be repaired.
        flags = "noatime,nodev,nosuid,noexec,nofail,errors=remount-ro"
        lines.append(f"LABEL={DATA_LABEL}  {DATA}  ext4  {flags}  0  2")
    return "\n".join(lines) + "\n"
