"""Puts the box together: the service, with its panel, display, barcode reader and consoles."""

import signal
import sys
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from device.common.version import VERSION
from device.console.pin import PinGuard
from device.console.server import LocalConsoles, UartConsole
from device.console.session import ConsoleContext
from device.panel.desk import Desk
from device.panel.display import Display
from device.panel.texts import Texts
from device.recording.outputs import check_outside_recordings
from device.service.flow import Signal
from device.service.journal import Journal, to_stdout
from device.service.service import Service
from device.service.settings import BoxSettings, LiveSettings
from device.service.timekeeper import Timekeeper
from device.storage.calibration_file import remembered_card
from device.storage.store import Store
from hal.barcode import BarcodeReader
from hal.display import open_display
from hal.ds3231 import DS3231
from hal.interface import Rig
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
    texts = Texts(Path(settings.texts) if settings.texts else None)
    at_desk = Desk(texts) if desk else None
    with ExitStack() as stack:
        local = stack.enter_context(closing(LocalConsoles(socket_path)))  # first: it refuses a second service
        watchdog = stack.enter_context(closing(Watchdog()))
        journal = stack.enter_context(closing(Journal(store.root, at_desk.write if at_desk else to_stdout)))

        def rig() -> Rig:
            return open_rig(source, seed=seed, fast=fast, card=remembered_card(store.root, source))

        service = Service(live, store, journal, watchdog, rig, seed=seed, fast=fast)
        for number in (signal.SIGTERM, signal.SIGINT):
            before = signal.signal(number, lambda *_: setattr(service, "stopping", True))
            stack.callback(signal.signal, number, before)
        box, request = ConsoleContext(service, PinGuard(store.root)), partial(_pass_on, service)
        _attach_accessories(stack, settings, box, texts)
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        if at_desk:
            stack.enter_context(closing(at_desk)).start(service, request)
            run = partial(service.run, at_desk.show)
        else:
            press, hold = partial(request, Signal.PRESS), partial(request, Signal.HOLD)
            panel = stack.enter_context(closing(Panel(settings.pins, press, hold)))
            service.panel_trouble = lambda: panel.trouble
            run = partial(service.run, panel.show, panel.beep)
        local.serve(box)
        journal.event("started", version=VERSION, source=source, protocol=live.protocol.name)
        if live.trouble:
            journal.event("settings_ignored", why=live.trouble)
        if texts.trouble:
            journal.event("texts_incomplete", why=texts.trouble)
        run()
        journal.event("stopped")


def _attach_accessories(stack: ExitStack, settings: BoxSettings, box: ConsoleContext, texts: Texts) -> None:
    """Each may be missing or fail, which the console's `status` shows and nothing else depends on."""
    service = box.service
    if settings.barcode:
        scan = partial(_pass_on, service, Signal.SCAN)
        reader = BarcodeReader(settings.barcode, scan, settings.barcode_baud)
        box.accessories["barcode"] = stack.enter_context(closing(reader))
    if settings.display:
        display = Display(
            partial(open_display, settings.display), lambda: service.status, texts, settings.font
        )
        box.accessories["display"] = stack.enter_context(closing(display))
    if settings.texts:
        box.accessories["texts"] = texts
    if settings.rtc:
        keeper = Timekeeper(DS3231(settings.rtc), service.store.clock)
        keeper.start()
        box.accessories["rtc"] = stack.enter_context(closing(keeper))
    if settings.uart:
        box.accessories["uart"] = stack.enter_context(closing(UartConsole(settings.uart, box)))


def _pass_on(service: Service, what: Signal, text: str | None = None) -> None:
    service.request(what, text).add_done_callback(
        lambda accepted: service.journal.say(f"{what} {'taken' if accepted.result() else 'ignored'}")
    )
