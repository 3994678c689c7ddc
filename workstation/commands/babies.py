"""`wavefive-lab babies` lists the babies, and `births` adds a hospital's list to them."""

from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import JsonFlag, print_json, print_remarks, printable
from wavefive_base.errors import InputError
from workstation.commands._archive import DEFAULT_ARCHIVE, ArchiveOption

_COLUMNS = """The fields identifier and born are needed. name (or given and family), sex, mother, phone,
gestation and intensive-care are optional. Usual headings such as MRN and DOB are recognised; for any other,
give for example --column 'identifier=Band no'.

Cells may be separated by commas, semicolons, tabs or bars, with titles above and totals below. Western text
that is not Unicode is read as Windows-1252, with a note.
"""


def register(app: typer.Typer) -> None:
    app.command()(babies)
    app.command(epilog=_COLUMNS)(births)


def babies(
    folder: ArchiveOption = DEFAULT_ARCHIVE,
    simulated: Annotated[bool, typer.Option("--simulated", help="Include simulated babies.")] = False,
    only_open: Annotated[bool, typer.Option("--open", help="Only those for whom someone must act.")] = False,
    json: JsonFlag = False,
) -> None:
    """List every baby with its status, those who need something first."""
    from workstation.archive.access_log import command_user, log_access
    from workstation.archive.layout import Archive
    from workstation.custody.upkeep import put_in_order
    from workstation.programme.register import Register

    known = Register(Archive(folder))
    put_in_order(known.archive)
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
        due = f"due {baby.due}" if baby.due else ""
        mark = "SIMULATED  " if baby.simulated else ""
        print(f"{name:{width}}  {baby.status:17}  {due:14}  {mark}{printable(baby.why)}")
    hint = "" if simulated else " --simulated includes simulated babies."
    print(f"Babies: {len(listed)}. Open: {sum(baby.open for baby in listed)}.{hint}")


def births(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, with an identifier and a date of birth.")
    ],
    folder: ArchiveOption = DEFAULT_ARCHIVE,
    dates: Annotated[
        str | None,
        typer.Option(metavar="dmy|mdy|ymd", help="Needed only if the dates could be read two ways."),
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="Such as cp1251, if it is not Unicode.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD=HEADING", help="Which column holds a field. Repeatable."),
    ] = None,
    simulated: Annotated[bool, typer.Option("--simulated", help="They are simulated babies.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Show how it is read, and change nothing.")] = False,
    json: JsonFlag = False,
) -> None:
    """Add a list of births, and show who was never screened."""
    from msgspec.structs import asdict

    from workstation.archive.access_log import command_user
    from workstation.archive.layout import Archive
    from workstation.custody.upkeep import put_in_order
    from workstation.programme.births.dates import as_order
    from workstation.programme.births.entering import enter_births
    from workstation.programme.births.reading import read_births
    from workstation.programme.births.sheet import MAX_BYTES
    from workstation.programme.register import Register

    columns = {field.strip(): heading for field, _, heading in (one.partition("=") for one in column or [])}
    order = as_order(dates)
    try:
        with file.open("rb") as opened:
            listed = read_births(opened.read(MAX_BYTES + 1), dates=order, encoding=encoding, columns=columns)
    except (InputError, OSError) as error:
        raise InputError(f"{file}: {getattr(error, 'strerror', None) or error}") from None
    if check:
        rows = [{"identifier": birth.identifier, **asdict(birth.details)} for birth in listed.births]
        print_remarks(listed.notes)
        if json:
            print_json({"rows": rows})
        for row in [] if json else rows:
            cells = (", ".join(cell) if isinstance(cell, tuple) else str(cell or "") for cell in row.values())
            print(printable(" | ".join(cells)))
        return

    known = Register(Archive.open_or_create(folder))
    put_in_order(known.archive)
    entered = enter_births(known, listed, command_user(), simulated=simulated)
    if json:
        print_json(vars(entered) | {"never_screened": [baby.identifier for baby in entered.never_screened]})
        return
    print_remarks(entered.notes)
    print(
        f"Births: {entered.births}. New: {entered.added}. "
        f"Updated: {entered.updated}. Unchanged: {entered.unchanged}."
    )
    print(f"Never screened: {len(entered.never_screened)}")
    for baby in entered.never_screened:
        print(printable(f"  {baby.identifier}  born {baby.details.born or 'unknown'}  {baby.details.name}"))
