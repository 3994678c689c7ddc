"""`wavefive-lab babies`: one row for each baby, with what it needs."""

from typing import Annotated

import typer

from device.common.terminal import JsonFlag, print_json, printable
from workstation.commands._archive import DEFAULT_ARCHIVE, ArchiveOption


def register(app: typer.Typer) -> None:
    app.command()(babies)


def babies(
    folder: ArchiveOption = DEFAULT_ARCHIVE,
    simulated: Annotated[bool, typer.Option("--simulated", help="Include simulated babies.")] = False,
    only_open: Annotated[bool, typer.Option("--open", help="Only those for whom someone must act.")] = False,
    json: JsonFlag = False,
) -> None:
    """List every baby with its status, those who need something first."""
    from workstation.archive.access_log import command_user, log_access
    from workstation.archive.layout import Archive
    from workstation.programme.register import Register

    known = Register(Archive(folder))
    known.catch_up()
    listed = [baby for baby in known.babies(simulated=simulated) if baby.open or not only_open]
    log_access(known.archive, command_user(), "saw", f"list of {len(listed)} babies")
    if json:
        keys = ("identifier", "status", "open", "why", "due", "name", "born", "simulated")
        rows = [{key: getattr(baby, key) for key in keys} for baby in listed]
        for row in rows:
            row |= {
                "open": bool(row["open"]),
                "simulated": bool(row["simulated"]),
                "name": row["name"] or None,
            }
        print_json({"babies": rows})
        return
    names = [printable(baby.identifier or "(no identifier)") for baby in listed]
    width = max(map(len, names), default=0)
    for name, baby in zip(names, listed, strict=True):
        due, mark = f"due {baby.due}" if baby.due else "", "SIMULATED  " * baby.simulated
        print(f"{name:{width}}  {baby.status:17}  {due:14}  {mark}{printable(baby.why)}")
    hint = "" if simulated else " --simulated includes simulated babies."
    print(f"Babies: {len(listed)}. Open: {sum(baby.open for baby in listed)}.{hint}")
