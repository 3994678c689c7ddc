"""Puts the box together: the service, with its panel, barcode reader and consoles."""

import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from device.common.version import VERSION
from device.console.pin import PinGuard
from device.console.server import LocalConsoles, UartConsole
from device.console.session import ConsoleContext
from device.recording.outputs import check_outside_recordings
from device.service.desk import Desk
from device.service.flow import Signal
from device.service.journal import Journal
from device.service.service import Service
from device.service.settings import BoxSettings, LiveSettings
from device.storage.store import Store
from hal.barcode import BarcodeReader
from hal.panel import Panel
from hal.sources import open_rig, split_source
from hal.watchdog import Watchdog
from wavefive_base.errors import InputError

SWITCH_INTERVAL_S = 0.0005
"""The longest that another thread keeps the interpreter from acquisition. The default is 5 ms."""


def run_station(
    settings: BoxSettings, socket_path: Path, *, desk: bool, seed: int | None, fast: bool
) -> None:
    """Serve until SIGTERM or SIGINT."""
    source = settings.source
    if source is None:
        raise InputError(
            "no amplifier is named: give --source or --settings, or try a simulation with --desk"
        )
    split_source(source)
    check_outside_recordings(socket_path)
    store, live = Store(settings.data), LiveSettings(settings)
    with ExitStack() as stack:
        local = stack.enter_context(closing(LocalConsoles(socket_path)))  # first: it refuses a second service
        watchdog = stack.enter_context(closing(Watchdog()))
        journal = stack.enter_context(closing(Journal(store.root)))
        rig = partial(open_rig, source, seed=seed, fast=fast)
        service = Service(live, store, journal, watchdog, rig, seed=seed, fast=fast)
        for number in (signal.SIGTERM, signal.SIGINT):
            before = signal.signal(number, lambda *_: setattr(service, "stopping", True))
            stack.callback(signal.signal, number, before)
        press, hold = (_passing_on(service, one) for one in (Signal.PRESS, Signal.HOLD))
        panel = stack.enter_context(closing(Panel(settings.pins, press, hold, mock=desk)))
        box = ConsoleContext(service, PinGuard(store.root))
        if settings.barcode:
            scan = _passing_on(service, Signal.SCAN)
            reader = BarcodeReader(settings.barcode, scan, settings.barcode_baud)
            box.accessories["barcode"] = stack.enter_context(closing(reader))
        if settings.uart:
            box.accessories["uart"] = stack.enter_context(closing(UartConsole(settings.uart, box)))
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        local.serve(box)
        journal.event("started", version=VERSION, source=source, protocol=live.protocol.name)
        if live.trouble:
            journal.event("settings_ignored", why=live.trouble)
        service.run(Desk(panel, journal).show if desk else panel.show)
        journal.event("stopped")


def _passing_on(service: Service, what: Signal) -> Callable[..., None]:
    def pass_on(text: str | None = None) -> None:
        service.request(what, text).add_done_callback(
            lambda accepted: service.journal.say(f"{what} {'taken' if accepted.result() else 'ignored'}")
        )

    return pass_on
