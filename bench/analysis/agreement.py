"""Does `wavefive.detect` say exactly what `wavefive-lab analyze` prints, of a box's recordings?"""

import itertools
import json
import subprocess
import sys
import tempfile
from collections import Counter

import wavefive
from device.recording.results import EARS
from device.storage.store import Store
from workstation.server.simulate import record

SOURCES = ("sim:term", "sim:normal?rate=8000", "sim:preterm", "sim:normal?left=deaf&noise_uv=1")


def run(runs: int) -> None:
    n_recordings, agreed, outcomes = max(1, runs // 5), 0, Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        for seed, source in enumerate(itertools.islice(itertools.cycle(SOURCES), n_recordings)):
            path = record(Store(folder), source, seed=seed)
            command = [sys.executable, "-m", "workstation.cli", "analyze", str(path), "--json"]
            printed = json.loads(subprocess.check_output(command))["ears"]
            found = {ear: wavefive.detect(wavefive.load(path, ear=ear)).to_dict() for ear in EARS}
            agreed += found == printed
            outcomes.update(ear["outcome"] for ear in printed.values())
    print(f"  Every field agrees in {agreed} of {n_recordings} recordings; their ears: {dict(outcomes)}")
