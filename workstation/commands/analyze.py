"""`wavefive-lab analyze`: is there a response, and where are its waves?"""

from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import JsonFlag, print_json, progress_bar
from workstation.commands._flags import PlotOption, ProfileOption, input_options
from workstation.readers import ReadOptions

_JSON_KEYS = """\b
--json prints these keys, with null for what is unknown:
  response, reason         present, absent or inconclusive, and why
  test, p_value            The test that was used. A recording has no p_value
  sweeps, rejected         All of a file's sweeps, and those left out.
                           For a recording, as the box counted them
  fsp, residual_nv         Before any denoising. Under 32 rows, the noise
                           comes from the whole window, not from one point
  peaks_ms, amplitudes_uv  Each has I, III and V
  i_v_ms                   The I-V interval
  intervals                For each wave: mean_ms, two_sigma_ms, mean_uv,
                           two_sigma_uv and subaverages
  subaverages              count, passed, and the mean sweeps, fsp and
                           fsp_after_denoising
  noise_from,              For one average: what its noise was estimated
  noise_range_nv           from, and roughly a 95 % interval for it
  size_uv, size_error_uv   In a series: the fitted template from peak to
                           trough, and its standard error
  outcome, ears            For a recording: the verdict, and all these keys
                           for each ear. The top level is the worse ear's
  profile, level_db, ear, frequency_hz, simulated, notes, warnings
"""


def register(app: typer.Typer) -> None:
    app.command(epilog=_JSON_KEYS)(input_options(analyze))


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
