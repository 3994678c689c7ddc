"""`wavefive screen`: one screening."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from device.commands._options import SOURCE_HELP, EarChoice, ProtocolOption, SeedOption
from device.common.terminal import JsonFlag, loading_libraries, print_remarks, printable
from wavefive_base.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(screen)


def screen(
    source: Annotated[str, typer.Option(help=SOURCE_HELP)] = "sim:normal",
    ear: Annotated[EarChoice, typer.Option(case_sensitive=False)] = EarChoice.BOTH,
    protocol: ProtocolOption = "newborn",
    data: Annotated[Path, typer.Option(help="Where recordings are stored.")] = Path("wavefive-data"),
    seed: SeedOption = None,
    fast: Annotated[bool, typer.Option("--fast", help="Let a simulation outrun real time.")] = False,
    gestation: Annotated[
        str | None, typer.Option(metavar="WEEKS", help="Gestational age today, such as 38 or 34+2.")
    ] = None,
    control: Annotated[
        bool, typer.Option("--control", help="Mark a control run, made with the sound tubes clamped.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Screen one baby and store the recording. Exit status 3 means INCOMPLETE."""
    with loading_libraries():
        from device.commands._display import live_progress
        from device.commands._report import report
        from device.common.errors import StorageError
        from device.exam import session
        from device.outbox.queue import prune
        from device.recording.format import without_verdicts
        from device.recording.protocol import load_protocol
        from device.recording.results import EARS, Reason
        from device.recording.subjects import parse_gestation
        from device.storage.calibration_file import (
            VALID_DAYS,
            calibration_age,
            calibration_for,
            remembered_card,
        )
        from device.storage.store import Store
        from hal.guard import Guard
        from hal.sources import open_rig

    weeks = None if gestation is None else parse_gestation(gestation)
    settings, store = load_protocol(protocol), Store(data)
    if data.exists() and not data.is_dir():
        raise InputError(f"--data {data} is not a folder")
    opening = partial(open_rig, source, seed=seed, fast=fast, card=remembered_card(data, source))
    with Guard().open(opening) as rig:
        ears = tuple(name for name in EARS if ear in (name, EarChoice.BOTH))
        session.check_prior(settings, rig.simulated)
        calibration = calibration_for(rig, data)
        setup = session.plan(rig, settings, ears, calibration=calibration, seed=seed, weeks=weeks)
        age = calibration_age(setup.calibration, VALID_DAYS, date.fromisoformat(store.clock.now().time[:10]))
        print_remarks((), [age.message] if age.due or age.expired else ())
        examination = session.examine(setup)
        store.recover()
        prune(store, store.bytes_needed(settings, setup.amplifier.rate_hz))
        with (
            _stop_on_signal() as stop,
            store.begin(
                setup, gestational_weeks=weeks, control=control, wait=fast and rig.simulated
            ) as writer,
        ):
            with live_progress(rig.simulated, verdicts=settings.decision.rule != "none") as show:
                result = session.screen(rig, examination, writer, stop=stop, on_progress=show)
            try:
                result = writer.finish(result)
            except StorageError as error:
                print(f"wavefive: {printable(str(error))}", file=sys.stderr)
                result = without_verdicts(result, Reason.STORAGE)
    if control:
        print("CONTROL RUN: this is no result of the baby's.", file=sys.stderr)
    report(result, writer.path, rig.simulated, as_json)


@contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    """Ctrl-C or SIGTERM ends the screening as INCOMPLETE, with its recording kept."""
    stop = threading.Event()
    before = {
        number: signal.signal(number, lambda *_: stop.set()) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
