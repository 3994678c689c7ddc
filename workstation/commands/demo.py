"""`wavefive-lab demo`: the whole system at work on simulated babies."""

import signal
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import printable
from workstation.commands._archive import PortOption


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="For the simulated boxes and their archive.")
    ] = Path("wavefive-demo"),
    port: PortOption = 0,
    no_serve: Annotated[bool, typer.Option("--no-serve", help="Stop once everything is analysed.")] = False,
) -> None:
    """Screen simulated babies, upload and analyse them, and serve the review pages on loopback."""
    from device.recording.outputs import check_outside_recordings
    from workstation.server.demo import run_demo

    check_outside_recordings(folder)

    def say(text: str) -> None:
        print(printable(text), flush=True)

    say("Screening simulated babies. The first run also compiles the signal chain.")
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            run_demo(folder, port, say, keep_serving=not no_serve)
    finally:
        signal.signal(signal.SIGTERM, before)
