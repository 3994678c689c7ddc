"""An IIO device's attribute files and its character device."""

import errno
import math
import os
from pathlib import Path

from hal.errors import HardwareError, LinkLost

DEVICES = "sys/bus/iio/devices"


class Device:
    """`name` is as in `iio:device0`. `root` holds sys/ and dev/."""

    def __init__(self, root: Path, name: str) -> None:
        self.name = name
        self.folder = root / DEVICES / name
        self.node = root / "dev" / name
        # Older kernels keep the channels' files apart from the buffer's.
        modern = (self.folder / "buffer0").is_dir()
        self.buffer, self.channels = ("buffer0", "buffer0") if modern else ("buffer", "scan_elements")

    def first_of(self, *attributes: str) -> str:
        """The first that exists. Drivers differ in which attributes their channels share."""
        for attribute in attributes:
            if (self.folder / attribute).exists():
                return attribute
        raise HardwareError(f"{self.name} has no {attributes[0]}: is it a buffered ADC with that channel?")

    def read(self, attribute: str) -> str:
        try:
            return (self.folder / attribute).read_text(errors="replace").strip()
        except OSError as error:
            raise self.explain(f"read {attribute} of", error) from error

    def number(self, attribute: str) -> float:
        text = self.read(attribute)
        try:
            if math.isfinite(value := float(text)):
                return value
        except ValueError:
            pass
        raise HardwareError(f"{attribute} of {self.name} reads {text!r}, which is not a number")

    def write(self, attribute: str, value: int) -> None:
        try:
            self._store(attribute, value)
        except OSError as error:
            raise self.explain(f"set {attribute} to {value} on", error) from error

    def open(self) -> int:
        try:
            return os.open(self.node, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise self.explain("open", error) from error

    def explain(self, action: str, error: OSError) -> HardwareError:
        if error.errno == errno.ENODEV or not self.folder.exists():
            return LinkLost(f"the converter {self.name} is gone")
        advice: dict[int | None, str] = {
            errno.EACCES: "permission denied. A udev rule must give this user the device and its attributes",
            errno.EBUSY: "another program is using it. Is the wavefive service running?",
        }
        return HardwareError(f"cannot {action} {self.name}: {advice.get(error.errno, error.strerror)}")

    def _store(self, attribute: str, value: int) -> None:
        with open(os.open(self.folder / attribute, os.O_WRONLY | os.O_TRUNC), "wb", buffering=0) as file:
            file.write(b"%d\n" % value)


def find_device(target: str, root: Path = Path("/")) -> Device:
    """By number (`0`, `device0`, `iio:device0`, `/dev/iio:device0`) or by the chip's name (`ads1298`)."""
    devices = [Device(root, folder.name) for folder in sorted((root / DEVICES).glob("iio:device*"))]
    chips = {device.name: device.read("name") for device in devices if (device.folder / "name").exists()}
    number = target.removeprefix("/dev/").removeprefix("iio:").removeprefix("device")
    found = [d for d in devices if d.name == f"iio:device{number}" or chips.get(d.name) == target]
    if len(found) != 1:
        listed = ", ".join(f"{name.removeprefix('iio:')} ({chip})" for name, chip in chips.items())
        problem = "more than one" if found else "no"
        raise HardwareError(f"there is {problem} IIO device {target!r}; present: {listed or 'none'}")
    return found[0]
