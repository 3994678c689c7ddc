"""An ADS1298 under the Linux IIO driver: a sysfs tree of plain files, and a FIFO for its device.

There is no thread. The converter runs when told to, and its clock is the only one that the driver sees.
"""

import errno
import fcntl
import os
import shutil
import struct
import termios
from pathlib import Path

import numpy as np

from hal.iio.driver import IioAmplifier, IioSettings
from hal.iio.sysfs import DEVICES, Device
from hal.interface import Event, Rig
from hal.sim.world import World

N_CHANNELS = 8
SCALE_MV = 2400 / 6 / 2**23
"""The internal reference, at the gain of 6 that the kernel driver leaves."""


class EmulatedIio(Device):
    """The baby is on channel 0. The loop-backs are on 1 and 2, or summed on 1 if 2 is not enabled.

    The world's lost samples vanish without a trace.
    """

    def __init__(
        self, root: Path, world: World, name: str = "iio:device0", *, old_layout: bool = False
    ) -> None:
        buffer, channels = ("buffer", "scan_elements") if old_layout else ("buffer0", "buffer0")
        files = {"name": "ads1298", "sampling_frequency": "250", "oversampling_ratio": "2048"}
        files |= {f"{buffer}/enable": "0", f"{buffer}/length": "2", f"{buffer}/watermark": "1"}
        for n in range(N_CHANNELS):
            files[f"in_voltage{n}_scale"] = f"{SCALE_MV:.9f}"
            for suffix, text in (("en", "0"), ("index", str(n)), ("type", "le:s24/32>>0")):
                files[f"{channels}/in_voltage{n}_{suffix}"] = text
        for attribute, text in files.items():
            path = root / DEVICES / name / attribute
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text + "\n")
        super().__init__(root, name)
        self.node.parent.mkdir(exist_ok=True)
        os.mkfifo(self.node)
        self._fifo = os.open(self.node, os.O_RDWR | os.O_NONBLOCK)
        fcntl.fcntl(self._fifo, fcntl.F_SETPIPE_SZ, 1 << 20)
        self.world = world
        self.now_s = 0.0
        self._sample = 0
        self._running = False
        self._enabled: list[int] = []

    def run(self, seconds: float) -> None:
        """Let time pass. Scans that find the buffer full are refused, and the reader is not told."""
        n = round(seconds * self.world.rate_hz)
        self.now_s += n / self.world.true_rate_hz
        if not self._running:
            return
        if (unplug := self.world.faults.unplug_sample) is not None:
            n = min(n, unplug - self._sample)
            if not n:
                self.unplug()
                return
        input_uv = np.zeros((n, N_CHANNELS))
        channels_uv = self.world.advance_channels(n)
        input_uv[:, : len(channels_uv)] = channels_uv.T
        if 2 in self._enabled:
            input_uv[:, 1] -= input_uv[:, 2]
        codes = np.rint(input_uv[:, self._enabled] / (1000 * SCALE_MV)).clip(-(2**23), 2**23 - 1)
        served = np.ones(n, bool)
        for first, n_lost in self.world.faults.lost_between(self._sample, self._sample + n):
            served[first - self._sample :][:n_lost] = False
        self._sample += n
        scans = codes[served].astype("<i4") & 0xFFFFFF  # the top byte is zero, not the sign
        (n_waiting_bytes,) = struct.unpack("i", fcntl.ioctl(self._fifo, termios.FIONREAD, bytes(4)))
        room = int(self.read(f"{self.buffer}/length")) - n_waiting_bytes // (4 * len(self._enabled))
        os.write(self._fifo, scans[:room].tobytes())

    def unplug(self) -> None:
        self._running = False
        if self.node.exists():
            os.close(self._fifo)
            self.node.unlink()
            shutil.rmtree(self.folder)

    def _store(self, attribute: str, value: int) -> None:
        """Acts on a write before it returns, as the kernel does."""
        if attribute == f"{self.buffer}/enable":
            self._enable(bool(value))
        elif self._running:
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        elif attribute == "sampling_frequency":
            value = min((32_000 >> shift for shift in range(8)), key=lambda hz: abs(hz - value))
        elif attribute.endswith("watermark") and value > int(self.read(f"{self.buffer}/length")):
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        super()._store(attribute, value)

    def _enable(self, on: bool) -> None:
        if on and not self._running:
            self._enabled = [
                n for n in range(N_CHANNELS) if self.read(f"{self.channels}/in_voltage{n}_en") == "1"
            ]
            # The world knows only its own rate. At a higher one, the kernel misses the other interrupts.
            if not self._enabled or int(self.read("sampling_frequency")) < self.world.rate_hz:
                raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
            self.world.restart()
            self._sample = 0
        self._running = on


class _RunningAmplifier(IioAmplifier):
    """The real driver. Each read first lets the converter run for as long as it would have waited."""

    def __init__(self, device: EmulatedIio, settings: IioSettings) -> None:
        self._emulator = device
        super().__init__(device, settings, clock=lambda: device.now_s)

    def read(self, timeout_s: float) -> list[Event]:
        self._emulator.run(0.1)
        return super().read(0)

    def close(self) -> None:
        super().close()
        self._emulator.unplug()


def emulated_iio_rig(device: EmulatedIio, settings: IioSettings | None = None) -> Rig:
    world = device.world
    loopback = (1, 2) if world.options.loopback == "each" else (1,)
    amplifier = _RunningAmplifier(device, settings or IioSettings(world.rate_hz, loopback=loopback))
    return Rig(f"iio:{device.name}", amplifier, world.sound, simulated=True, earphones=world.earphones)
