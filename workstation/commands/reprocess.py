"""`wavefive-lab reprocess` and `reindex`: make again what is derived from an archive's recordings."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import EXIT_FAILED, JsonFlag, print_json, printable, progress_bar
from workstation.commands._archive import DEFAULT_ARCHIVE, ArchiveOption
from workstation.commands._workers import JobsOption, SchedulerOption, workers


def register(app: typer.Typer) -> None:
    app.command(epilog="--json prints analysed, skipped, arriving, differs, failed and newer.")(reprocess)
    app.command()(reindex)


def reprocess(
    given: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="The same as --archive.")] = None,
    folder: ArchiveOption = DEFAULT_ARCHIVE,
    scheduler: SchedulerOption = None,
    jobs: JobsOption = None,
    force: Annotated[bool, typer.Option("--force", help="Include those that are current.")] = False,
    json: JsonFlag = False,
) -> None:
    """Analyse an archive again, skipping what is current. Exit status 1 if any analysis failed."""
    from workstation.archive import reprocess as job
    from workstation.archive.layout import Archive

    run = workers(jobs, scheduler)
    with progress_bar("Analysing") as advance:
        summary = job.reprocess(Archive(given or folder), run, force=force, progress=advance)
    if json:
        print_json(summary)
    else:
        print(
            f"Analysed: {summary.analysed}. Current already: {summary.skipped}. "
            f"Still arriving: {summary.arriving}. Failed: {len(summary.failed)}."
        )
        for name in summary.differs:
            print(f"{name}: the replay differs from the box's result")
    for name, failure in (summary.failed | summary.newer).items():
        print(f"wavefive-lab: {name}: {printable(failure)}", file=sys.stderr)
    if summary.failed or summary.newer:
        raise typer.Exit(EXIT_FAILED)


def reindex(folder: ArchiveOption = DEFAULT_ARCHIVE) -> None:
    """Rebuild an archive's index from its files."""
    from workstation.archive.index import Index
    from workstation.archive.layout import Archive

    archive = Archive(folder)
    indexed = Index(archive).rebuild()
    print(f"Recordings indexed: {indexed}.")
    if (left_out := len(archive.ids()) - indexed) > 0:
        print(f"Left out for want of a readable result: {left_out}. `wavefive verify` says why.")
