"""`wavefive-lab propose`: put a learnt protocol before the administrators."""

from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import printable
from wavefive_base.errors import InputError
from workstation.commands._archive import DEFAULT_ARCHIVE, ArchiveOption


def register(app: typer.Typer) -> None:
    app.command()(propose)


def propose(
    path: Annotated[
        Path, typer.Argument(metavar="FILE.toml", help="From `learn`, with its report beside it.")
    ],
    folder: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Put a learnt protocol and its report on the Protocol page, for an administrator to approve."""
    from device.common.errors import DamagedRecording
    from device.common.sealed import read_limited
    from device.outbox.wire import MAX_PROTOCOL_BYTES
    from workstation.archive.access_log import command_user, log_access
    from workstation.archive.layout import Archive
    from workstation.learning import proposals
    from workstation.learning.report import report_path

    archive = Archive(folder)
    try:
        protocol_file = read_limited(path, MAX_PROTOCOL_BYTES)
        report_file = read_limited(report_path(path), MAX_PROTOCOL_BYTES)
    except DamagedRecording as error:
        raise InputError(f"{error.path}: {error.problem}") from None
    proposal = proposals.propose(archive, protocol_file, report_file, command_user())
    log_access(archive, proposal.user, "changed", f"proposed {proposal.title}")
    print(f"Proposed {printable(proposal.protocol.name)}, as {proposal.title}.")
    print("No box gets it until an administrator approves it on the Protocol page.")
