"""Renew wavefive_base/signatures.txt after adding a kernel or changing its arguments.

python -m tests.support.signatures
"""

import sys

from numba import typeof
from numba.core.dispatcher import Dispatcher

from device.exam import session
from device.recording.protocol import load_protocol
from device.recording.results import EARS
from hal.sources import open_rig
from wavefive_base.compiling import SIGNATURES


def first_calls() -> list[str]:
    """Each kernel that a screening calls from Python, with its arguments' types. It needs a new process."""
    lines, compile_for = [], Dispatcher._compile_for_args

    def note(kernel, *arguments):
        lines.append(f"{kernel.__module__}.{kernel.__name__} {tuple(map(typeof, arguments))}\n")
        return compile_for(kernel, *arguments)

    Dispatcher._compile_for_args = note
    with open_rig("sim:normal?amplitude_uv=1&noise_uv=1", seed=1, fast=True) as rig:
        session.screen(rig, session.examine(session.plan(rig, load_protocol("newborn"), EARS, seed=1)))
    return lines


if __name__ == "__main__":
    if sys.argv[1:] == ["--print"]:
        sys.stdout.writelines(first_calls())
    else:
        SIGNATURES.write_text("".join(first_calls()))
