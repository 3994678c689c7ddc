"""`wavefive-lab analyze`: is there a response, and where are its waves?"""

from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import JsonFlag, print_json, progress_bar
from workstation.commands._flags import PlotOption, ProfileOption, input_options
from workstation.readers import ReadOptions


def register(app: typer.Typer) -> None:
    app.command()(input_options(analyze))


def analyze(
    path: Annotated[Path, typer.Argument(metavar="INPUT", help="A file of sweeps, or a recording's folder.")],
    options: ReadOptions,
    profile: ProfileOption = "newborn",
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Say whether there is a response, and find waves I, III and V."""
    from device.commands._report import SIMULATED_NOTICE
    from device.recording.results import EARS
    from dsp.errors import SignalError
    from dsp.peaks.norms import profile_named
    from workstation import analysis
    from workstation.analysis import text
    from workstation.commands._outputs import check_plot
    from workstation.readers import load
    from workstation.readers.formats import is_recording_path

    profile_named(profile)
    check_plot(plot, path)
    more = {}
    with progress_bar("Analysing"):
        if is_recording_path(path):
            from workstation.readers.recording import replay_screening

            found = [analysis.analyze_ear(ear, profile) for ear in replay_screening(path, options)]
            more["ears"] = dict.fromkeys(EARS) | {one.ear: one.to_dict() for one in found}
        else:
            try:
                found = [analysis.analyze(load(path, options), profile)]
            except SignalError as error:
                raise SignalError(f"{path}: {error}") from None
    text.remark(found)
    if plot:
        from workstation.plots import save
        from workstation.plots.analysis import analysis_figure

        save(analysis_figure(found), plot)
    if as_json:
        print_json(analysis.worst(found).to_dict() | more)
    else:
        if found[0].simulated:
            print(SIMULATED_NOTICE, end="\n\n")
        print("\n\n".join(map(text.describe, found)))
