"""`wavefive-lab threshold`: the lowest level with a response."""

from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import JsonFlag, print_json, progress_bar
from workstation.commands._flags import PlotOption, ProfileOption, input_options
from workstation.readers import ReadOptions

_JSON_KEYS = """\b
--json prints these keys, with null for what is unknown:
  threshold_db, reason  null if there is no threshold, or several series
  bracketed             Whether the next level down is absent
  interval_db           Where the response begins; null for an open end
  levels                For each level, the keys of `analyze --json`
  series                If there are several, each with these keys
  name, ear, frequency_hz, stimulus, simulated, warnings
"""


def register(app: typer.Typer) -> None:
    app.command(epilog=_JSON_KEYS)(input_options(threshold))


def threshold(
    paths: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Files or folders with a series of levels.")
    ],
    options: ReadOptions,
    levels: Annotated[
        str | None,
        typer.Option(metavar="DB,DB,...", help="The level of each input, in order, if the files do not say."),
    ] = None,
    profile: ProfileOption = "newborn",
    plot: PlotOption = None,
    csv: Annotated[
        Path | None,
        typer.Option("--csv", "-o", metavar="OUT.csv", help="Write a table with a row for each level."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the lowest stimulus level with a response, for each subject, ear and frequency."""
    from device.commands._report import SIMULATED_NOTICE
    from device.common.atomic import atomic_file
    from dsp.peaks.norms import profile_named
    from workstation.analysis import table, text, thresholds
    from workstation.analysis.levels import parse_levels
    from workstation.commands._outputs import check_output, check_plot

    profile_named(profile)
    levels_db = None if levels is None else parse_levels(levels)
    check_plot(plot, *paths)
    if csv:
        check_output("--csv", csv, (".csv",), *paths)
        table.check_replaceable(csv)
    with progress_bar("Analysing levels") as advance:
        study = thresholds(paths, options, profile, levels_db, advance)
    text.remark_on_series(study)
    if csv:
        with atomic_file(csv) as file:
            file.write(table.as_csv(study.series))
    if plot:
        from workstation.plots import save
        from workstation.plots.analysis import series_figure
        from workstation.plots.audiogram import audiogram_figure

        save(series_figure(*study.series) if len(study.series) == 1 else audiogram_figure(study.series), plot)
    if as_json:
        print_json(study.to_dict())
    else:
        if study.simulated:
            print(SIMULATED_NOTICE)
        print(text.describe_study(study))
