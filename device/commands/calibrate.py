"""`wavefive calibrate`: measure the earphones, with a technician at the sound level meter."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from device.common.terminal import JsonFlag, print_json, printable
from wavefive_base.errors import InputError, OperationError

if TYPE_CHECKING:
    from device.calibration.guide import Guide

_ZERO_HELP = "0 dB nHL for a {}, in dB peSPL. By default, as last time."


def register(app: typer.Typer) -> None:
    app.command()(calibrate)


def calibrate(
    source: Annotated[
        str | None, typer.Option(help="The rig, such as hackeeg:/dev/ttyACM0, or sim:normal to practise.")
    ] = None,
    data: Annotated[Path, typer.Option(help="The data directory.")] = Path("wavefive-data"),
    signal: Annotated[
        str, typer.Option(help="What the meter measures: tone (dB SPL) or chirp (dB peSPL).")
    ] = "tone",
    click_zero: Annotated[float | None, typer.Option(help=_ZERO_HELP.format("click"))] = None,
    chirp_zero: Annotated[float | None, typer.Option(help=_ZERO_HELP.format("chirp"))] = None,
    tone_zero: Annotated[float | None, typer.Option(help=_ZERO_HELP.format("tone"))] = None,
    show: Annotated[bool, typer.Option("--show", help="Only print the stored calibration.")] = False,
    json: JsonFlag = False,
) -> None:
    """Calibrate the earphones, step by step. Real hardware does not screen without it."""
    from device.calibration.guide import Guide, describe
    from device.calibration.sound import SoundKind
    from device.storage.calibration_file import calibration_path, load_calibration, remembered_card
    from device.storage.store import Store

    root = Store(data, for_writing=not show).root
    given = {"click": click_zero, "chirp": chirp_zero, "tone": tone_zero}
    zeros = {f"{kind}_zero_db_pespl": value for kind, value in given.items() if value is not None}
    if signal not in list(SoundKind):
        raise InputError(f"no signal {signal!r}: choose {' or '.join(SoundKind)}")
    if show:
        if zeros:
            raise InputError("--show changes nothing, so it takes no reference level")
        simulated = (source or "").startswith("sim:")
        if (calibration := load_calibration(root, simulated=simulated)) is None:
            raise OperationError(
                f"{root} holds no calibration of {'a simulated rig' if simulated else 'real hardware'}"
            )
        if not json:
            print(printable(("SIMULATED\n" if simulated else "") + "\n".join(describe(calibration))))
    elif source is None:
        raise InputError("say which rig to calibrate with --source, or use --show")
    else:
        from hal.guard import Guard
        from hal.sources import open_rig

        rig = Guard().open(lambda: open_rig(source, card=remembered_card(root, source)))
        with rig, Guide(rig, root, signal=SoundKind(signal), zeros=zeros) as guide:
            _converse(guide)
        if guide.saved is None:
            raise OperationError("the calibration was not finished, and nothing was changed")
        print(printable(guide.prompt), file=sys.stderr)
        simulated, calibration = rig.simulated, guide.saved
    if json:
        path = calibration_path(root, simulated=simulated)
        print_json({"path": str(path), "simulated": simulated, "calibration": calibration})


def _converse(guide: "Guide") -> None:
    while not guide.done:
        print(printable(guide.prompt), end=" ", file=sys.stderr, flush=True)
        try:
            line = sys.stdin.readline(200)
        except UnicodeDecodeError:
            line = "?"
        if not (line.endswith("\n") and sys.stdin.isatty()):
            print(printable(line.rstrip()), file=sys.stderr)
        if not line:
            return
        guide.answer(line)
