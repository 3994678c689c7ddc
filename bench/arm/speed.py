"""Instructions that the installed service executes on arm64, counted by QEMU (see `Board`).

The count is the processor time of the service's control group. So it holds all its threads and children, and
the kernel's work in their system calls.
"""

from device.recording.protocol import load_protocol
from tests.support.arm.box import SERVICE
from tests.support.arm.host import expect

BABY = "sim:deaf?noise_uv=5&burst_share=0&forehead_ohm=3000&nape_ohm=3000"
"""Neither ear is decided for a long time, and hardly a sweep is rejected, which would be less work."""
SETTLE_S, SPAN_S = 3, 15
_GROUP = f"/sys/fs/cgroup/system.slice/{SERVICE}"


def measure(box):
    """The box is ready, with BABY."""
    idle = _rate(box, 11)
    box.begin_screening("S1")
    box.amplifier.sleep(SETTLE_S)
    screening = _rate(box, SPAN_S)
    status = box.console("status")
    expect("Screening" in status and "finished" not in status, "both ears ran throughout", status)
    print(status, box.console("timing"), box.console("losses"))
    memory = box.shell(f"grep -E '^(anon|file) ' {_GROUP}/memory.stat").split()
    box.console("stop")
    box.event("phase ready")
    sweeps_per_s = 2 * load_protocol("newborn").stimulus.rate_hz
    return {
        "idle_millions_per_s": round(idle / 1e6, 1),
        "screening_millions_per_s": round(screening / 1e6, 1),
        "millions_per_sweep_of_one_ear": round(screening / sweeps_per_s / 1e6, 2),
        "memory_mb": {kind: int(n) >> 20 for kind, n in zip(memory[::2], memory[1::2], strict=True)},
    }


def instructions(box):
    """The guest's time, and the instructions so far."""
    uptime_s, _, _, usage_us, *_ = box.shell(f"cat /proc/uptime {_GROUP}/cpu.stat").split()
    return float(uptime_s), 1000 * int(usage_us)


def _rate(box, seconds):
    first_s, first = instructions(box)
    box.amplifier.sleep(seconds)
    last_s, last = instructions(box)
    return (last - first) / (last_s - first_s)
