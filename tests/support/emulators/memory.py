"""The real HackEEG driver with no port and no threads, for benchmarks and tests."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from hal.errors import LinkLost
from hal.hackeeg.ads1299 import BoardSettings
from hal.hackeeg.driver import HackEEG
from hal.hackeeg.link import Timing
from hal.sim.emulators import wire
from hal.sim.emulators.chip import LEAD_IN, Hardware
from hal.sim.emulators.firmware import Firmware

NO_PAUSES = Timing(reference_s=0, silence_s=60, nap_s=0)


def encode_stream(
    blocks: Iterable[NDArray[np.int32]], rate_hz: float = 16_000, seed: int = 0
) -> Iterator[bytes]:
    """The wire bytes of each block of counts, a column for each input. Settling frames come first."""
    clock = wire.DueClock(np.random.default_rng(seed))
    first = 0
    for counts in blocks:
        if not first:
            counts = np.pad(counts, ((LEAD_IN, 0), (0, 0)))
        numbers = np.arange(first, first + len(counts))
        yield wire.encode(wire.payloads(clock.stamps_us(numbers, rate_hz), numbers, wire.STATUS_MARK, counts))
        first += len(counts)


class MemoryPort:
    """A Port straight into the firmware. `recorded`, if given, is sent in place of the baby's signal."""

    def __init__(self, firmware: Firmware, recorded: Iterable[bytes] | None = None) -> None:
        self._firmware = firmware
        self._recorded = None if recorded is None else filter(None, recorded)
        self._unread = memoryview(b"")

    def write(self, data: bytes) -> None:
        self._unread = memoryview(bytes(self._unread) + self._firmware.receive(data))

    def read(self, n_bytes: int, timeout_s: float) -> bytes:
        if not self._unread and self._firmware.sending:
            self._unread = memoryview(self._next_bytes())
        data, self._unread = self._unread[:n_bytes], self._unread[n_bytes:]
        return bytes(data)

    def close(self) -> None:
        pass

    def _next_bytes(self) -> bytes:
        firmware = self._firmware
        if self._recorded is not None and firmware.chip.recording:
            if data := next(self._recorded, None):
                return data
        elif (n_left := firmware.sampler.n_until_unplugged) != 0:
            n = firmware.chip.rate_hz // 10
            return firmware.frames(min(n, n_left or n))
        raise LinkLost("the amplifier's bytes have run out")


def memory_amplifier(
    chunks: Iterable[bytes], rate_hz: int = 16_000, *, separate_loopbacks: bool = False
) -> HackEEG:
    """Connects as to any board; once started, it decodes `chunks`, and raises LinkLost after the last."""
    firmware = Firmware(hardware=Hardware(overclocked=rate_hz > 8000), seed=0)
    settings = BoardSettings(rate_hz=rate_hz, loopback=(2, 3) if separate_loopbacks else (2,))
    return HackEEG(MemoryPort(firmware, chunks), settings, NO_PAUSES)
