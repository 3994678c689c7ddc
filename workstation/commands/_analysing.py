"""What `analyze` and `threshold` share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

ProfileOption = Annotated[
    str, typer.Option(metavar="newborn|adult|mouse", help="Sets the band and where the waves are looked for.")
]
PlotOption = Annotated[
    Path | None, typer.Option(metavar="FILE.png", help="Draw the result (.png, .svg, .pdf).")
]


@contextmanager
def working(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """A progress bar on standard error, if that is a terminal. Gives a function to tell it the work done."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(label, total=total)
        yield lambda done: progress.update(task, completed=done)
