"""`wavefive-lab send`: results and their corrections, to a hospital's system."""

import math
import sys
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from device.common.terminal import EXIT_FAILED, JsonFlag, print_json, printable
from wavefive_base.errors import InputError, OperationError
from workstation.commands._archive import DEFAULT_ARCHIVE, ArchiveOption

if TYPE_CHECKING:
    from workstation.hospital.send import Report

MAX_LINES = 20
_DETAILS = """A message is accepted by AA or CA with its control id, or by a FHIR response that confirms the
whole transaction. One that is refused (AE, AR, CE, CR, or HTTP 400, 409, 410, 412, 413 or 422) is tried again
in the next run. After no answer, the wrong answer or HTTP 5xx it is repeated twice with the same control id,
and three such screenings in a row end the run. So does a receiver that cannot be reached, redirects, or gives
any other HTTP 4xx.

Screenings that have failed go last. Under --every they rest for a minute, doubling up to six hours. One that
was dismissed is tried again after a correction, or with --again.

--json prints sent (recording, status), failed and withheld (recording, reason), waiting and problem.
"""


def register(app: typer.Typer) -> None:
    app.command(epilog=_DETAILS)(send)


def send(
    to: Annotated[
        str, typer.Option(metavar="ADDRESS", help="mllps://HOST:PORT for HL7, or https://HOST/BASE for FHIR.")
    ],
    folder: ArchiveOption = DEFAULT_ARCHIVE,
    site: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Facility names and identifier systems.")
    ] = None,
    ca: Annotated[Path | None, typer.Option(metavar="FILE", help="Trust only these certificates.")] = None,
    cert: Annotated[Path | None, typer.Option(metavar="FILE", help="Our own certificate.")] = None,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="Its key, if not in that file.")] = None,
    token_file: Annotated[Path | None, typer.Option(metavar="FILE", help="FHIR: a bearer token.")] = None,
    unencrypted: Annotated[
        bool, typer.Option("--unencrypted", help="Allow mllp:// or http:// to another machine.")
    ] = False,
    name: Annotated[
        str, typer.Option(metavar="TEXT", help="Keeps a receiver's history when its address changes.")
    ] = "",
    timeout: Annotated[float, typer.Option(min=0.01, max=600, metavar="S", help="For each answer.")] = 30,
    every: Annotated[
        int | None, typer.Option(min=1, max=86_400, metavar="S", help="Keep running, and look this often.")
    ] = None,
    again: Annotated[bool, typer.Option("--again", help="Send everything again, as corrections.")] = False,
    dismiss: Annotated[
        list[str] | None,
        typer.Option(metavar="RECORDING", help="Give up a screening that keeps failing. Repeatable."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would be sent.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Bring a hospital's system up to date with the archive's results, by HL7 or FHIR."""
    from device.common.toml_file import load_toml
    from workstation.archive.layout import Archive
    from workstation.custody.upkeep import put_in_order
    from workstation.export.site import SendingSite
    from workstation.hospital.link import Destination
    from workstation.hospital.send import Sender

    if every and (dry_run or as_json or dismiss):
        raise InputError("--dry-run, --dismiss and --json are for a single run, without --every")
    if math.isnan(timeout):
        raise InputError("--timeout must be a number of seconds")
    destination = Destination(to.strip(), timeout, ca, cert, key, token_file, unencrypted)
    settings = load_toml(site, SendingSite) if site else SendingSite()
    sender = Sender(Archive(folder), destination, settings, printable(name))
    put_in_order(sender.archive)
    while every:
        try:
            report = sender.run(again=again, rest_failed=True)
            again = False
            if report.sent or report.failed or report.problem:
                _show(report, "Sent")
        except OperationError as error:
            print(printable(str(error)), file=sys.stderr)
        time.sleep(every)
    report = sender.run(again=again, dry=dry_run, dismiss=dismiss or ())
    if as_json:
        print_json(report)
    else:
        _show(report, "Would send" if dry_run else "Sent")
    if report.waiting:
        raise typer.Exit(EXIT_FAILED)


def _show(report: "Report", verb: str) -> None:
    from workstation.export.coded import Status

    for label, some in (("withheld", report.withheld), ("failed", report.failed)):
        for one in some[:MAX_LINES]:
            print(printable(f"{label}: {one.recording}: {one.reason}"), file=sys.stderr)
        if len(some) > MAX_LINES:
            print(f"{label}: {len(some) - MAX_LINES} more, which --json lists", file=sys.stderr)
    if report.problem:
        print(printable(f"stopped: {report.problem}"), file=sys.stderr)
    count = Counter(one.status for one in report.sent)
    print(
        f"{verb}: {count[Status.FINAL]} new, {count[Status.CORRECTED]} corrected, "
        f"{count[Status.WITHDRAWN]} withdrawn. Withheld: {len(report.withheld)}. Waiting: {report.waiting}.",
        flush=True,
    )
