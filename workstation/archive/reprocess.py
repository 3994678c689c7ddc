"""Analyse a whole archive again, on local processes or on a Dask cluster.

Workers only read recordings and hand back what they found. This process alone writes.
"""

import multiprocessing
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from device.common.errors import DamagedRecording
from wavefive_base.errors import InputError, OperationError
from workstation.archive.index import Index
from workstation.archive.layout import Archive
from workstation.archive.rows import Stage, read_row
from workstation.archive.stored_analysis import METHOD, AnalysisOutput, Findings, is_current, store_analysis
from workstation.archive.worker import ONE_THREAD, analyse_folder

CONNECT_S = 15
CRASHED = AnalysisOutput(Findings(failure="the analysis crashed its process"))

Outputs = Iterator[tuple[Path, AnalysisOutput]]


@dataclass
class Reprocessed:
    analysed: int = 0
    skipped: int = 0
    """Current already."""
    arriving: int = 0
    differs: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    newer: dict[str, str] = field(default_factory=dict)
    """Those that wait for an update of the workstation."""


def reprocess(
    archive: Archive,
    run: Callable[[list[Path]], Outputs],
    *,
    force: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Reprocessed:
    """Each analysis is stored as it ends, so an interrupted run goes on from there."""
    index, summary, stale = Index(archive), Reprocessed(), []
    for name in archive.ids():
        try:
            row = read_row(archive, name)
        except DamagedRecording as error:
            summary.failed[name] = f"{error.file}: {error.problem}"
            continue
        if row is None or row.stage == Stage.ARRIVING:
            summary.arriving += 1
        elif not force and is_current(archive, name):
            summary.skipped += 1
        else:
            stale.append(archive.recording(name))
    for done, (folder, output) in enumerate(run(stale) if stale else (), 1):
        store_analysis(archive, folder.name, output)
        index.refresh([folder.name])
        if output.findings.newer:
            summary.newer[folder.name] = output.findings.failure or ""
        elif output.findings.failure:
            summary.failed[folder.name] = output.findings.failure
        else:
            summary.analysed += 1
            if output.findings.differences:
                summary.differs.append(folder.name)
        progress(done, len(stale))
    return summary


def on_processes(
    folders: list[Path], jobs: int | None = None, task: Callable[[Path], AnalysisOutput] = analyse_folder
) -> Outputs:
    """If a process dies, what was in hand is tried one by one, so that only the culprit fails."""
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    queue = deque(folders)
    while queue:
        suspects: list[Path] = []
        yield from _until_crash(queue, min(jobs or os.cpu_count() or 1, len(queue)), task, suspects)
        for folder in suspects:
            yield next(iter(list(_until_crash(deque([folder]), 1, task, []))), (folder, CRASHED))


def _until_crash(
    queue: deque[Path], jobs: int, task: Callable[[Path], AnalysisOutput], suspects: list[Path]
) -> Outputs:
    running: dict[Future[AnalysisOutput], Path] = {}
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


def on_cluster(folders: list[Path], address: str) -> Outputs:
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
                future = client.submit(_on_worker, str(folder), METHOD, pure=False)
                running[future.key] = folder
                finished.add(future)

        submit(max(64, 4 * sum(client.nthreads().values())))
        for future in finished:
            try:
                output = future.result()
            except KilledWorker:
                output = CRASHED
            except OperationError:
                raise
            except Exception as error:  # whatever a remote machine raised, or the loss of the scheduler
                raise OperationError(f"the cluster failed: {type(error).__name__}: {error}") from error
            yield running.pop(future.key), output
            submit(1)


def _on_worker(folder: str, method: str) -> AnalysisOutput:
    if method != METHOD:
        raise OperationError(f"a Dask worker has wavefive {METHOD}, and this is {method}: install the same")
    if not Path(folder).is_dir():
        raise OperationError(
            f"a Dask worker cannot see {folder}: mount the archive there under the same path"
        )
    return analyse_folder(Path(folder))
