"""The worker's speed against recorded time: `python -m bench.server.analysis`.

Each time is the worker's whole step: reading, replay, NLM, adaptive filter, peaks, storing and indexing.
"""

import statistics
import sys
import time

from bench.usage import command_line
from device.storage.store import Store
from tests.support.server_rig import scratch
from workstation.archive.cards import import_recordings
from workstation.archive.layout import Archive
from workstation.archive.rows import Stage, read_row
from workstation.archive.worker import Worker
from workstation.server.simulate import record

TARGET = 10
EXTREMES = ("sim:deaf", "sim:deaf?noise_uv=5", "sim:normal?amplitude_uv=0.1", "sim:normal?amplitude_uv=1")


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--babies", type=int, default=8, help="from the reference population")
    sources = ["sim:normal"] * parser.parse_args().babies + list(EXTREMES)
    recorded_s, taken_s = [], []
    with scratch() as folder:
        archive = Archive.open_or_create(folder / "archive")
        worker = Worker(archive)
        print(f"{'source':30}{'outcome':12}{'recorded':>9}{'analysed':>10}{'CPU':>8}{'ratio':>7}")
        for seed, source in enumerate(["sim:normal", *sources]):
            recording = record(Store(folder / "box"), source, seed=seed)
            import_recordings(archive, [recording])
            began_s, began_cpu_s = time.perf_counter(), time.process_time()
            worker.step()
            seconds, cpu_s = time.perf_counter() - began_s, time.process_time() - began_cpu_s
            row = read_row(archive, recording.name)
            if row is None or row.stage != Stage.ANALYSED:
                sys.exit(f"{source}, seed {seed}: the analysis failed or differs")
            if seed:  # the first loads the kernels, as a worker does once in its life
                recorded_s.append(row.seconds)
                taken_s.append(seconds)
                figures = f"{row.seconds:7.1f} s{seconds:8.2f} s{cpu_s:6.2f} s{row.seconds / seconds:7.0f}"
                print(f"{source:30}{row.traits.outcome:12}{figures}")
    ratios = [recorded / taken for recorded, taken in zip(recorded_s, taken_s, strict=True)]
    print(
        f"Times as fast as recorded: {sum(recorded_s) / sum(taken_s):.0f} in all, "
        f"median {statistics.median(ratios):.0f}, slowest {min(ratios):.0f} (target {TARGET})"
    )
    sys.exit(min(ratios) < TARGET)


if __name__ == "__main__":
    main()
