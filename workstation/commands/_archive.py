"""Options that the archive's commands share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_ARCHIVE, DEFAULT_PORT = Path("wavefive-archive"), 8750

ArchiveOption = Annotated[
    Path, typer.Option("--archive", envvar="WAVEFIVE_ARCHIVE", metavar="DIR", help="The archive's folder.")
]
PortOption = Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="0 takes any free port.")]
