"""The processor time of learning from stored recordings over that of replaying them, and its memory."""

import argparse
import time
import tracemalloc

from msgspec.structs import replace

from bench.learning.babies import NEWBORN, OUT, UNLIKE
from device.exam.session import replay
from device.recording.reader import Recording
from device.recording.verify import find_recordings
from device.storage.store import Store
from tests.support.learning import in_this_process, record_baby
from workstation.learning.inputs import gather
from workstation.learning.learn import learn, summarise


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=int, default=1000)
    n_recordings, data = parser.parse_args().recordings, OUT / "recordings"
    store = Store(data)
    for seed in range(len(find_recordings(data)) if data.exists() else 0, n_recordings):
        record_baby(store, f"{UNLIKE['ringing']}&rate=8000", seed)
    folders = find_recordings(data)[:n_recordings]

    def replaying(some) -> float:
        began_s = time.process_time()
        for recording in map(Recording, some):
            replay(recording.header.setup, recording.blocks(), recording.result.ended)
        return time.process_time() - began_s

    replaying(folders[:1])  # loads the kernels
    replay_s = replaying(folders[::2])  # half before and half after, since the machine's load may change
    began_s = time.process_time()
    lesson = learn(gather(folders, simulated=True), "bench", in_this_process)
    learn_s = time.process_time() - began_s
    replay_s += replaying(folders[1::2])
    print(f"{len(folders)}: learn {learn_s:.1f} s, replay {replay_s:.1f} s, ratio {learn_s / replay_s:.2f}")
    print(lesson.declined or f"speed-up {lesson.gain.speedup} ({lesson.gain.low} to {lesson.gain.high})")

    for seconds in (20, 80):
        protocol = replace(NEWBORN, decision=replace(NEWBORN.decision, max_seconds=seconds))
        folder = record_baby(Store(OUT / "long"), "sim:deaf?rate=8000&noise_uv=4", 1, protocol)
        tracemalloc.start()
        baby = summarise(folder)
        kept_kb = sum(part.nbytes for ear in baby.ears for part in vars(ear).values()) / 1e3
        print(f"{seconds} s: peak {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB, kept {kept_kb:.0f} kB")
        tracemalloc.stop()


if __name__ == "__main__":
    main()
