"""What logging costs: CPU for each second of signal, memory over an hour, and a ledger years long."""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from bench.usage import command_line
from device.exam.session import plan
from device.recording.protocol import load_protocol
from device.recording.results import EARS, STIMULUS_ROW, EarResult, Outcome, Reason, Result, Setup
from device.recording.verify import check_recording
from device.storage.store import Store
from hal.interface import SampleBlock
from hal.sources import open_rig

OUT = Path(__file__).parent / "out"
READS_PER_S = 10
RESULT = Result(dict.fromkeys(EARS, EarResult(Outcome.PASS, Reason.RESPONSE, 900, 15.0, 3.0, 40.0, 8.3)))


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def log_an_hour(store: Store, setup: Setup) -> None:
    n = setup.amplifier.rate_hz // READS_PER_S
    counts = np.random.default_rng(0).integers(-(2**23), 2**23, (n, 2), dtype=np.int32)
    rows = np.zeros(12, STIMULUS_ROW)
    memory_mb: dict[int, list[float]] = {0: [], 9: []}
    began_s, began_own_s = time.process_time(), time.thread_time()
    with store.begin(setup, wait=True) as writer:
        for read in range(3600 * READS_PER_S):
            writer.add_samples(SampleBlock(read * n, counts))
            writer.add_rows("stimuli", rows)
            if read % 40 == 0 and (tenth := read // (360 * READS_PER_S)) in memory_mb:
                memory_mb[tenth].append(resident_mb())
        writer.finish(RESULT)
    cpu_s, own_s = time.process_time() - began_s, time.thread_time() - began_own_s
    size_mb = sum(path.stat().st_size for path in writer.path.iterdir()) / 1e6
    print(
        f"logging: {cpu_s / 3.6:.2f} ms of CPU a second of signal, {own_s / 3.6:.2f} in the caller's thread"
    )
    print(f"memory: {max(memory_mb[0]):.1f} MB in minutes 0-6, {max(memory_mb[9]):.1f} MB in minutes 54-60")
    print(f"size: {size_mb / 60:.1f} MB a minute")
    began_s = time.process_time()
    sound = check_recording(writer.path).ok
    print(f"verify: {size_mb / (time.process_time() - began_s):.0f} MB a second of CPU; sound: {sound}")


def use_a_long_ledger(store: Store, setup: Setup, n_results: int = 10_000) -> None:
    first = store.recent(1)[0]
    for number in range(2, n_results + 1):
        store.ledger.append(replace(first, id=f"{number:06d}-{number:012x}", subject=f"B{number}"))
    store.recover()
    began_s = time.process_time()
    with store.begin(setup, subject="B77") as writer:
        begun_s = time.process_time()
        writer.finish(RESULT)
    print(
        f"after {n_results} results: {1000 * (begun_s - began_s):.0f} ms of CPU to begin a recording, "
        f"{1000 * (time.process_time() - begun_s):.0f} ms to finish it"
    )


def main() -> None:
    command_line(__doc__).parse_args()
    with open_rig("sim:normal", seed=0, wire=False) as rig:
        setup = plan(rig, load_protocol("newborn"), EARS)
    print(f"one hour at {setup.amplifier.rate_hz} Hz, two channels, in reads of {1 / READS_PER_S:g} s")
    OUT.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=OUT) as folder:
        log_an_hour(Store(folder), setup)
        use_a_long_ledger(Store(folder), setup)


if __name__ == "__main__":
    main()
