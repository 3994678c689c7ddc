"""`wavefive-lab serve`: receive recordings, analyse them, and show them."""

from typing import Annotated

import typer

from device.common.terminal import printable
from workstation.commands._archive import DEFAULT_ARCHIVE, DEFAULT_PORT, ArchiveOption, PortOption


def register(app: typer.Typer) -> None:
    app.command()(serve)


def serve(
    folder: ArchiveOption = DEFAULT_ARCHIVE,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Any but loopback gets TLS. 0.0.0.0 is every address.")
    ] = "127.0.0.1",
    port: PortOption = DEFAULT_PORT,
    tls: Annotated[bool, typer.Option("--tls", help="Use TLS on loopback too.")] = False,
    no_worker: Annotated[
        bool, typer.Option("--no-worker", help="Leave the analysis to `wavefive-lab reprocess`.")
    ] = False,
) -> None:
    """Receive recordings from boxes, analyse them, and serve the review pages."""
    from workstation.archive.layout import Archive
    from workstation.server.run import Server
    from workstation.server.users import FIRST_USER, Users

    archive = Archive.open_or_create(folder)
    server = Server(archive, host, port, use_tls=tls)
    print(f"Archive:      {printable(str(archive.root))}")
    if server.fingerprint:
        print(f"Certificate:  SHA-256 {server.fingerprint}")
    if password := Users(archive).make_first():
        print(f"Sign in as:   {FIRST_USER}\nPassword:     {password}")
        print(f"              (shown only now; `wavefive-lab password {FIRST_USER}` sets another)")
    print(f"Review pages: {server.url}")
    server.run_in_foreground(worker=not no_worker)
