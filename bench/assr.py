"""The `assr` protocol on reference babies: what hearing and deaf ears read, the scatter, speed and memory.

Each baby's left ear is followed for 60 s. Noise adds to a peak-to-peak reading, so a deaf ear reads about
as much as the noise figure. Speed is in processor time, from samples to trend; memory includes the simulator.
"""

import resource
import time
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from bench.usage import command_line
from device.exam.session import examine, plan
from device.recording.protocol import Protocol, load_protocol
from hal.interface import SampleBlock
from hal.sim import cochlea
from hal.sources import open_rig, simulated_world

N_BABIES = 20


def monitor(source: str, protocol: Protocol, seed: int) -> tuple[np.ndarray, float, list[float]]:
    """The left ear's trend, the CPU seconds that the monitor took, and resident MB at each reading."""
    rows, memory_mb, cpu_s = [], [], 0.0
    with open_rig(source, seed=seed, fast=True, wire=False) as rig:
        examination = examine(plan(rig, protocol, ("left",), seed=seed))
        rig.sound.start(examination.render)
        rig.amplifier.start()
        while not examination.done:
            (block,) = rig.amplifier.read(1)
            assert isinstance(block, SampleBlock)
            began_s = time.thread_time()
            tables = examination.feed(block)
            cpu_s += time.thread_time() - began_s
            for _, new in tables:
                rows.append(new.tobytes())
                pages = int(Path("/proc/self/statm").read_text().split()[1])
                memory_mb.append(pages * resource.getpagesize() / 1e6)
    return np.frombuffer(b"".join(rows), new.dtype), cpu_s, memory_mb


def main() -> None:
    command_line(__doc__).parse_args()
    protocol = load_protocol("assr")
    size = 2 * cochlea.growth(protocol.stimulus.level_db_nhl)
    true_uv = [size * simulated_world("sim:normal", seed).baby.ears[0].assr_uv for seed in range(N_BABIES)]
    print(f"medians over {N_BABIES} babies, µV peak to peak; the true response is {np.median(true_uv):.2f}")
    print("cycles  ear      CSTD  average  noise  rms error of CSTD, of the average")
    for cycles in (2, 8):
        chosen = replace(protocol, trend=replace(protocol.trend, cycles_per_epoch=cycles))
        for kind, truths_uv in (("normal", true_uv), ("deaf", [0.0] * N_BABIES)):
            figures = []
            for seed, truth_uv in enumerate(truths_uv):
                trend = monitor(f"sim:{kind}", chosen, seed)[0]
                columns = np.array([trend[name] for name in ("amplitude_uv", "average_uv", "noise_uv")])
                errors_uv = np.sqrt(np.mean((columns[:2] - truth_uv) ** 2, axis=1))
                figures.append([*np.median(columns, axis=1), *errors_uv])
            print(f"{cycles:6}  {kind:6}", *(f"{value:6.2f}" for value in np.median(figures, axis=0)))

    long = replace(protocol, decision=replace(protocol.decision, max_seconds=1200))
    _, cpu_s, memory_mb = monitor("sim:normal", long, 0)
    print(f"{1200 / cpu_s:.0f} times real time from samples to trend")
    print(
        f"memory: {memory_mb[len(memory_mb) // 10]:.1f} MB after 2 minutes, {memory_mb[-1]:.1f} MB after 20"
    )


if __name__ == "__main__":
    main()
