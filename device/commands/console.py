"""`wavefive console`: the running service's diagnostics."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    @app.command()
    def console(
        command: Annotated[
            list[str] | None, typer.Argument(help="Run this one console command and leave. Try: help")
        ] = None,
        data: Annotated[
            Path | None, typer.Option(metavar="DIR", help="The data directory of a service you started.")
        ] = None,
        socket: Annotated[Path | None, typer.Option(metavar="PATH", help="The service's socket.")] = None,
    ) -> None:
        """Talk to the running service, as over its serial cable."""
        from device.console.address import INSTALLED, desk_socket
        from device.console.client import attach, connect
        from device.storage.store import DEFAULT_DATA

        paths = (
            [socket] if socket else [desk_socket(data)] if data else [desk_socket(DEFAULT_DATA), INSTALLED]
        )
        raise typer.Exit(attach(connect(paths), " ".join(command) if command else None))
