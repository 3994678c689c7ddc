"""Run one task on many recordings, on local processes or on a Dask cluster.

A task must be picklable, and only reads. `crashed` stands for the output of one that kills its process.
"""

import multiprocessing
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from pathlib import Path
from typing import Protocol, TypeVar

from wavefive_base.errors import InputError, OperationError
from workstation.archive.stored_analysis import METHOD
from workstation.archive.worker import ONE_THREAD

T = TypeVar("T")
CONNECT_S = 15


class Workers(Protocol):
    def __call__(
        self, folders: list[Path], task: Callable[[Path], T], crashed: T
    ) -> Iterator[tuple[Path, T]]:
        """Each folder with its output, as they finish."""


def on_processes(
    folders: list[Path], task: Callable[[Path], T], crashed: T, jobs: int | None = None
) -> Iterator[tuple[Path, T]]:
    """If a process dies, what was in hand is tried one by one, so that only the culprit fails."""
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    queue = deque(folders)
    while queue:
        suspects: list[Path] = []
        yield from _until_crash(queue, min(jobs or os.cpu_count() or 1, len(queue)), task, suspects)
        for folder in suspects:
            yield from list(_until_crash(deque([folder]), 1, task, [])) or [(folder, crashed)]


def _until_crash(
    queue: deque[Path], jobs: int, task: Callable[[Path], T], suspects: list[Path]
) -> Iterator[tuple[Path, T]]:
    running: dict[Future[T], Path] = {}
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        try:
            while queue or running:
                while queue and len(running) <= jobs:
                    future = pool.submit(task, queue[0])
                    running[future] = queue.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    output = future.result()
                    yield running.pop(future), output
        except BrokenProcessPool:
            suspects += running.values()


def on_cluster(
    folders: list[Path], task: Callable[[Path], T], crashed: T, address: str
) -> Iterator[tuple[Path, T]]:
    """The cluster's workers need this version of wavefive, and the archive under the same path."""
    from distributed import Client, KilledWorker, as_completed

    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: not an address like tcp://HOST:8786 ({error})") from None
    except OSError as error:
        raise OperationError(f"no Dask scheduler answers at {address}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_S)
        except TimeoutError:
            raise OperationError(f"the scheduler at {address} has no workers") from None
        waiting, running, finished = iter(folders), {}, as_completed(loop=client.loop)

        def submit(n: int) -> None:
            for folder in islice(waiting, n):
                future = client.submit(_on_worker, task, str(folder), METHOD, pure=False)
                running[future.key] = folder
                finished.add(future)

        submit(max(64, 4 * sum(client.nthreads().values())))
        for future in finished:
            try:
                output = future.result()
            except KilledWorker:
                output = crashed
            except OperationError:
                raise
            except Exception as error:  # whatever a remote machine raised, or the loss of the scheduler
                raise OperationError(f"the cluster failed: {type(error).__name__}: {error}") from error
            yield running.pop(future.key), output
            submit(1)


def _on_worker(task: Callable[[Path], T], folder: str, method: str) -> T:
    if method != METHOD:
        raise OperationError(f"a Dask worker has wavefive {METHOD}, and this is {method}: install the same")
    if not Path(folder).is_dir():
        raise OperationError(
            f"a Dask worker cannot see {folder}: mount the archive there under the same path"
        )
    return task(Path(folder))
