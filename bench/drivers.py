"""Processor time that each route's driver takes per second of signal: `python -m bench.drivers`.

The signal is 16 kHz, read 0.1 s at a time. The last two rows are one run of 10 s in real time; the rest are
the best of five. A real board sends more and smaller packets than the emulator, so draining it costs more.
"""

import os
import resource
import time
from collections.abc import Callable
from contextlib import closing

import msgspec
import numpy as np

from bench.usage import command_line
from hal.alsa.decimator import Decimator
from hal.hackeeg.decoder import Decoder
from hal.iio.scans import ScanDecoder, parse_type
from hal.interface import SampleBlock
from hal.sim.emulators.hackeeg import emulated_amplifier
from hal.sources import simulated_world
from tests.support.emulators.memory import encode_stream, memory_amplifier

RATE_HZ = 16_000
READS = 300
"""Of 0.1 s each."""
REPEATS = 5
REAL_TIME_S = 10


def cost_ms(prepare: Callable[[], Callable[[], object]], reads: int = READS) -> float:
    """The best of a few runs. `prepare` returns what makes one read."""
    costs = []
    for _ in range(REPEATS):
        read = prepare()
        began_s = time.process_time()
        for _ in range(reads):
            read()
        costs.append(1000 * (time.process_time() - began_s) / (reads / 10))
    return min(costs)


def serial_costs_ms() -> tuple[float, float]:
    """In real time through a pseudo-terminal: the reading thread, and the process that drains the port."""

    def children_s() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    children_before_s = children_s()
    with closing(emulated_amplifier(simulated_world("sim:normal", 0), fast=False, seed=0)) as amplifier:
        amplifier.start()
        began_s, n_samples = time.thread_time(), 0
        while n_samples < REAL_TIME_S * RATE_HZ:
            n_samples += sum(len(e.counts) for e in amplifier.read(0.25) if isinstance(e, SampleBlock))
        reader_s = time.thread_time() - began_s
    return 1000 * reader_s / REAL_TIME_S, 1000 * (children_s() - children_before_s) / REAL_TIME_S


def main() -> None:
    command_line(__doc__).parse_args()
    rng = np.random.default_rng(0)
    counts = rng.integers(-(2**23), 2**23, (READS, RATE_HZ // 10, 2), dtype=np.int32)
    chunks = list(encode_stream(counts))
    sound = rng.normal(0, 0.1, (4800, 2)).astype(np.float32)
    scan_type = parse_type("le:s24/32>>0")

    def decoder() -> Callable[[], object]:
        stage, rest = Decoder(RATE_HZ), iter(chunks)
        return lambda: stage.feed(next(rest))

    def driver() -> Callable[[], object]:
        amplifier = memory_amplifier(chunks)
        amplifier.start()
        return lambda: amplifier.read(0.25)

    def frame_by_frame() -> Callable[[], object]:
        data, unpack = chunks[1], msgspec.msgpack.Decoder().decode

        def read() -> object:
            payloads = (unpack(data[at : at + 44])["D"] for at in range(0, len(data), 44))
            return [[int.from_bytes(p[at : at + 3], signed=True) for at in (11, 14)] for p in payloads]

        return read

    def decimator() -> Callable[[], object]:
        stage, first_frames = Decimator(), iter(range(0, READS * len(sound), len(sound)))
        return lambda: stage.process(next(first_frames), sound)

    def scans() -> Callable[[], object]:
        stage, data = ScanDecoder((0, scan_type), (1, scan_type)), counts[0].tobytes()
        return lambda: stage.feed(data)

    rows = {
        "hackeeg decoder": cost_ms(decoder),
        "hackeeg driver, in-memory port": cost_ms(driver),
        "peer: MessagePack frame by frame, no checks": cost_ms(frame_by_frame, READS // 10),
        "alsa decimator": cost_ms(decimator),
        "iio scan decoder": cost_ms(scans),
    }
    rows["hackeeg driver, real time on a pty"], rows["its draining process"] = serial_costs_ms()
    print(f"Processor time per second of 16 kHz signal, in reads of 0.1 s (load {os.getloadavg()[0]:.1f})")
    for name, ms in rows.items():
        print(f"{name:46}{ms:7.2f} ms{1000 / ms:8.0f} x real time")


if __name__ == "__main__":
    main()
