"""500 screenings through the service in one process: memory, open files and the time per sweep.

The service, the panel (on mock pins), the console, the card and the HackEEG driver are the real ones. The
board and the baby are emulated on the acquisition thread, and the time they take is subtracted.
"""

import argparse
import json
import os
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from luma.oled.device import ssd1306

from bench.storage import OUT, resident_mb
from device.console.pin import PinGuard
from device.console.server import LocalConsoles
from device.console.session import ConsoleContext
from device.panel import display
from device.panel.texts import Texts
from device.service.flow import RUNNING, Phase, Signal
from device.service.journal import Journal
from device.service.monitor import BUDGET, SweepTiming
from device.service.service import Service, Timeouts
from device.service.settings import BoxSettings, LiveSettings
from device.station import SWITCH_INTERVAL_S
from device.storage.store import Store
from hal.hackeeg import ads1299
from hal.hackeeg.driver import HackEEG
from hal.interface import Event, Render, Rig, SampleBlock
from hal.panel import Panel
from hal.sim.emulators.chip import Hardware
from hal.sim.emulators.firmware import Firmware
from hal.sources import simulated_world
from hal.watchdog import Watchdog
from tests.support.emulators.memory import NO_PAUSES, MemoryPort
from tests.support.running_service import converse

QUICK = "sim:normal?amplitude_uv=1&noise_uv=1.2"
CLOCKS = ("processor", "unqueued", "wall")
"""Unqueued is wall time less the wait for a free core, which other programs on the machine cause."""
QUANTILES = (0.5, 0.9, 0.99, 0.999, 1.0)
GROWTH_LIMIT_MB = 5.0


@cache
def schedstat(thread_id: int) -> int:
    return os.open(f"/proc/self/task/{thread_id}/schedstat", os.O_RDONLY)


def clocks_s() -> np.ndarray:
    statistics = schedstat(threading.get_native_id())
    while True:  # until no wait for a core falls between the readings
        queued_ns = os.pread(statistics, 99, 0).split()[1]
        wall_s = time.perf_counter()
        if queued_ns == os.pread(statistics, 99, 0).split()[1]:
            return np.array([time.thread_time(), wall_s - int(queued_ns) / 1e9, wall_s])


