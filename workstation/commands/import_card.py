"""`wavefive-lab import`: take recordings from a card or a USB stick."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import EXIT_FAILED, JsonFlag, print_json, printable
from workstation.commands._archive import DEFAULT_ARCHIVE, ArchiveOption


def register(app: typer.Typer) -> None:
    app.command("import")(import_card)


def import_card(
    source: Annotated[
        Path,
        typer.Argument(metavar="SOURCE", help="A mounted card or stick, a data directory or a recording."),
    ],
    folder: ArchiveOption = DEFAULT_ARCHIVE,
    no_receipts: Annotated[
        bool, typer.Option("--no-receipts", help="Write nothing to SOURCE, so its box will not prune these.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Import a box's card or USB stick into the archive. Exit status 1 if anything was left behind."""
    from workstation.archive.cards import find_on_card, find_questions, import_recordings
    from workstation.archive.layout import Archive
    from workstation.custody.erase import finish_erasures

    found = find_on_card(source)
    archive = Archive.open_or_create(folder)
    tally = import_recordings(archive, found, find_questions(source), receipts=not no_receipts)
    finish_erasures(archive)  # a box may have reminded a restored archive of one
    if json:
        print_json({"recordings": len(found), **vars(tally)})
    else:
        print(
            f"New results: {tally.results}, new blocks: {tally.blocks} "
            f"({tally.bytes / 1e6:.1f} MB). "
            f"Recordings now held in full: {tally.delivered} of {len(found)}."
        )
    notes = [f"{name}: {problem}" for name, problem in tally.problems.items()]
    if tally.unfinished:
        notes.append(f"left {tally.unfinished} unfinished: the box finishes them when it next starts")
    if tally.newer:
        notes.append(f"{tally.newer} came from a newer box: update the workstation to analyse them")
    if tally.logged:
        notes.append(f"results taken from the box's log, their samples being lost: {tally.logged}")
    if tally.lacking:
        notes.append(f"logged results that the archive lacks: {tally.lacking}. Take the stick back for them")
    if erased := max(tally.erased, tally.to_erase):
        notes.append(f"left out, being of an erased baby: {erased}. The box erases them at its next `upload`")
    if tally.no_receipts:
        notes.append(f"left no receipts, so the box will keep its copies: {tally.no_receipts}")
    for note in [*notes, *filter(None, [tally.stopped])]:
        print(f"wavefive-lab: {printable(note)}", file=sys.stderr)
    if tally.problems or tally.stopped:
        raise typer.Exit(EXIT_FAILED)
