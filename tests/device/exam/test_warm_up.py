import subprocess
import sys

from tests.support.environment import ROOT

SCRIPT = """
import sys
from numba.core.dispatcher import Dispatcher
from device.exam.session import examine, plan, screen
from hal.sources import open_rig
from tests.support.screening import NEWBORN

def compiled():
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("dsp.")]
    kernels = [each for module in modules for each in vars(module).values() if isinstance(each, Dispatcher)]
    return {(each.py_func.__qualname__, str(types)) for each in kernels for types in each.signatures}

with open_rig("sim:normal?amplitude_uv=1&noise_uv=1", seed=1, fast=True, wire=False) as rig:
    examination = examine(plan(rig, NEWBORN, ("left", "right"), seed=1))
    before = compiled()
    screen(rig, examination)
print(bool(before), sorted(name for name, _ in compiled() - before))
"""


def test_no_kernel_is_compiled_during_acquisition():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "True []"
