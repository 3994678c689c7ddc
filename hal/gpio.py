"""The GPIO chip behind the Pi's header, found by its label: its number changes from kernel to kernel."""

import fcntl
import os
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hal.errors import HardwareError

HEADER_LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")
"""Pi 5, Pi 4, and earlier boards."""
_CHIP_INFO = struct.Struct("32s32sI")
"""`struct gpiochip_info` in linux/gpio.h: name, label, number of lines."""
_GET_CHIP_INFO = 0x8044B401


@dataclass(frozen=True)
class Chip:
    number: int
    label: str


def header_chip(dev: Path = Path("/dev")) -> Chip:
    """Raises HardwareError, which says what was found instead."""
    seen = []
    for path in sorted(dev.glob("gpiochip[0-9]*")):
        if path.is_symlink():  # Raspberry Pi OS keeps the old number as a link
            continue
        try:
            label = read_label(path)
        except PermissionError:
            label = "permission denied: join the group gpio"
        except OSError as error:
            label = str(error.strerror)
        if label in HEADER_LABELS:
            return Chip(int(path.name.removeprefix("gpiochip")), label)
        seen.append(f"{path.name} ({label})")
    raise HardwareError(f"no GPIO chip is a Raspberry Pi's header; present: {', '.join(seen) or 'none'}.")


def read_label(path: Path) -> str:
    fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        _, label, _ = _CHIP_INFO.unpack(fcntl.ioctl(fd, _GET_CHIP_INFO, bytes(_CHIP_INFO.size)))
    finally:
        os.close(fd)
    return str(label.partition(b"\0")[0].decode(errors="replace"))


def pin_factory(dev: Path = Path("/dev")) -> Any:
    """gpiozero's pins on the header's chip. None leaves the choice to gpiozero, where the user made one."""
    import gpiozero

    if gpiozero.Device.pin_factory is not None or os.environ.get("GPIOZERO_PIN_FACTORY", "lgpio") != "lgpio":
        return None
    chip = header_chip(dev)
    from gpiozero.pins.lgpio import LGPIOFactory

    factory = LGPIOFactory(chip=chip.number)
    if factory.chip != chip.number:  # release 2.0.1 takes the argument and ignores it
        factory.close()
        raise HardwareError(f"this gpiozero cannot use gpiochip{chip.number}: upgrade it.")
    return factory
