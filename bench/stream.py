"""The streaming path against real time, its memory over an hour, and the à trous kernel against PyWavelets.

The timed path is the box's own: serial bytes, the HackEEG driver, the screener, and the recording written
to disk. Time is the CPU time of the whole process, writer thread included, held to one core. Release 0.1.0
runs its own copy of this bench in a second process on that core, and the two take turns every
5 s of signal, so that whatever else the machine is doing slows both alike.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterator
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pywt
from msgspec.structs import replace

from device.exam.session import examine, plan, screen
from device.recording.protocol import load_protocol
from device.recording.results import EARS, Ear, Setup
from device.storage.store import Store
from dsp.atrous import B3_SPLINE, atrous
from hal.interface import LOOPBACK, Rig, SampleBlock
from hal.sources import open_rig
from tests.support import released
from tests.support.emulators.memory import encode_stream, memory_amplifier

SECONDS, ROUNDS, READS_A_TURN = 120, 7, 50
RELEASE_RUNS = f"""
import sys
from bench.stream import EARS, examine, run, wire

def in_turns(chunks):
    for count, chunk in enumerate(chunks, start=1):
        if count % {READS_A_TURN} == 0:
            input("\\n")
        yield chunk

setup, chunks = wire(EARS[: int(sys.argv[1])], {SECONDS})
examine(setup)
recorded = list(chunks)
while sys.stdin.readline():
    print(run(setup, in_turns(recorded)), flush=True)
"""
"""For the release's process. Each line that it is sent is a turn, and the last of a run gives its speed."""


class NoSound:
    def start(self, render):
        """The bytes were recorded with the sound already in them."""

    stop = close = lambda self: None


def wire(ears: tuple[Ear, ...], seconds: float, loopback: str) -> tuple[Setup, Iterator[bytes]]:
    """A screening that never reaches a verdict, and its serial bytes in reads of 0.1 s."""
    newborn = load_protocol("newborn")
    protocol = replace(newborn, decision=replace(newborn.decision, min_sweeps=10**6, max_seconds=seconds))
    rig = open_rig(f"sim:deaf?noise_uv=2&loopback={loopback}", seed=1, fast=True, wire=False)
    setup = plan(rig, protocol, ears, seed=1)

    def counts() -> Iterator[np.ndarray]:
        rig.sound.start(examine(setup).render)
        rig.amplifier.start()
        waiting = np.empty((0, 2 + setup.amplifier.separate_loopbacks), np.int32)
        for _ in range(round(10 * (seconds + 1))):
            while len(waiting) < 1600:
                blocks = [block for block in rig.amplifier.read(1) if isinstance(block, SampleBlock)]
                waiting = np.concatenate([waiting, *map(inputs, blocks)])
            yield waiting[:1600]
            waiting = waiting[1600:]

    return setup, encode_stream(counts(), rate_hz=16_000)


def inputs(block: SampleBlock) -> np.ndarray:
    """The board's channels: the EEG, then the summed loop-back or the left and the right one."""
    counts = block.channels().copy()
    if block.right_loopback is not None:
        counts[:, LOOPBACK] -= block.right_loopback
    return counts


def run(setup: Setup, chunks: Iterator[bytes]) -> float:
    """Seconds of signal per second of CPU."""
    amplifier = memory_amplifier(chunks, 16_000, separate_loopbacks=setup.amplifier.separate_loopbacks)
    rig = Rig(setup.source, amplifier, NoSound(), simulated=True)
    with tempfile.TemporaryDirectory() as folder:
        began_s = time.process_time()
        examination = examine(setup)
        with Store(Path(folder)).begin(setup, wait=True) as writer:
            result = writer.finish(screen(rig, examination, writer))
        spent_s = time.process_time() - began_s
    seconds = result.samples / 16_000
    if any(
        ear.sweeps < 50 * seconds or seconds < setup.protocol.decision.max_seconds - 1
        for ear in result.ears.values()
    ):
        raise SystemExit(f"the screening did not run its course: {result}")
    return seconds / spent_s


def speed() -> None:
    with tempfile.TemporaryDirectory() as folder:
        released.unpack(Path(folder))
        for ears in (EARS[:1], EARS):
            print(f"{len(ears)} ear(s), the median of {ROUNDS} rounds and their range:")
            command = [sys.executable, "-c", RELEASE_RUNS, str(len(ears))]
            with subprocess.Popen(command, cwd=folder, stdin=PIPE, stdout=PIPE, text=True) as release:
                # The release knew only a summed loop-back, so that is the like-for-like figure.
                print("  summed loop-back:", compare(ears, "summed", release))
                print("  a loop-back for each ear:", compare(ears, "each", release))


def compare(ears: tuple[Ear, ...], loopback: str, release: subprocess.Popen) -> str:
    setup, chunks = wire(ears, SECONDS, loopback)
    examine(setup)  # kernels are compiled before acquisition starts
    recorded, ours, theirs = list(chunks), [], []

    def give_turn() -> None:
        print(file=release.stdin, flush=True)
        answer = release.stdout.readline() or sys.exit("the release's bench has failed")
        theirs.extend(map(float, answer.split()))

    def in_turns() -> Iterator[bytes]:
        for count, chunk in enumerate(recorded):
            if count % READS_A_TURN == 0 and len(theirs) == len(ours):
                give_turn()
            yield chunk

    for _ in range(ROUNDS):
        ours.append(run(setup, in_turns()))
        while len(theirs) < len(ours):
            give_turn()
    return (
        f"{spread(np.divide(ours, theirs))} times as fast as release 0.1.0; "
        f"{np.median(ours):.0f} times real time against {np.median(theirs):.0f}"
    )


def spread(values: np.ndarray) -> str:
    return f"{np.median(values):.2f} ({values.min():.2f} to {values.max():.2f})"


def kernel() -> None:
    sweep, n_scales = np.random.default_rng(0).standard_normal(384), 5
    low = np.r_[B3_SPLINE, 0]
    high = np.r_[0, 0, 1, 0, 0, 0] - low
    wavelet = pywt.Wavelet("b3", filter_bank=[low, high, low, high])
    calls = (lambda: atrous(sweep, n_scales), lambda: pywt.swt(sweep, wavelet, n_scales))
    ours, theirs = (min(timeit.repeat(call, number=500, repeat=15)) / 500 for call in calls)
    print(
        f"À trous, 384 samples, 5 scales: {1e6 * ours:.1f} µs, {theirs / ours:.1f} times as fast as pywt.swt"
    )


def memory() -> None:
    """Both readings come from one stream. The simulator is in the process too."""
    setup, chunks = wire(EARS, 3600, "each")
    peaks_mb = []

    def watched() -> Iterator[bytes]:
        for tenths, chunk in enumerate(chunks):
            if tenths in (3600, 35_990):
                peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6)
            yield chunk

    run(setup, watched())
    print(f"Peak memory: {peaks_mb[0]:.1f} MB after 6 minutes, {peaks_mb[1] - peaks_mb[0]:+.2f} MB after 60")


def main() -> None:
    parts = {part.__name__: part for part in (speed, kernel, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts)
    part = parser.parse_args().part
    if part:
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        parts[part]()
        return
    for name in parts:  # each in a fresh process, or one's memory would count against the next
        subprocess.run([sys.executable, "-m", "bench.stream", name], check=True)


if __name__ == "__main__":
    main()
