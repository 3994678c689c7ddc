"""`wavefive-lab learn`: a protocol fitted to a site's own babies."""

import hashlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from device.common.terminal import EXIT_FAILED, JsonFlag, print_json, printable, progress_bar
from wavefive_base.errors import InputError
from workstation.commands._outputs import check_output, check_plot
from workstation.commands._workers import JobsOption, SchedulerOption, workers

if TYPE_CHECKING:
    from workstation.learning.learn import Lesson


def register(app: typer.Typer) -> None:
    app.command()(learn)


def learn(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Recordings, data directories or archives.")
    ],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE.toml", help="The protocol. Its report goes beside it."),
    ],
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Use simulated recordings too. Real boxes refuse the result.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The plot of the gain.  [default: FILE.report.png]")
    ] = None,
    scheduler: SchedulerOption = None,
    jobs: JobsOption = None,
    json: JsonFlag = False,
) -> None:
    """Fit a protocol to recordings, and measure its gain. Exit status 1 if it declines to write one."""
    from device.common.atomic import write_atomic
    from device.common.errors import storing
    from device.common.sealed import seal
    from device.recording.protocol import Protocol
    from workstation.learning import learn as job
    from workstation.learning.inputs import LeftOut, gather
    from workstation.learning.protocol_file import as_toml
    from workstation.learning.report import Report, report_path

    check_output("-o", output, (".toml",))
    check_output("-o", report_path(output), (".json",))
    check_plot(picture := plot or output.with_suffix(".report.png"))
    try:
        name = Protocol(output.stem[:40]).name
    except ValueError as error:
        raise InputError(f"-o: the protocol is named after its file, and {error}") from None
    run, found = workers(jobs, scheduler), gather(inputs, simulated=simulated)
    with progress_bar("Replaying") as advance:
        lesson = job.learn(found, name, run, advance)
    if lesson.declined and lesson.left_out[LeftOut.SIMULATED]:
        lesson.declined += ". Simulated recordings count only with --simulated"

    protocol, gain = None if lesson.declined else lesson.protocol, lesson.gain
    drawn = picture if gain and (protocol or plot) else None
    counts = {
        "babies": lesson.babies,
        "ears": lesson.ears,
        "left_out": {str(why): n for why, n in lesson.left_out.items()},
    }
    with storing(output.parent):
        if gain and drawn:
            from workstation.plots import save
            from workstation.plots.learning import gain_figure

            save(gain_figure(gain, lesson.simulated), drawn)
        if protocol and gain:
            content = as_toml(protocol)
            report = Report(
                protocol_sha256=hashlib.sha256(content).hexdigest(),
                name=name,
                simulated=lesson.simulated,
                babies=lesson.babies,
                ears=lesson.ears,
                left_out=dict(lesson.left_out),
                gain=gain,
            )
            write_atomic(report_path(output), seal(report))
            write_atomic(output, content)
    if json:
        files = {"protocol": protocol and str(output), "report": protocol and str(report_path(output))}
        verdict = {
            "speedup": gain and gain.speedup,
            "declined": lesson.declined,
            "simulated": lesson.simulated,
        }
        print_json(counts | verdict | files | {"plot": drawn and str(drawn), "gain": gain})
    else:
        _describe(lesson)
        if protocol:
            print(printable(f"Wrote {output}, {report_path(output)} and {drawn}."))
            print(printable(f"To put it up for approval: wavefive-lab propose {output} --archive DIR"))
    if lesson.declined:
        print(f"wavefive-lab: no protocol written: {lesson.declined}.", file=sys.stderr)
        raise typer.Exit(EXIT_FAILED)


def _describe(lesson: "Lesson") -> None:
    print(f"{'SIMULATED. ' * lesson.simulated}Babies: {lesson.babies}. Ears: {lesson.ears}.")
    if lesson.left_out:
        print(f"Recordings left out: {'; '.join(f'{why}: {n}' for why, n in lesson.left_out.most_common())}.")
    if gain := lesson.gain:
        print(
            f"On {gain.ears} ears that were not learnt from, the median time goes from {gain.old_median_s:g} "
            f"to {gain.new_median_s:g} s, and passes from {gain.old_passes} to {gain.new_passes}.\n"
            f"Speed-up: {gain.speedup:.2f} (95 % interval {gain.low:.2f} to {gain.high:.2f})."
        )
