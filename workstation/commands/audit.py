"""`wavefive-lab audit`: false passes and power in the noise of a site's own recordings."""

import secrets
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import EXIT_FAILED, JsonFlag, print_json, print_remarks, printable, progress_bar
from wavefive_base.errors import InputError
from workstation.commands._flags import PlotOption
from workstation.commands._workers import JobsOption, SchedulerOption, workers


def register(app: typer.Typer) -> None:
    app.command()(audit)


def audit(
    paths: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Recordings, data directories or archives.")
    ],
    draws: Annotated[
        int, typer.Option(min=2, max=10_000, metavar="N", help="Deaf ears to draw for each recording.")
    ] = 10,
    sizes: Annotated[
        list[float] | None,
        typer.Option(
            "--size", metavar="UV", help="Of an added response; repeatable.  [default: 0.15, 0.2, 0.3]"
        ),
    ] = None,
    response: Annotated[
        str, typer.Option(metavar="SOURCE", help="The simulated babies whose responses are added.")
    ] = "sim:term",
    simulated: Annotated[bool, typer.Option("--simulated", help="Include simulated recordings.")] = False,
    seed: Annotated[
        int | None, typer.Option(min=0, max=2**63 - 1, metavar="N", help="Fix the draws.")
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure false passes and power in recorded EEG.

    Exit status 1 if the bound is broken, or a control run passed.
    """
    from device.commands._report import SIMULATED_NOTICE
    from workstation.audit.findings import sum_up
    from workstation.audit.study import SIZES_UV, Audited, Plan, audit_recording, choose_recordings
    from workstation.audit.text import describe
    from workstation.commands._outputs import check_plot

    sizes_uv = tuple(sorted(set(sizes or SIZES_UV)))
    plan = Plan(secrets.randbits(32) if seed is None else seed, draws, sizes_uv, response)
    plan.check()
    check_plot(plot, *paths)
    run, (babies, left_out) = workers(jobs, scheduler), choose_recordings(paths, simulated)
    audited: list[Audited] = []
    with progress_bar("Auditing") as advance:
        outputs: Iterator[tuple[Path, Audited | str]]
        outputs = run(list(babies), partial(audit_recording, plan), "it crashed its process")
        for done, (folder, output) in enumerate(outputs, 1):
            if isinstance(output, str):
                left_out[str(folder)] = output
            else:
                audited.append(replace(output, baby=babies[folder]))
            advance(done, len(babies))
    reasons = [f"{n} left out: {why}" for why, n in Counter(left_out.values()).most_common(10)]
    if not audited:
        raise InputError("; ".join(["there is no recording to audit", *reasons]))
    found = sum_up(plan, audited, left_out)
    print_remarks(reasons)
    if plot:
        from workstation.plots import save
        from workstation.plots.audit import audit_figure

        save(audit_figure(found), plot)
    if as_json:
        print_json(found)
    else:
        print(f"{SIMULATED_NOTICE}\n" * found.simulated + printable(describe(found)))
    if found.is_alarming:
        raise typer.Exit(EXIT_FAILED)
