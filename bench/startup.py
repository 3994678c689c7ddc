"""What the commands cost before they do any work, beside release 0.1.0: compiling, a replay, the service.

Both run as a user's would, each in a new process, taking turns. Compiling is the time that `make run`'s
screening takes with an empty kernel cache, less the time that it takes again. Processor time includes every
helper process. Wall time means something only on an idle machine.
"""

import compileall
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import NamedTuple

from bench.usage import command_line
from tests.support import released
from tests.support.environment import ROOT

SCREEN = ("screen", "--source", "sim:normal", "--seed", 1, "--fast", "--json")
GOLDEN = ROOT / "tests/golden/chain1/pass"


class Cost(NamedTuple):
    processor_s: float
    wall_s: float
    peak_mb: float
    """Of the largest process."""


class Version:
    def __init__(self, source: Path, scratch: Path) -> None:
        scratch.mkdir()
        self._scratch = scratch
        scripts = tomllib.loads((source / "pyproject.toml").read_text())["project"]["scripts"]
        module, function = scripts["wavefive"].split(":")
        self._command = [sys.executable, "-c", f"from {module} import {function}; {function}()"]
        tuned = ("PYTHON", "NUMBA", "OMP", "OPENBLAS")
        self._environment = {key: value for key, value in os.environ.items() if not key.startswith(tuned)}
        self._environment["PYTHONPATH"] = str(source)
        for package in ("wavefive_base", "hal", "dsp", "device"):  # as pip does when it installs
            if (source / package).exists():
                compileall.compile_dir(source / package, quiet=1)

    def run(self, *arguments: object, meanwhile: Callable[[subprocess.Popen], object] | None = None) -> Cost:
        out, errors = self._scratch / "out", self._scratch / "errors"
        began_s = time.perf_counter()
        with out.open("w") as stdout, errors.open("w") as stderr:
            process = subprocess.Popen(
                [*self._command, *map(str, arguments)],
                cwd=self._scratch,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
            )
        if meanwhile:
            meanwhile(process)
        _, status, used = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"wavefive {arguments[0]} failed: {errors.read_text()}")
        return Cost(used.ru_utime + used.ru_stime, time.perf_counter() - began_s, used.ru_maxrss * 1024 / 1e6)

    def compile(self) -> Cost:
        self._environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=self._scratch)
        cold, warm = self.run(*SCREEN), self.run(*SCREEN)
        self._recording = json.loads((self._scratch / "out").read_text())["recording"]
        return Cost(cold.processor_s - warm.processor_s, cold.wall_s - warm.wall_s, cold.peak_mb)

    def replay_golden(self) -> Cost:
        return self.run("replay", GOLDEN)

    def replay_own(self) -> Cost:
        """The release cannot read chain 2, so each replays its own screening of the same baby."""
        return self.run("replay", self._recording)

    def serve(self) -> Cost:
        """Start the service, and stop it when it tells systemd that it is ready."""
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            address = Path(tempfile.mkdtemp(dir=self._scratch), "notify")
            systemd.bind(str(address))
            systemd.settimeout(300)
            self._environment["NOTIFY_SOCKET"] = str(address)

            def stop_when_ready(process: subprocess.Popen) -> None:
                try:
                    while systemd.recv(4096) != b"READY=1":
                        pass
                finally:
                    process.terminate()

            return self.run("run", "--desk", "--socket", address.with_name("box"), meanwhile=stop_when_ready)


def compare(name: str, step: Callable[[Version], Cost], versions: list[Version], rounds: int) -> None:
    costs = [[step(version) for version in versions] for _ in range(rounds)]
    cells = []
    for column, digits in enumerate((2, 2, 0)):
        now, then = (median(pair[which][column] for pair in costs) for which in (0, 1))
        cells.append(f"{now:6.{digits}f} /{then:6.{digits}f} = {now / then:.2f}")
    print(f"{name:26}", *cells, sep="   ", flush=True)


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--rounds", type=int, default=7, help="of each warm start; the median is shown")
    parser.add_argument("--one-core", action="store_true", help="also compile on one core, with no helper")
    options = parser.parse_args()
    cores = os.sched_getaffinity(0)
    with tempfile.TemporaryDirectory() as folder:
        release = released.unpack(Path(folder, "release"))
        versions = [Version(ROOT, Path(folder, "now")), Version(release, Path(folder, "then"))]
        print(f"{'This version / 0.1.0':26}{'processor, s':>24}{'wall, s':>24}{'peak, MB':>24}")
        if options.one_core:
            os.sched_setaffinity(0, {min(cores)})
            compare("Compiling, on 1 core", Version.compile, versions, 1)
            os.sched_setaffinity(0, cores)
        compare(f"Compiling, on {len(cores)} cores", Version.compile, versions, 1)
        compare("Replay, a 0.1.0 recording", Version.replay_golden, versions, options.rounds)
        compare("Replay, its own recording", Version.replay_own, versions, options.rounds)
        compare("The service, until ready", Version.serve, versions, options.rounds)


if __name__ == "__main__":
    main()
