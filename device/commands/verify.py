"""`wavefive verify`: check what is stored, and name all the damage."""

from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import EXIT_FAILED, JsonFlag, print_json, printable


def register(app: typer.Typer) -> None:
    app.command()(verify)


def verify(
    directory: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="A data directory, a folder of recordings, or one recording."),
    ],
    json: JsonFlag = False,
) -> None:
    """Check stored recordings against their checksums. Exit status 1 if anything is damaged."""
    from device.recording.verify import check_recording, find_recordings
    from device.storage.audit import check_data_files

    reports = [check_recording(folder) for folder in find_recordings(directory)]
    reports = [report for report in reports if report.path.exists()]  # some may have been pruned meanwhile
    other_damage, notes = check_data_files(directory)
    damage = [(report.path / d.file, d.problem) for report in reports for d in report.damage]
    damage += [(directory / d.file, d.problem) for d in other_damage]
    also_damaged = {(directory / d.file).parent for d in other_damage}
    n_damaged = sum(not report.ok or report.path in also_damaged for report in reports)
    unfinished = [r.path for r in reports if not r.finished and r.path not in also_damaged]
    notes += [f"{path}: no result yet; it is being written, or awaits recovery" for path in unfinished]
    newer = [f"{report.path}: {report.newer}" for report in reports if report.newer]
    notes += newer
    if json:
        print_json(
            {
                "recordings": len(reports),
                "damaged": n_damaged,
                "unfinished": len(unfinished),
                "newer": len(newer),
                "damage": [{"file": printable(str(path)), "problem": problem} for path, problem in damage],
                "notes": [printable(note) for note in notes],
            }
        )
    else:
        for line in [*(f"DAMAGED {path}: {problem}" for path, problem in damage), *notes]:
            print(printable(line.replace("\n", "\\n")))
        print(
            f"recordings: {len(reports)}, damaged: {n_damaged}, unfinished: {len(unfinished)}"
            + ("; another file is damaged" if directory in also_damaged else "")
        )
    if damage:
        raise typer.Exit(EXIT_FAILED)
