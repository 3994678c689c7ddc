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
        typer.Argument(
            metavar="DIR", help="A data directory, an archive, a folder of recordings, or one recording."
        ),
    ],
    json: JsonFlag = False,
) -> None:
    """Check stored recordings against their checksums. Exit status 1 if anything is damaged or lost."""
    from device.outbox.archive_audit import audit_archive
    from device.recording.verify import check_recording, find_recordings
    from device.storage.audit import check_data_files

    reports = [check_recording(folder) for folder in find_recordings(directory)]
    reports = [report for report in reports if report.path.exists()]  # some may have been pruned meanwhile
    other_damage, notes = check_data_files(directory)
    archive = audit_archive(directory)
    other_damage += archive.damage
    damage = [(report.path / d.file, d.problem) for report in reports for d in report.damage]
    damage += [(directory / d.file, d.problem) for d in other_damage]
    also_damaged = {(directory / d.file).parent for d in other_damage}
    n_damaged = sum(not report.ok or report.path in also_damaged for report in reports)
    unfinished = [r.path for r in reports if not r.finished and r.path not in also_damaged]
    notes += [f"{path}: no result yet; it is being written, or awaits recovery" for path in unfinished]
    newer = [f"{report.path}: {report.newer}" for report in reports if report.newer]
    notes += newer + archive.lines
    if json:
        print_json(
            {
                "recordings": len(reports),
                "damaged": n_damaged,
                "unfinished": len(unfinished),
                "newer": len(newer),
                "missing": archive.missing,
                "damage": [{"file": printable(str(path)), "problem": problem} for path, problem in damage],
                "notes": [printable(note) for note in notes],
            }
        )
    else:
        for line in [*(f"DAMAGED {path}: {problem}" for path, problem in damage), *notes]:
            print(printable(line.replace("\n", "\\n")))
        remarks = {
            "another file is damaged": archive.damage or directory in also_damaged,
            f"results missing: {archive.missing}": archive.missing,
            f"numbers unaccounted for: {archive.doubtful}": archive.doubtful,
            f"boxes yet to confirm the restore: {archive.unheard}": archive.unheard,
        }
        counts = f"recordings: {len(reports)}, damaged: {n_damaged}, unfinished: {len(unfinished)}"
        print("; ".join([counts, *(remark for remark, holds in remarks.items() if holds)]))
    if damage or archive.missing:
        raise typer.Exit(EXIT_FAILED)
