"""The options of commands that work through many recordings."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from wavefive_base.errors import InputError

if TYPE_CHECKING:
    from workstation.archive.pool import Workers

SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, such as tcp://HOST:8786.")
]
JobsOption = Annotated[
    int | None, typer.Option(min=1, max=256, metavar="N", help="Local processes.  [default: one a core]")
]


def workers(jobs: int | None, scheduler: str | None) -> "Workers":
    from workstation.archive import pool

    if scheduler is not None and jobs is not None:
        raise InputError("--jobs is for local processes; with --scheduler the cluster decides")
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler is empty; give an address like tcp://HOST:8786")
    return partial(pool.on_cluster, address=scheduler) if scheduler else partial(pool.on_processes, jobs=jobs)
