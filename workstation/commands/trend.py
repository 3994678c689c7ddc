"""`wavefive-lab trend`: the amplitude trend of a steady-state recording."""

from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import JsonFlag, print_json
from workstation.commands._flags import PlotOption

_JSON_KEYS = """\b
--json prints recording, simulated, rate_hz, level_db_nhl and ears. Each ear
has outcome, reason, median_amplitude_uv, median_noise_uv and these lists:
  seconds       The end of the window, from the start of the recording
  window_s      How far back it reaches. Dropped epochs lengthen it
  amplitude_uv  Peak to peak, after denoising
  average_uv    The same for the weighted average
  noise_uv      The same for half the difference of the window's halves:
                about what no response would read. A sudden change raises it
  trend_uv      A fifth-order polynomial through each 100 s
"""


def register(app: typer.Typer) -> None:
    app.command(epilog=_JSON_KEYS)(trend)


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
