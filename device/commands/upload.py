"""`wavefive upload`: one pass over the outbox."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import EXIT_FAILED, JsonFlag, print_json, print_remarks, printable
from wavefive_base.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(upload)


def upload(
    data: Annotated[Path, typer.Option(metavar="DIR", help="The data directory.")] = Path("wavefive-data"),
    enrolment: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="From `wavefive-lab enrol`.  [default: DIR/enrolment.toml]"),
    ] = None,
    to: Annotated[
        Path | None,
        typer.Option(metavar="STICK", help="Use no network: copy to this folder, and collect its receipts."),
    ] = None,
    keep_free: Annotated[
        int,
        typer.Option(min=0, metavar="MB", help="Prune acknowledged recordings until this much is free."),
    ] = 256,
    again: Annotated[bool, typer.Option("--again", help="Offer acknowledged recordings too.")] = False,
    only_status: Annotated[bool, typer.Option("--status", help="Show the outbox and send nothing.")] = False,
    json: JsonFlag = False,
) -> None:
    """Send waiting recordings to the workstation. Exit status 1 if any could not be sent."""
    from device.outbox.queue import status
    from device.storage.store import Store

    if not data.exists():
        raise InputError(f"{data}: no such data directory")
    if to and enrolment:
        raise InputError("give --to or --enrolment, not both")
    store = Store(data, for_writing=not only_status)
    if only_status:
        now = status(store)
        if json:
            print_json(now)
        else:
            print(printable("\n".join(now.lines())))
        return

    from device.outbox.enrolment import DEFAULT_NAME, load_enrolment
    from device.outbox.sender import Tally
    from device.outbox.upload import upload as make_pass

    destination = to or load_enrolment(enrolment or data / DEFAULT_NAME)
    outcome = make_pass(store, destination, keep_free_bytes=keep_free * 10**6, again=again)
    tally, pruned = outcome or (Tally(), [])
    waiting = status(store).waiting
    if json:
        print_json({**vars(tally), "pruned": len(pruned), "waiting": waiting, "busy": outcome is None})
    elif outcome is None:
        print("Another upload is under way.")
    else:
        print(
            f"Results {'copied' if to else 'sent'}: {tally.results}, blocks: {tally.blocks} "
            f"({tally.bytes / 1e6:.1f} MB). Recordings acknowledged: {tally.delivered}, "
            f"pruned: {len(pruned)}, waiting: {waiting}."
        )
        if tally.logged:
            print(f"Results sent from the log, their samples being lost: {tally.logged}.")
        if tally.erased:
            print(f"Recordings erased, as the workstation ordered: {tally.erased}.")
    print_remarks((), tally.warnings)
    complaints = [f"{name}: {problem}" for name, problem in tally.problems.items()]
    for complaint in [*complaints, *filter(None, [tally.stopped])]:
        print(f"wavefive: {printable(complaint)}", file=sys.stderr)
    if complaints or tally.stopped:
        raise typer.Exit(EXIT_FAILED)
