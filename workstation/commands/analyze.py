"""`wavefive-lab analyze`: is there a response, and where are its waves?"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import JsonFlag, print_json
from workstation.commands._analysing import PlotOption, ProfileOption, working
from workstation.readers.cli import ReadOptions, input_options
from workstation.targets import PICTURE_SUFFIXES, check_target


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
    from workstation import analysis
    from workstation.analysis import text
    from workstation.analysis.profiles import profile_named
    from workstation.readers import load

    profile_named(profile)
    if plot:
        from workstation.analysis import plots

        check_target("--plot", plot, PICTURE_SUFFIXES)
    more = {}
    with working("Analysing"):
        if analysis.is_recording_path(path):
            ears = analysis.analyze_recording(path, profile, options.ear)
            if options != ReadOptions(ear=options.ear):
                idle = "a recording is replayed as it was made, so of the input flags only --ear applies"
                ears = {ear: replace(a, warnings=(*a.warnings, idle)) for ear, a in ears.items()}
            found = list(ears.values())
            more["ears"] = {ear: ears[ear].to_dict() if ear in ears else None for ear in EARS}
        else:
            try:
                found = [analysis.analyze(load(path, options), profile)]
            except SignalError as error:
                raise SignalError(f"{path}: {error}") from None
    text.remark(found)
    if plot:
        plots.save(plots.analysis_figure(found), plot)
    if as_json:
        print_json(analysis.worst(found).to_dict() | more)
    else:
        print("\n\n".join([SIMULATED_NOTICE] * found[0].simulated + [text.describe(a) for a in found]))
