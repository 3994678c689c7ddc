"""`wavefive-lab trend`: the amplitude trend of a steady-state recording."""

from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import JsonFlag, print_json
from workstation.commands._flags import PlotOption


def register(app: typer.Typer) -> None:
    app.command()(trend)


def trend(
    recording: Annotated[Path, typer.Argument(metavar="RECORDING", help="A recording of protocol assr.")],
    plot: PlotOption = None,
    json: JsonFlag = False,
) -> None:
    """Show how the steady-state response's amplitude changed. It gives no PASS or REFER."""
    from workstation.analysis.trend import load_trend
    from workstation.commands._outputs import check_plot

    check_plot(plot)
    report = load_trend(recording)
    if plot is not None:
        from workstation.plots import save
        from workstation.plots.trend import trend_figure

        save(trend_figure(report), plot)
    if json:
        print_json(report)
    else:
        print("\n".join(report.lines()))
