"""`wavefive-lab backup` and `restore`: the archive out and back."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from device.common.terminal import EXIT_FAILED, JsonFlag, print_json, print_remarks, printable, progress_bar
from workstation.commands._archive import DEFAULT_ARCHIVE, ArchiveOption

if TYPE_CHECKING:
    from workstation.custody.backup import Restoration


def register(app: typer.Typer) -> None:
    app.command()(backup)
    app.command()(restore)


def backup(
    destination: Annotated[
        Path, typer.Argument(metavar="BACKUP", help="A new folder, or an earlier backup.")
    ],
    folder: ArchiveOption = DEFAULT_ARCHIVE,
    json: JsonFlag = False,
) -> None:
    """Copy the archive, even while it is in use. Exit status 1 if a file of it is damaged."""
    from workstation.archive.access_log import command_user, log_access
    from workstation.archive.layout import Archive
    from workstation.custody.backup import back_up

    archive = Archive(folder)
    with progress_bar("Copying") as advance:
        copied = back_up(archive, destination, advance)
    log_access(archive, command_user(), "exported", "a backup")
    n_recordings = len(Archive(destination).ids())
    if json:
        print_json({"backup": printable(str(destination)), "recordings": n_recordings, **vars(copied)})
    else:
        print(
            f"Backed up to {printable(str(destination))}. Recordings: {n_recordings}. "
            f"Files new or changed: {copied.files} ({copied.bytes / 1e6:.1f} MB)."
        )
    _fail_for([f"damaged, so any earlier copy was kept: {path}" for path in copied.damaged])


def restore(
    source: Annotated[Path, typer.Argument(metavar="BACKUP", help="A backup, or any copy of an archive.")],
    folder: ArchiveOption = DEFAULT_ARCHIVE,
    json: JsonFlag = False,
) -> None:
    """Put back what the archive lacks or has damaged. Exit status 1 if the backup is damaged itself."""
    from workstation.archive.access_log import command_user, log_access
    from workstation.custody import backup as job

    with progress_bar("Copying") as advance:
        done = job.restore(source, folder, advance)
    log_access(done.archive, command_user(), "changed", "restored a backup")
    n_recordings, warnings = len(done.archive.ids()), _warnings(done)
    if json:
        print_json({"recordings": n_recordings, **vars(done.copied), "warnings": warnings})
    else:
        print(
            f"Restored to {printable(str(folder))}. Recordings: {n_recordings}. "
            f"Files put back: {done.copied.files} ({done.copied.bytes / 1e6:.1f} MB).\n"
            "Each box sends its later results at its next greeting; a 0.1.0 box needs `upload --again`."
        )
    print_remarks([f"kept the revocations and erasures known to {path}" for path in done.witnesses], warnings)
    lost = [f"the backup has lost {done.recordings_lost} of its recordings"] if done.recordings_lost else []
    _fail_for([*(f"damaged in the backup: {path}" for path in done.copied.damaged), *lost])


def _warnings(done: "Restoration") -> list[str]:
    from workstation.archive.boxes import Boxes
    from workstation.server.users import Users

    record, warnings = done.backup, []
    when = "the copy was made"
    if record and record.unix_s:
        when = time.strftime("%Y-%m-%d %H:%M", time.localtime(record.unix_s))
    if record and not record.finished:
        warnings.append("the last backup to that folder was cut short, so it may lack some files")
    warnings.append(f"what people entered after {when} is lost, unless it was still in this folder")
    if not done.is_up_to_date:
        boxes = ", ".join(box.name for box in Boxes(done.archive).all() if box.token_sha256)
        users = ", ".join(Users(done.archive).all())
        warnings += [
            f"it cannot be known here who was revoked, removed or erased after {when}. Do each again.",
            f"these boxes can upload: {boxes or 'none'}. These users can sign in: {users or 'none'}",
            "a baby erased since is back, until a box that carried out the erasure greets or you erase again",
        ]
    return warnings


def _fail_for(problems: list[str]) -> None:
    for problem in problems:
        print(f"wavefive-lab: {printable(problem)}", file=sys.stderr)
    if problems:
        raise typer.Exit(EXIT_FAILED)
