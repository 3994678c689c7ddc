"""The analysis worker: a process of its own, so that neither its load nor its crash reaches the receiver.

Its queue is every complete recording without findings, so a restart loses nothing.
"""

import logging
import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from device.common.atomic import append_durably, make_directory
from device.common.locks import locked
from device.recording.verify import check_recording
from wavefive_base.errors import InputError, OperationError
from workstation.archive.index import Index
from workstation.archive.layout import Archive
from workstation.archive.rows import Stage
from workstation.archive.stored_analysis import AnalysisOutput, Findings, read_findings, store_analysis

log = logging.getLogger("wavefive")

MAX_CRASHES = 3
CRASHES = "crashes"
"""A file that gains a byte before each try, and is removed by any ending short of the process's death."""
IDLE_S, TROUBLE_S = 0.5, 10.0
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Worker:
    def __init__(self, archive: Archive, analyse: Callable[[Path], AnalysisOutput] | None = None) -> None:
        self._archive, self._index, self._analyse = archive, Index(archive), analyse or analyse_folder
        self._crashes: Path | None = None
        self._troubled: set[str] = set()

    def step(self) -> bool:
        """Analyse the most urgent recording that waits. False if there is none."""
        with self._index.connection() as db:
            query = "SELECT id FROM recordings WHERE stage = ? ORDER BY kind LIMIT ?"
            waiting = db.execute(query, [Stage.QUEUED, len(self._troubled) + 1]).fetchall()
        name = next((name for (name,) in waiting if name not in self._troubled), None)
        if name is None:
            self._troubled.clear()
            return False
        self._troubled.add(name)  # if it cannot be stored, the others go first
        if read_findings(self._archive, name) is None and self._archive.recording(name).is_dir():
            self._try(name)
        self._index.refresh([name])
        self._troubled.discard(name)
        return True

    def forget_attempt(self) -> None:
        """The process is about to end through no fault of the recording in hand."""
        if crashes := self._crashes:
            with suppress(OSError):
                crashes.unlink()

    def _try(self, name: str) -> None:
        crashes = self._crashes = self._archive.analysis(name) / CRASHES
        try:
            make_directory(crashes.parent)
            append_durably(crashes, b".")
            if crashes.stat().st_size > MAX_CRASHES:
                output = AnalysisOutput(Findings(failure=f"the analysis crashed {MAX_CRASHES} times"))
            else:
                output = self._analyse(self._archive.recording(name))
            store_analysis(self._archive, name, output)
        finally:
            self.forget_attempt()
            self._crashes = None
        findings = output.findings
        log.info(
            "analysed id=%s failed=%s differs=%s", name, bool(findings.failure), bool(findings.differences)
        )


class Supervisor:
    """Keeps one worker process running for as long as it is entered."""

    def __init__(self, archive: Archive) -> None:
        log_level = str(log.getEffectiveLevel())
        self._command = [sys.executable, "-P", "-m", __name__, str(archive.root), log_level]
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_running, name="supervisor", daemon=True)

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join(10)

    def _keep_running(self) -> None:
        wait_s = 0.5
        while not self._stopping.is_set():
            began_mono_s = time.monotonic()
            # Its standard input closes when this process ends in any way at all, and then it ends too.
            with subprocess.Popen(
                self._command, stdin=subprocess.PIPE, env=ONE_THREAD | os.environ
            ) as process:
                log.info("worker_started pid=%d", process.pid)
                while process.poll() is None and not self._stopping.wait(0.2):
                    pass
            if not self._stopping.is_set():
                log.warning("worker_died status=%d", process.returncode)
                wait_s = min(2 * wait_s, 60) if time.monotonic() - began_mono_s < 60 else 1
                self._stopping.wait(wait_s)


def start_logging(level: int = logging.INFO) -> None:
    """Fixed event names with fields, on standard error. No line names a baby."""
    if not log.handlers:
        log.addHandler(handler := logging.StreamHandler())
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
        log.setLevel(level)


def analyse_folder(folder: Path) -> AnalysisOutput:
    """Only a process that has work to do loads the signal chain."""
    from workstation.archive.analyse import analyse

    output = analyse(folder)
    if output.findings.failure and (report := check_recording(folder)).newer:
        # The analysis stopped at the first thing that it could not read. Damage further on matters more.
        damage = "; ".join(f"{one.file}: {one.problem}" for one in report.damage[:3])
        return AnalysisOutput(Findings(failure=damage or report.newer, newer=not damage))
    return output


def main(root: str, log_level: int) -> None:
    archive = Archive(root)
    worker = Worker(archive)

    def leave(*_: object) -> None:
        worker.forget_attempt()
        os._exit(0)

    def leave_with_parent() -> None:
        os.read(0, 1)
        leave()

    start_logging(log_level)
    os.nice(5)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, leave)
    threading.Thread(target=leave_with_parent, daemon=True).start()
    with locked(archive.analyses):
        while True:
            try:
                time.sleep(0 if worker.step() else IDLE_S)
            except (OSError, OperationError, InputError, sqlite3.Error) as error:
                log.warning("worker_waiting cause=%r", str(error))
                time.sleep(TROUBLE_S)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
