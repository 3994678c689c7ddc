"""Time and memory of the whole command as the number of sweeps grows."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.support import made

BLOCK_SWEEPS = 10_000


def run(_runs: int) -> None:
    rng = np.random.default_rng(5)
    with tempfile.TemporaryDirectory() as folder:
        for n_sweeps in (20_000, 200_000):
            path = Path(folder, "sweeps.npy")
            with path.open("wb") as file:
                header = {"descr": "<f4", "fortran_order": False, "shape": (n_sweeps, made.N_SAMPLES)}
                np.lib.format.write_array_header_1_0(file, header)
                for _ in range(n_sweeps // BLOCK_SWEEPS):
                    file.write((made.noise("white", rng, BLOCK_SWEEPS) + made.response()).astype("<f4").data)
            flags = ["--rate", str(made.RATE_HZ), "--unit", "uV", "--json"]
            command = [sys.executable, "-m", "workstation.cli", "analyze", str(path), *flags]
            with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
                assert child.stdout
                said = json.load(child.stdout)
                usage = os.wait4(child.pid, 0)[2]
            print(
                f"  {n_sweeps:7} sweeps ({path.stat().st_size / 1e6:.0f} MB): {said['response']}, "
                f"{usage.ru_utime + usage.ru_stime:.1f} s of CPU, peak {usage.ru_maxrss * 1024 / 1e6:.0f} MB"
            )