class Ward:
    """Stands for the world and its earphones, so that the baby can change under one open amplifier."""

    def __init__(self) -> None:
        self.world = simulated_world(QUICK, 0)
        self.excused_s = np.zeros(len(CLOCKS))
        """Time on the acquisition thread that a real box would not spend."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self.world, name)

    def excusing(self, work: Callable[..., Any], sign: int = 1) -> Callable[..., Any]:
        def timed(*args: Any) -> Any:
            began_s = clocks_s()
            value = work(*args)
            self.excused_s += sign * (clocks_s() - began_s)
            return value

        return timed

    def start(self, render: Render) -> None:
        # The emulator pulls the sound, but making it is the box's work.
        self.world.sound.start(self.excusing(render, -1))

    def stop(self) -> None:
        self.world.sound.stop()

    def close(self) -> None:
        self.world.sound.close()


class TimedAmplifier(HackEEG):
    """Times each turn of the acquisition loop, from one read to the next."""

    def __init__(self, ward: Any, on_turn: Callable[[float, np.ndarray], None]) -> None:
        port: Any = MemoryPort(Firmware(ward, Hardware(overclocked=True), seed=0))
        port.read = ward.excusing(port.read)
        self._ward, self._on_turn = ward, on_turn
        self._turn: tuple[float, np.ndarray] | None = None
        super().__init__(port, ads1299.BoardSettings(loopback=(2, 3)), NO_PAUSES)

    def read(self, timeout_s: float) -> list[Event]:
        self._end_turn()
        began_s = clocks_s() - self._ward.excused_s
        events = super().read(timeout_s)
        n_samples = sum(len(event.counts) for event in events if isinstance(event, SampleBlock))
        self._turn = (n_samples / self.info.rate_hz, began_s)
        return events

    def stop(self) -> None:
        self._end_turn()
        super().stop()

    def _end_turn(self) -> None:
        if self._turn is not None:
            (signal_s, began_s), self._turn = self._turn, None
            self._on_turn(signal_s, clocks_s() - self._ward.excused_s - began_s)


class Bus:
    """Takes as long over a frame as I²C at 100 kHz does, unless it is not `paced`."""

    def __init__(self, paced: bool) -> None:
        self.frames, self._paced = 0, paced

    def data(self, data: list[int]) -> None:
        self.frames += 1
        time.sleep(self._paced * 9 * len(data) / 100_000)

    def command(self, *_: int) -> None:
        pass

    cleanup = command


def attach_display(service: Service, bus: Bus, paced: bool) -> display.Display:
    """luma's real SSD1306 driver, redrawn at every look, which is the most that the box can do.

    In a run that outruns real time too few blocks would meet a redraw, so there it looks ten times as often.
    """
    display.LOOK_EVERY_S, display.REFRESH_S = display.LOOK_EVERY_S / (1 if paced else 10), 0.0
    return display.Display(lambda: ssd1306(bus), lambda: service.status, Texts())


def soak(folder: Path, count: int, reference_every: int, with_display: bool, paced: bool) -> dict[str, Any]:
    ward: Any = Ward()
    timings = {name: SweepTiming() for name in CLOCKS}
    live, store = LiveSettings(BoxSettings(source="sim:normal", data=str(folder))), Store(folder)
    rate_hz, ready = live.protocol.stimulus.rate_hz, threading.Event()
    outcomes: Counter[str] = Counter()
    usage = np.zeros((count, 3))

    def on_turn(signal_s: float, spent_s: np.ndarray) -> None:
        if service.status.phase in RUNNING:
            for timing, one_s in zip(timings.values(), spent_s, strict=True):
                timing.add(signal_s, float(one_s), rate_hz)
            time.sleep(paced * max(0.0, signal_s - spent_s[-1]))

    def open_rig() -> Rig:
        return Rig("sim:normal", TimedAmplifier(ward, on_turn), ward, True, ward.earphones)

    def await_ready() -> None:
        if not ready.wait(600):
            sys.exit(f"the service is stuck: {service.status.phase} {service.status.message}")
        ready.clear()

    with ExitStack() as stack:
        journal = Journal(folder, lambda line: ready.set() if line == f"phase {Phase.READY}" else None)
        stack.callback(journal.close)
        timeouts = Timeouts(lamp_test_s=0, inspect_every_s=3600)
        service = Service(live, store, journal, Watchdog({}), open_rig, seed=0, fast=True, timeouts=timeouts)
        panel = Panel(live.base.pins, lambda: service.request(Signal.PRESS), lambda: None, mock=True)
        stack.callback(panel.close)
        stack.enter_context(closing(LocalConsoles(folder / "console"))).serve(
            ConsoleContext(service, PinGuard(folder))
        )
        bus = Bus(paced)
        if with_display:
            stack.enter_context(closing(attach_display(service, bus, paced)))
        threading.Thread(target=service.run, args=(panel.show,), daemon=True).start()
        stack.callback(setattr, service, "stopping", True)
        await_ready()
        for n in range(count):
            ward.world = simulated_world(QUICK if n % reference_every else "sim:normal", n)
            converse(folder / "console", f"id BABY-{n}", once=True)
            panel.button.pin.drive_low()
            panel.button.pin.drive_high()
            await_ready()
            (stored,) = store.recent(1)
            outcomes.update(str(ear.outcome) for ear in stored.ears.values())
            store.remove(stored.id)  # as an upload would
            usage[n] = resident_mb(), len(os.listdir("/proc/self/fd")), threading.active_count()
    tenth = max(count // 10, 1)
    return {
        "screenings": stored.sequence,
        "ears": outcomes,
        "display_frames": bus.frames,
        "signal_s": service.monitor.samples / 16_000,
        "interval_ms": 1000 / rate_hz,
        "blocks": timings["wall"].blocks.count,
        "usage_by_tenth": [
            np.median(usage[at : at + tenth], axis=0).tolist() for at in range(0, count, tenth)
        ],
        "ms": {
            f"{per}, {clock}": [1000 * getattr(timing, kind).quantile_s(q) for q in QUANTILES]
            for per, kind in (("per sweep", "sweeps"), ("per block", "blocks"))
            for clock, timing in timings.items()
        },
    }


def report(found: dict[str, Any]) -> bool:
    print(
        f"{found['screenings']} screenings, {found['signal_s']:.0f} s of signal, ears {dict(found['ears'])}"
    )
    print(f"{found['display_frames']} frames drawn on the display")
    usage = np.array(found["usage_by_tenth"])
    print("Median of each tenth of the run:")
    for name, column in zip(("resident MB", "open files", "threads"), usage.T, strict=True):
        print(f"  {name:<12}" + "".join(f"{value:7.1f}" for value in column))
    print(f"{found['blocks']} blocks, ms:".ljust(24) + "".join(f"{100 * q:>7g} %" for q in QUANTILES))
    for name, row in found["ms"].items():
        print(f"  {name:<22}" + "".join(f"{value:9.3f}" for value in row))
    shares = {clock: found["ms"][f"per sweep, {clock}"][3] / found["interval_ms"] for clock in CLOCKS}
    growth = usage[-1] - usage[min(1, len(usage) - 1)]
    targets = {
        f"memory grew {growth[0]:+.1f} MB from the second tenth to the last": growth[0] < GROWTH_LIMIT_MB,
        f"open files grew by {growth[1]:g}": growth[1] <= 0,
        **{
            f"99.9th percentile per sweep, {clock}: {100 * share:.1f} % of the interval": share < BUDGET
            for clock, share in shares.items()
        },
    }
    for text, met in targets.items():
        print(f"{'met   ' if met else 'MISSED'} {text}")
    return all(targets.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--screenings", type=int, default=500)
    parser.add_argument(
        "--reference-every",
        type=int,
        default=10,
        metavar="N",
        help="every Nth baby is of the reference population; the rest pass in seconds, to keep the run short",
    )
    parser.add_argument("--display", action="store_true", help="with the display on")
    parser.add_argument("--paced", action="store_true", help="screen no faster than real time")
    arguments = parser.parse_args()
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    with tempfile.TemporaryDirectory() as folder:
        found = soak(
            Path(folder), arguments.screenings, arguments.reference_every, arguments.display, arguments.paced
        )
    OUT.mkdir(exist_ok=True)
    (OUT / "soak.json").write_text(json.dumps(found, indent=2))
    sys.exit(0 if report(found) else 1)


if __name__ == "__main__":
    main()
