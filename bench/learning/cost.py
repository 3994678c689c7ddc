"""The processor time of learning from stored recordings over that of replaying them, and its memory.

The recordings are those of `bench.learning.gain`, of all its populations together, which is the most work
for the fit. Some are also learnt from through Dask workers, which must give the same protocol and report.
"""

import argparse
import resource
import time
import tracemalloc
from functools import partial
from pathlib import Path

from bench.learning.babies import POPULATIONS, UNLIKE, lesson_of, site
from bench.learning.gain import spelt
from device.exam.session import replay
from device.recording.reader import Recording
from workstation.archive.pool import on_cluster
from workstation.learning.inputs import gather
from workstation.learning.learn import learn, summarise

THROUGH_DASK = 50


class Replaying:
    """Workers that also time a plain replay of every so many recordings, under the same load."""

    def __init__(self, every: int) -> None:
        self.every, self.seconds, self.samples, self.all_samples = every, 0.0, 0, 0

    def __call__(self, folders, task, crashed):
        for number, folder in enumerate(folders):
            yield folder, task(folder)
            samples = Recording(folder).result.samples
            self.all_samples += samples
            if number % self.every == 0:
                began_s, recording = time.process_time(), Recording(folder)
                replay(recording.header.setup, recording.blocks(), recording.result.ended)
                self.seconds += time.process_time() - began_s
                self.samples += samples


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def time_learning(folders: list[Path], every: int) -> None:
    list(Replaying(1)(folders[:1], summarise, None))  # loads the kernels
    workers, before_mb, began_s = Replaying(every), peak_mb(), time.process_time()
    lesson = learn(gather(folders, simulated=True), "bench", workers)
    learn_s = time.process_time() - began_s - workers.seconds
    replay_s = workers.seconds * workers.all_samples / workers.samples
    print(f"{len(folders)} recordings, {workers.all_samples / 1e6:.0f} million samples of each channel")
    print(f"Learning {learn_s:.0f} s, replay {replay_s:.0f} s, ratio {learn_s / replay_s:.2f}")
    print(f"Peak memory {before_mb:.0f} MB before, {peak_mb():.0f} MB after")
    print(f"{lesson.declined or 'Written'}: {lesson.gain and spelt(lesson.gain)}")
    print(f"Left out: {dict(lesson.left_out)}", flush=True)


def weigh_summaries(folders: list[Path]) -> None:
    seconds = {folder: Recording(folder).result.samples / 8000 for folder in folders}
    for folder in (min(folders, key=lambda one: abs(seconds[one] - wanted)) for wanted in (20, 180)):
        tracemalloc.start()
        kept_kb = sum(part.nbytes for ear in summarise(folder).ears for part in vars(ear).values()) / 1e3
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"Summarising {seconds[folder]:.0f} s peaks at {peak:.1f} MB, and keeps {kept_kb:.0f} kB")


def through_dask(source: str) -> None:
    from distributed import LocalCluster

    found = gather([one.folder for one in site(source, THROUGH_DASK)], simulated=True)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        lesson = learn(found, "bench", partial(on_cluster, address=cluster.scheduler_address))
    same = lesson.protocol is not None and lesson == lesson_of(source, THROUGH_DASK)
    print(f"{THROUGH_DASK} through two Dask workers: {'the same' if same else 'NOT THE SAME'} as without")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=int, default=1000)
    parser.add_argument(
        "--every", type=int, default=4, help="one in this many is replayed; scaled by samples"
    )
    args = parser.parse_args()
    each = args.recordings // len(POPULATIONS)
    folders = [one.folder for source in POPULATIONS.values() for one in site(source, each)]
    time_learning(folders, args.every)
    weigh_summaries(folders)
    through_dask(UNLIKE["ringing"])


if __name__ == "__main__":
    main()
