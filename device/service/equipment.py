"""The amplifier and the sound output, which may be unplugged at any time. For the acquisition thread only."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numpy.typing import NDArray

from device.service.journal import Journal
from device.service.monitor import AcquisitionMonitor
from device.service.status import Fault, Trouble
from hal.errors import HardwareError, LinkLost
from hal.guard import Guard
from hal.interface import Check, Impedance, Rig, SampleBlock

SPARE_S = 10.0


class Equipment:
    """When the equipment fails, a method raises Trouble and lets go of the rig, to open it afresh."""

    def __init__(
        self,
        open_rig: Callable[[], Rig],
        monitor: AcquisitionMonitor,
        journal: Journal,
        beat: Callable[[], None],
    ) -> None:
        self.checks: tuple[Check, ...] | None = None
        """The self-test of this connection, if it has had one."""
        self._open_rig, self._monitor, self._journal, self.beat = open_rig, monitor, journal, beat
        self._guard = Guard(beat)
        self._rig: Rig | None = None

    def connect(self) -> Rig:
        if self._rig is None:
            with self._guarded():
                self._rig = self._guard.open(self._open_rig)
            self._journal.event("connected", amplifier=self._rig.amplifier.info.name)
        return self._rig

    def disconnect(self) -> None:
        rig, self._rig, self.checks = self._rig, None, None
        if rig is not None:
            with suppress(HardwareError, OSError):
                rig.close()

    def self_test(self) -> tuple[Check, ...]:
        amplifier = self.connect().amplifier
        with self._guarded():
            self.checks = tuple(amplifier.self_test())
        self._journal.event("self_test", failed=",".join(c.name for c in self.checks if not c.ok) or "none")
        return self.checks

    def require_working(self) -> Rig:
        """The rig, tested and delivering samples. A failed self-test stands until it is run again."""
        self.listen(0.05)
        checks = self.self_test() if self.checks is None else self.checks
        if failed := [f"{check.name}: {check.detail}" for check in checks if not check.ok]:
            raise Trouble(Fault.SELF_TEST, f"the self-test failed ({'; '.join(failed)})")
        return self.connect()

    def impedance(self) -> Impedance:
        amplifier = self.connect().amplifier
        with self._guarded():
            return amplifier.measure_impedance()

    def listen(self, seconds: float) -> None:
        """Stream into the monitor, with the earphones silent."""
        rig = self.connect()
        self._monitor.restart(rig.amplifier.info)
        n_wanted = seconds * rig.amplifier.info.rate_hz
        deadline_mono_s = time.monotonic() + seconds + SPARE_S
        with self._guarded():
            try:
                rig.sound.start(_silence)
                rig.amplifier.start()
                while n_wanted > 0:
                    for event in rig.amplifier.read(0.25):
                        if isinstance(event, SampleBlock):
                            self._monitor.add(event)
                            n_wanted -= len(event.counts)
                    self.beat()
                    if n_wanted > 0 and time.monotonic() > deadline_mono_s:
                        raise LinkLost("the amplifier sends too few samples: check its cable")
            finally:
                rig.sound.stop()
                rig.amplifier.stop()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        self.beat()
        try:
            yield
        except (HardwareError, OSError) as error:
            self.disconnect()
            raise Trouble(Fault.EQUIPMENT, str(error)) from None
        self.beat()


def _silence(n_frames: int) -> NDArray[np.float32]:
    return np.zeros((n_frames, 2), np.float32)
