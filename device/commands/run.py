"""`wavefive run`: the headless service."""

from pathlib import Path
from typing import Annotated

import typer

from device.commands._options import SOURCE_HELP, SeedOption
from device.common.terminal import loading_libraries


def register(app: typer.Typer) -> None:
    @app.command()
    def run(
        settings: Annotated[
            Path | None, typer.Option(metavar="FILE", help="A TOML file of settings. Flags override it.")
        ] = None,
        source: Annotated[str | None, typer.Option(help=SOURCE_HELP)] = None,
        data: Annotated[
            str | None, typer.Option(metavar="DIR", help="The data directory. [default: wavefive-data]")
        ] = None,
        protocol: Annotated[
            str | None, typer.Option(metavar="NAME|FILE", help="The protocol. [default: newborn]")
        ] = None,
        uart: Annotated[
            str | None, typer.Option(metavar="DEVICE", help="Serve the console on this serial port too.")
        ] = None,
        barcode: Annotated[
            str | None, typer.Option(metavar="READER", help="serial:DEVICE or keyboard:DEVICE.")
        ] = None,
        socket: Annotated[
            Path | None, typer.Option(metavar="PATH", help="Where `wavefive console` connects.")
        ] = None,
        desk: Annotated[
            bool,
            typer.Option(
                "--desk",
                help="Practise without a box: the panel is in the terminal, the source is sim:normal.",
            ),
        ] = False,
        seed: SeedOption = None,
        fast: Annotated[bool, typer.Option("--fast", help="Let a simulation outrun real time.")] = False,
    ) -> None:
        """Run the bedside box: button, lights, barcode reader and console."""
        with loading_libraries():
            from msgspec.structs import replace

            from device.console.address import service_socket
            from device.service.settings import load_settings
            from device.station import run_station

        chosen = load_settings(
            settings, source=source, data=data, protocol=protocol, uart=uart, barcode=barcode
        )
        if desk and chosen.source is None:
            chosen = replace(chosen, source="sim:normal")
        run_station(chosen, socket or service_socket(Path(chosen.data)), desk=desk, seed=seed, fast=fast)
