"""`wavefive doctor`: check a built box, through its service if one is running."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import EXIT_FAILED, JsonFlag, print_json, printable


def register(app: typer.Typer) -> None:
    app.command()(doctor)


def doctor(
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The settings, if no service is running.")
    ] = None,
    source: Annotated[str | None, typer.Option(help="Open this rig directly, without a service.")] = None,
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="The data directory.")] = None,
    socket: Annotated[Path | None, typer.Option(metavar="PATH", help="The service's socket.")] = None,
    guided: Annotated[
        bool | None,
        typer.Option(
            "--guided/--quick", help="Whether to make the two checks that need you. [default: at a terminal]"
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check the box from top to bottom, and say what to fix. It plays chirps: keep the earphones out of ears.

    Exit status 1 means that a check failed.
    """
    from device.commands._checkup import Checkup
    from device.doctor.findings import Status, passed, summary

    if guided is None:
        guided = sys.stdin.isatty() and not as_json
    checkup, findings = Checkup(settings, source, data, socket), []
    for finding in checkup.run(_ready if guided else None):
        findings.append(finding)
        print(printable(finding.text()), file=sys.stderr if as_json else sys.stdout, flush=True)
    if as_json:
        complete = all(finding.status is not Status.NOT_CHECKED for finding in findings)
        print_json(
            {"ok": passed(findings), "complete": complete, "simulated": checkup.simulated, "checks": findings}
        )
    else:
        print(summary(findings, checkup.simulated))
    raise typer.Exit(0 if passed(findings) else EXIT_FAILED)


def _ready(instruction: str) -> bool:
    from device.doctor.findings import followed, question

    print(printable(question(instruction)), end=" ", file=sys.stderr, flush=True)
    line = sys.stdin.buffer.readline().decode(errors="replace")
    if not (line and sys.stdin.isatty()):
        print(file=sys.stderr)
    return bool(line) and followed(line)
