"""Options that several subcommands share."""

from enum import StrEnum
from typing import Annotated

import typer


class EarChoice(StrEnum):
    LEFT = "left"
    RIGHT = "right"
    BOTH = "both"


ProtocolOption = Annotated[str, typer.Option(help="newborn, classic, assr, or a TOML file.")]
SOURCE_HELP = "hackeeg:PORT, alsa:DEVICE, iio:DEVICE, sim:normal, sim:term, sim:preterm or sim:deaf."
SeedOption = Annotated[
    int | None, typer.Option(min=0, max=2**32 - 1, help="Repeat a run exactly, instead of drawing afresh.")
]
