"""`make test-arm`: the first day of a newly built box, in one boot, and the golden recordings on arm64.

Each check leaves the box as the next one needs it.
"""

import json
import platform
import shutil

from tests.golden.replays import RECORDINGS, differences
from tests.support.arm import staging, workstation
from tests.support.arm.board import MEMORY_MB
from tests.support.arm.box import QUIET_BABY, SERVICE, Box
from tests.support.arm.card import Card
from tests.support.arm.host import CACHE, PROJECT, emptied, expect, say, sole_run

_EQUIPMENT_FAULT, _CALIBRATION_FAULT = 1, 3
"""Flashes of the red light."""


def main():
    with sole_run():
        work = emptied(CACHE / "work")
        say("staging the box")
        staging.installed(work / "root")
        staging.compile_kernels(work / "root")
        say("booting")
        with Box(Card.write(work / "card", work / "root"), "first-day") as box:
            first_day(box, work / "archive")
        summary = staging.arm_python(work / "root", PROJECT / "tests/golden/replays.py").strip()
        expect(summary == f"{len(RECORDINGS)} recordings, 0 differences", f"golden, on arm64: {summary}")
        shutil.rmtree(work)
        say("All passed.")


def first_day(box, archive):
    box.start(f"{QUIET_BABY}&right=deaf", dead=True)
    kernels = box.compiled_kernels()
    dead_at_boot(box)
    unplugged(box)
    calibrated(box)
    pulled_in_a_screening(box)
    with workstation.enrolled(box, archive):
        name = screened_beside_an_upload(box)
        box.shell("systemctl start wavefive-upload.service")
        examined(box)
    unharmed(box)
    expect(box.compiled_kernels() == kernels, "the service found every kernel compiled")
    box.board.cut_power()
    replayed_here(archive / "recordings" / name)


def dead_at_boot(box):
    started, fault = box.event("started "), box.event("fault |phase ready")
    seconds = fault["time_s"] - started["time_s"]
    expect(
        fault.get("kind") == "equipment" and "no such port" not in fault["why"] and seconds < 30,
        f"an amplifier that is dead at boot is a fault after {seconds:.0f} s: {fault.get('why')}",
    )
    _shows(box, fault, _EQUIPMENT_FAULT)
    port = box.shell("setserial -a /dev/wavefive-amplifier")
    expect("closing_wait: none" in port, "closing its port cannot block", port)


def unplugged(box):
    box.call("unplug")
    fault = box.event("fault .*no such port")
    expect(fault["kind"] == "equipment", f"unplugged, it is another fault: {fault['why']}")
    _shows(box, fault, _EQUIPMENT_FAULT)


def calibrated(box):
    box.plug()
    test, fault = box.event("self_test "), box.event("fault |phase ready")
    expect(test["failed"] == "none", "plugged in again, it passes the self-test", test["line"])
    expect(fault.get("kind") == "calibration", "the box asks for its calibration", fault["line"])
    _shows(box, fault, _CALIBRATION_FAULT)
    box.calibrate()
    _becomes_ready(box, "calibrated over the serial cable")


def pulled_in_a_screening(box):
    box.begin_screening("A1")
    box.amplifier.sleep(1)
    box.call("unplug")
    result, fault = box.event("result "), box.event("fault ")
    expect(
        (result["left"], result["right"], result["right_reason"], fault["kind"])
        == ("INCOMPLETE", "INCOMPLETE", "link lost", "equipment"),
        "pulling the amplifier's cable ends a screening as INCOMPLETE, and is a fault",
        f"{result['line']}\n{fault['line']}",
    )
    box.plug()
    _becomes_ready(box, "with the cable back")


def screened_beside_an_upload(box):
    """The upload sends the recording before this one."""
    begun = box.begin_screening("B2")
    box.shell("systemctl start wavefive-upload.service")
    uploaded, result = box.event(r"Results sent: "), box.event("result ")
    expect(
        "acknowledged: 1," in uploaded["line"] and begun["time_s"] < uploaded["time_s"] < result["time_s"],
        "an upload runs to its end during a screening",
        uploaded["line"],
    )
    expect(
        (result["left"], result["right"], result["stored"]) == ("PASS", "REFER", "True"),
        f"a baby with a deaf right ear gets PASS and REFER, in {result['time_s'] - begun['time_s']:.0f} s",
        result["line"],
    )
    box.uart.wait(rf"Result {result['id']}\n +left +PASS.*\n +right +REFER")
    box.event("phase ready")
    lights = box.lights()
    expect(set(lights) == {"ready", "left_pass", "right_refer"}, "the console and the lights say so", lights)
    return result["id"]


def examined(box):
    report = box.doctor()
    failed = [name for name, finding in report.items() if finding.startswith("failed")]
    seen = ("GPIO chip", "data", "clock", "workstation", "amplifier", "calibration", "sound card")
    expect(
        failed == ["root locked"] and all(report[name].startswith("ok") for name in seen),
        "the doctor finds only that the root is not locked yet",
        json.dumps(report, indent=1),
    )


def unharmed(box):
    service = box.unit(SERVICE, "NRestarts", "ActiveState", "DropInPaths", "ControlGroup")
    expect(
        (service["NRestarts"], service["ActiveState"], service["DropInPaths"]) == ("0", "active", ""),
        "the service, with its unit as installed, was never restarted",
        service,
    )
    group = f"/sys/fs/cgroup{service['ControlGroup']}"
    peak, limit = (int(n) >> 20 for n in box.shell(f"cat {group}/memory.peak {group}/memory.max").split())
    expect(
        peak < limit and box.shell("grep oom_kill /proc/vmstat") == "oom_kill 0",
        f"it used at most {peak} MB of its {limit}, and nothing ran out of the board's {MEMORY_MB}",
    )
    expect(box.shell("ls /sys/class/net") == "lo", "the guest had no network")


def replayed_here(recording):
    header, result = (json.loads((recording / name).read_bytes()) for name in ("header.json", "result.json"))
    expect(not header["setup"]["simulated"], "the box took its equipment for real")
    expect(header["subject"] == "B2", "the recording names the baby who was scanned")
    expect(result["result"]["lost_samples"] == 0, "no sample was lost")
    found = differences(recording)
    expect(
        workstation.replay(recording)["matches_stored"] and not found,
        f"uploaded, it replays the same on {platform.machine()}",
        "\n".join(found),
    )


def _shows(box, fault, n_flashes):
    status, lights = box.console("status"), box.lights(2.2 + n_flashes)
    expect(
        fault["why"] in " ".join(status.split()) and lights == {"fault": n_flashes},
        f"the console says so, and the red light flashes {n_flashes}",
        f"{status}\n{lights}",
    )


def _becomes_ready(box, how):
    box.event("phase ready")
    lights = box.lights()
    expect(lights.get("ready") == 0, f"{how}, the box is ready", lights)


if __name__ == "__main__":
    main()
