"""`wavefive identity`: show the box's id, or give a cloned card one of its own."""

from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import JsonFlag, print_json
from wavefive_base.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(identity)


def identity(
    data: Annotated[Path, typer.Option(metavar="DIR", help="The data directory.")] = Path("wavefive-data"),
    new: Annotated[bool, typer.Option("--new", help="Take a new id: this card is a copy.")] = False,
    keep_calibration: Annotated[
        bool, typer.Option("--keep-calibration", help="With --new: it was made on this very box.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Show this box's id, or give a cloned card a new one."""
    from device.outbox.identity import renew
    from device.storage.store import Store

    if not data.exists():
        raise InputError(f"{data}: no such data directory")
    if keep_calibration and not new:
        raise InputError("--keep-calibration goes with --new")
    store = Store(data)
    lines = renew(store, keep_calibration=keep_calibration) if new else [store.box_id]
    if json:
        print_json({"box_id": store.box_id, "formerly": list(store.identity().formerly)})
    else:
        print("\n".join(lines))
