"""`wavefive-lab threshold`: the lowest level with a response."""

from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import JsonFlag, print_json, progress_bar
from workstation.commands._flags import PlotOption, ProfileOption, input_options
from workstation.readers import ReadOptions


def register(app: typer.Typer) -> None:
    app.command()(input_options(threshold))


def threshold(
    paths: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="One ear at a series of levels.")],
    options: ReadOptions,
    levels: Annotated[
        str | None,
        typer.Option(metavar="DB,DB,...", help="The level of each input, in order, if the files do not say."),
    ] = None,
    profile: ProfileOption = "newborn",
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the lowest stimulus level with a response."""
    from device.commands._report import SIMULATED_NOTICE
    from dsp.errors import SignalError
    from dsp.peaks.norms import profile_named
    from workstation.analysis import analyze, text, threshold_of
    from workstation.analysis.levels import labelled, parse_levels
    from workstation.commands._outputs import check_plot

    profile_named(profile)
    levels_db = None if levels is None else parse_levels(levels)
    check_plot(plot, *paths)
    analyses = []
    with progress_bar("Analysing levels") as advance:
        for path, sweeps in labelled(paths, options, levels_db):
            try:
                analyses.append(analyze(sweeps, profile, intervals=False))
            except SignalError as error:
                raise SignalError(f"{path}, {sweeps.level_db:g} dB: {error}") from None
            advance(len(analyses), len(levels_db or paths))
    found = threshold_of(analyses)
    text.remark(list(found.levels.values()))
    if plot:
        from workstation.plots import save
        from workstation.plots.analysis import series_figure

        save(series_figure(found), plot)
    if as_json:
        print_json(found.to_dict())
    else:
        if found.simulated:
            print(SIMULATED_NOTICE)
        print(text.describe_series(found))
