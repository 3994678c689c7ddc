import os
import threading
import time
from types import SimpleNamespace

import pytest

from hal.errors import HardwareError, LinkLost, SoundError
from hal.guard import Guard
from hal.interface import Rig
from tests.support.waiting import wait_for


class Device:
    """An amplifier or a sound card, one of whose calls blocks in the kernel until `release`."""

    info = SimpleNamespace(name="stuck")

    def __init__(self, blocking=None):
        self.done, self._blocking = [], blocking
        self._out, self._in = os.pipe()

    def release(self):
        self._blocking = None
        os.close(self._in)

    def __getattr__(self, name):
        def call(*_):
            if name == self._blocking:
                os.read(self._out, 1)
            self.done.append(name)

        return call


def use(rig):
    rig.sound.start(None)
    for step in ("start", "read", "stop", "measure_impedance", "self_test"):
        getattr(rig.amplifier, step)(*[0.1] * (step == "read"))
    rig.sound.stop()


def opens(guard, rig):
    try:
        return guard.open(lambda: rig)
    except HardwareError:
        return None


@pytest.mark.parametrize(
    ("part", "call"),
    [("amplifier", call) for call in ("start", "read", "stop", "measure_impedance", "self_test", "close")]
    + [("sound", call) for call in ("start", "stop", "close")],
)
def test_a_blocked_call_is_a_fault_and_the_caller_keeps_beating(part, call):
    stuck, other, beats = Device(call), Device(), []
    raw = Rig("hackeeg:x", *((stuck, other) if part == "amplifier" else (other, stuck)))
    guard = Guard(lambda: beats.append(threading.current_thread()), blocked_s=0.2)

    def two_connections():
        for _ in range(2):
            with guard.open(lambda: raw) as rig:
                use(rig)

    with pytest.raises(LinkLost if part == "amplifier" else SoundError, match=f"the {part}.* has hung"):
        two_connections()
    assert len(beats) >= 4 and set(beats) == {threading.current_thread()}
    assert other.done[-1] == "close" and "close" not in stuck.done
    stuck.release()
    wait_for(lambda: opens(guard, raw))
    assert stuck.done[-1] == "close"


def test_a_rig_that_opens_too_late_is_closed():
    port, raw = Device("open"), Rig("hackeeg:x", Device(), Device())
    with pytest.raises(LinkLost, match="opening"):
        Guard(blocked_s=0.2).open(lambda: port.open() or raw)
    port.release()
    wait_for(lambda: raw.amplifier.done == ["close"])


def test_slow_work_is_waited_for_and_its_error_is_the_callers():
    def slow():
        for _ in range(80):
            time.sleep(0.01)
        raise SoundError("no card")

    with pytest.raises(SoundError, match="no card"):
        Guard(blocked_s=0.5).open(slow)
