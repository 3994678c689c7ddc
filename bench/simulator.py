"""How fast the simulated baby runs, with both ears playing the default protocol."""

import time

import numpy as np

from bench.usage import command_line
from device.exam.session import examine, plan
from device.recording.protocol import load_protocol
from device.recording.results import EARS
from hal.interface import SOUND_RATE_HZ
from hal.sources import open_rig

SECONDS = 90


def run(source: str, seed: int, sound: np.ndarray) -> tuple[float, float]:
    """Milliseconds to the first samples, and times real time from there."""
    played = 0

    def render(n: int) -> np.ndarray:
        nonlocal played
        played += n
        return sound[played - n : played]

    began_s = time.thread_time()
    with open_rig(source, seed=seed, fast=True, wire=False) as rig:
        rig.sound.start(render)
        rig.amplifier.start()
        rig.amplifier.read(1)
        ready_s = time.thread_time()
        for _ in range(4 * SECONDS):
            rig.amplifier.read(1)
    return 1000 * (ready_s - began_s), SECONDS / (time.thread_time() - ready_s)


def main() -> None:
    command_line(__doc__).parse_args()
    with open_rig("sim:normal", wire=False) as rig:
        examination = examine(plan(rig, load_protocol("newborn"), EARS, seed=0))
    sound = examination.render((SECONDS + 2) * SOUND_RATE_HZ)
    for source in ("sim:normal", "sim:term", "sim:term?leak_db=-15", "sim:deaf", "sim:normal?rate=8000"):
        start_ms, speed = np.median([run(source, seed, sound) for seed in range(9)], axis=0)
        print(f"{source:22} {speed:5.0f} times real time; {start_ms:.1f} ms to the first samples")


if __name__ == "__main__":
    main()
