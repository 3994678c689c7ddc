"""The live progress display of `wavefive screen`. It draws on its own thread, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from device.exam.views import EarProgress, Progress

_COLOURS = {"left": "blue", "right": "red"}
_BARS = "▁▂▃▄▅▆▇█"


@contextmanager
def live_progress(simulated: bool, verdicts: bool) -> Iterator[Callable[[Progress], None]]:
    """Gives a callback that only stores the snapshot, so a stalled terminal cannot hold up acquisition."""
    latest: list[Progress | None] = [None]

    def keep(progress: Progress) -> None:
        latest[0] = progress

    console = Console(stderr=True)
    if not console.is_terminal:
        yield keep
        return
    with Live(
        console=console, refresh_per_second=4, get_renderable=lambda: _table(latest[0], simulated, verdicts)
    ):
        yield keep


def _table(progress: Progress | None, simulated: bool, verdicts: bool) -> Table:
    title = (
        f"{'SIMULATED screening' if simulated else 'Screening'}, {progress.seconds if progress else 0:.0f} s"
    )
    table = Table(title=title, title_justify="left", box=None, pad_edge=False, padding=(0, 0, 0, 1))
    if progress and progress.cannot_finish:
        table.caption, table.caption_justify = "Too noisy to finish in time. Settle the baby.", "left"
        table.caption_style = "bold yellow"
    elif progress and progress.seconds_left is not None:
        table.title = f"{title}; about {5 * max(1, round(progress.seconds_left / 5))} s to go"
    widths = {
        "Ear": 5,
        "State": 16,
        "Sweeps": 6,
        "Fsp": 4,
        "To PASS": 10,
        "To REFER": 10,
        "Average, 2-15 ms": 21,
    }
    if not verdicts:
        widths = {"Ear": 5, "State": 16, "Epochs": 6}
    for heading, width in widths.items():
        table.add_column(heading, width=width, no_wrap=True)
    for name, ear in progress.ears.items() if progress else ():
        cells: tuple[str | ProgressBar, ...] = (
            f"[{_COLOURS[name]}]{name}",
            ear.state,
            str(ear.sweeps),
            "" if ear.fsp is None else f"{ear.fsp:.1f}",
            ProgressBar(1, ear.to_pass, width=10, complete_style="green"),
            ProgressBar(1, ear.to_refer, width=10, complete_style="yellow", finished_style="yellow"),
            f"[{_COLOURS[name]}]{_sparkline(ear)}",
        )
        table.add_row(*cells[: len(widths)])
    return table


def _sparkline(ear: EarProgress) -> str:
    if ear.noise_uv is None or not ear.average_uv.any():
        return ""
    values = np.interp(np.linspace(2, 15, 21), ear.time_ms, ear.enhanced_uv())
    steps = np.clip(4 + 4 * values / max(0.2, np.abs(values).max()), 0, 7)
    return "".join(_BARS[int(step)] for step in steps)
