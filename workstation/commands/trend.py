"""`wavefive-lab trend`: the amplitude trend of a steady-state recording."""

from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import JsonFlag, print_json


def register(app: typer.Typer) -> None:
    app.command()(trend)


def trend(
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="A recording of protocol assr.")],
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Draw the trend.")] = None,
    json: JsonFlag = False,
) -> None:
    """Show how the steady-state response's amplitude changed. It gives no PASS or REFER."""
    from workstation.trend import draw_trend, load_trend

    report = load_trend(recording)
    if plot is not None:
        draw_trend(report, plot)
    if json:
        print_json(report)
    else:
        print("\n".join(report.lines()))
