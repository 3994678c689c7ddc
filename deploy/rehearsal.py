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


def rehearse(protocol: str, *, wire: bool) -> bool:
    """Whether both ears passed."""
    with open_rig(BABY, seed=1, fast=True, wire=wire) as rig:
        setup = session.plan(rig, load_protocol(protocol), EARS, seed=1)
        ears = session.screen(rig, session.examine(setup)).ears
    print(protocol, *(f"{ear} {one.outcome} ({one.reason})" for ear, one in ears.items()), flush=True)
    return all(one.outcome is Outcome.PASS for one in ears.values())


def main() -> int:
    # The driver comes last. It gives up on a silent board, and on a slow machine the emulated board is silent
    # for minutes if the simulator's kernels have yet to compile.
    trials = (("newborn", False), ("classic", False), ("newborn", True))
    return 0 if all(rehearse(protocol, wire=wire) for protocol, wire in trials) else 1


if __name__ == "__main__":
    sys.exit(main())
