"""The service on a thread of this process, with a simulated baby that a test can reach into."""

import tempfile
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

from device.console.pin import PinGuard
from device.console.server import LocalConsoles, UartConsole
from device.console.session import ConsoleContext
from device.service.flow import Phase, Signal
from device.service.journal import Journal
from device.service.service import Service, Timeouts
from device.service.settings import BoxSettings, Limits, LiveSettings
from device.storage.store import Store
from hal.errors import HardwareError, LinkLost
from hal.interface import Check, Rig
from hal.sim.direct import DirectAmplifier
from hal.sources import simulated_world
from hal.watchdog import Watchdog
from tests.support.running_service import Cable, converse
from tests.support.waiting import DEADLINE_S, wait_for

PASSED = dict.fromkeys(("left", "right"), ("PASS", "response found"))

QUICK = "sim:normal?amplitude_uv=1&noise_uv=1.2&rate=8000&burst_share=0"
PIN = "246810"


class Amplifier(DirectAmplifier):
    def __init__(self, world):
        super().__init__(world, fast=True)
        self.plugged = self.healthy = True
        self.hold_at_s = None
        """A screening gets no signal beyond this, so that a test can act in the middle of it."""
        self.nap_s = 0.0
        self.hung = self.stuck = False
        self.seconds = 0.0

    def start(self):
        super().start()
        self.seconds = 0.0

    def read(self, timeout_s):
        while self.hung:
            self.stuck = True
            time.sleep(0.01)
        if not self.plugged:
            raise LinkLost("the cable is out")
        if self.hold_at_s is not None and self.seconds >= self.hold_at_s:
            time.sleep(0.01)
            return []
        time.sleep(self.nap_s)
        self.seconds += 0.25
        return super().read(timeout_s)

    def self_test(self):
        return [Check("gain", self.healthy, "as expected" if self.healthy else "half of what it should be")]


class CountingWatchdog(Watchdog):
    feeds = 0

    def feed(self, now_mono_s):
        assert threading.current_thread().name == "acquisition"
        self.feeds += 1


class Bedside(ExitStack):
    def __init__(self, data, source=QUICK, *, real=False, wait=True, **limits):
        super().__init__()
        self.world = simulated_world(source, 1)
        self.amplifier, self.real = Amplifier(self.world), real
        self.lines, self.lights, self.shown = [], {}, []
        self.store, self.watchdog = Store(data), CountingWatchdog({})
        settings = BoxSettings(
            source="hackeeg:test" if real else source, data=str(data), limits=Limits(**limits)
        )
        journal = Journal(data, self.lines.append)
        self.callback(journal.close)
        timeouts = Timeouts(0.0, inspect_every_s=0.2, impedance_every_s=0.02)
        self.service = Service(
            LiveSettings(settings),
            self.store,
            journal,
            self.watchdog,
            self._open,
            seed=1,
            fast=wait,
            timeouts=timeouts,
        )
        self.box = ConsoleContext(self.service, PinGuard(data))
        self.socket = Path(self.enter_context(tempfile.TemporaryDirectory())) / "s"
        self.enter_context(closing(LocalConsoles(self.socket))).serve(self.box)
        self._thread = threading.Thread(target=self.service.run, args=(self._show,), name="acquisition")
        self._thread.start()
        self.callback(self.stop)
        self.reach(Phase.READY, Phase.FAULT)

    @property
    def status(self):
        return self.service.status

    def wait(self, condition):
        def met():
            assert self._thread.is_alive(), "the service has crashed"
            return condition()

        return wait_for(met, lambda: "\n".join(self.lines[-30:]))

    def reach(self, *phases):
        self.wait(
            lambda: self.status.phase in phases and self.shown[-1:] == [(self.status.phase, self.lights)]
        )

    def send(self, signal, payload=None):
        return self.service.request(signal, payload).result(DEADLINE_S)

    def press(self):
        assert self.send(Signal.PRESS)

    def begin(self, hold_at_s=1.0):
        self.amplifier.hold_at_s = hold_at_s
        self.press()
        self.wait(lambda: self.status.progress and self.status.progress.seconds >= hold_at_s - 0.3)

    def finish(self):
        """Let the screening run to its end; gives (outcome, reason) by ear."""
        self.amplifier.hold_at_s = None
        self.wait(lambda: self.status.announcing)
        self.reach(Phase.READY, Phase.FAULT)
        return {ear: (one.outcome, one.reason) for ear, one in self.status.announcement.result.ears.items()}

    def screen(self, identifier=None):
        if identifier:
            assert self.send(Signal.SCAN, identifier)
        self.press()
        return self.finish()

    def say(self, *lines):
        return converse(self.socket, *lines)

    def ask(self, *lines):
        text, status = self.say(*lines)
        assert status == 0, text
        return text

    def plug_in_cable(self):
        cable = self.enter_context(closing(Cable()))
        self.enter_context(closing(UartConsole(cable.device, self.box)))
        cable.until("> ")
        return cable

    def stop(self):
        self.service.stopping, self.amplifier.hung = True, False
        self._thread.join(DEADLINE_S)
        assert not self._thread.is_alive()

    def _open(self):
        if not self.amplifier.plugged:
            raise HardwareError("no amplifier at that port")
        earphones = None if self.real else self.world.earphones
        return Rig(
            "test" if self.real else "sim:test", self.amplifier, self.world.sound, not self.real, earphones
        )

    def _show(self, lights):
        self.lights = {name: pattern.name for name, pattern in lights.items()}
        self.shown.append((self.status.phase, self.lights))
