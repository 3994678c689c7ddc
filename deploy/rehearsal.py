"""Compile every kernel by screening a simulated baby, which also shows that the installation works.

The installer runs this file with the box's own Python. It is the one part of `deploy` that needs more than
the standard library.
"""

import sys

from device.exam import session
from device.recording.protocol import load_protocol
from device.recording.results import EARS, Outcome
from hal.sources import open_rig

BABY = "sim:normal?amplitude_uv=1&noise_uv=1.2"


def rehearse(*, wire: bool) -> bool:
    """Whether both ears passed."""
    with open_rig(BABY, seed=1, fast=True, wire=wire) as rig:
        for protocol in ("classic", "newborn"):  # building an examination compiles its kernels
            examination = session.examine(session.plan(rig, load_protocol(protocol), EARS, seed=1))
        ears = session.screen(rig, examination).ears
    print(*(f"{ear} {one.outcome} ({one.reason})" for ear, one in ears.items()), flush=True)
    return all(one.outcome is Outcome.PASS for one in ears.values())


def main() -> int:
    # First without the driver. It gives up on a silent board, and on a slow machine the emulated board is
    # silent for minutes while the simulator's kernels compile.
    return 0 if rehearse(wire=False) and rehearse(wire=True) else 1


if __name__ == "__main__":
    sys.exit(main())
