"""`wavefive-lab erase`: remove a baby for good."""

from typing import Annotated

import typer

from device.common.terminal import JsonFlag, print_json, print_remarks, printable
from wavefive_base.errors import InputError
from workstation.commands._archive import DEFAULT_ARCHIVE, ArchiveOption

FILES_NAMED = 5


def register(app: typer.Typer) -> None:
    app.command()(erase)


def erase(
    identifier: Annotated[str, typer.Argument(metavar="IDENTIFIER", help="In any case and spacing.")],
    folder: ArchiveOption = DEFAULT_ARCHIVE,
    yes: Annotated[bool, typer.Option("--yes", help="Do it. Without this, only say what would go.")] = False,
    unseen: Annotated[
        bool, typer.Option("--unseen", help="The baby is not in the archive yet, but is on a box.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Remove a baby from the archive and the boxes. It cannot be undone."""
    from device.recording.subjects import clean_subject
    from workstation.archive.access_log import command_user, log_access
    from workstation.archive.boxes import Boxes
    from workstation.archive.erasures import Erasures
    from workstation.archive.layout import Archive
    from workstation.archive.standing import standing
    from workstation.custody import erase as job

    identifier, archive = clean_subject(identifier), Archive(folder)
    erasure = job.plan_erasure(archive, identifier)
    is_known = erasure.recordings or erasure.kept or Erasures(archive).covers(identifier)
    if not (is_known or unseen or job.files_that_spell(archive, identifier)):
        # A slip of the finger must not doom the unsent result of some other baby.
        raise InputError("the archive has no baby with that identifier. If it is only on a box, add --unseen")
    if not yes:
        raise InputError(
            "nothing was erased. Add --yes to erase for good all that was entered about this baby, "
            f"and its screenings ({len(erasure.recordings)})"
        )
    job.erase(archive, erasure)
    log_access(archive, command_user(), "erased", "a baby", recordings=erasure.recordings)

    names, left = Boxes(archive).names(), job.files_that_spell(archive, identifier)
    box_ids = sorted({*erasure.recordings.values(), *erasure.kept.values()})
    to_tell = {names.get(one, one): now for one in box_ids if (now := standing(archive, one)).to_erase}
    warnings = [
        f"{name} runs release 0.1.0, which cannot erase: it keeps its copy until it is upgraded"
        for name, now in to_tell.items()
        if now.contact and now.contact.cannot_reconcile
    ]
    if left:
        named = ", ".join(str(path.relative_to(archive.root)) for path in left[:FILES_NAMED])
        warnings.append(
            f"the same characters stand in {len(left)} files, not as an identifier or a note: {named}"
        )
    if json:
        counts = {"erased": len(erasure.recordings), "kept": len(erasure.kept)}
        print_json({**counts, "boxes": list(to_tell), "warnings": warnings})
    else:
        print(f"Erased the baby. Screenings removed: {len(erasure.recordings)}.")
        if erasure.kept:
            print(f"Screenings of other babies that lose this identifier and stay: {len(erasure.kept)}.")
        if to_tell:
            print(printable(f"To erase their copies at their next contact: {', '.join(to_tell)}."))
    elsewhere = "exports, the hospital and backups keep their copies. Backing up again cleans that backup"
    print_remarks([elsewhere], warnings)
