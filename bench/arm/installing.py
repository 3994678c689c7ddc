"""The real installer on a bare card, then `lock`, and the first boot of the locked box."""

import json

from bench.arm import speed
from tests.support.arm import staging
from tests.support.arm.board import KEYBOARD_ID
from tests.support.arm.box import SERVICE, Box
from tests.support.arm.card import Card
from tests.support.arm.host import CACHE, expect, say

INSTALLER = f"cd {staging.SOURCE} && python3 -m deploy.install"
_PATIENCE_S = 3 * 3600


def install(folder):
    root = CACHE / "work/root"
    staging.bare(root)
    staging.lend_byte_code(give_kernels(root), root)
    with Box(Card.write(folder / "card", root), "install", counted=False) as box:
        box.start()
        run_installer(box, f"--barcode {KEYBOARD_ID}")
        box.shell(staging.USE_THE_READER)
        box.shell(f"{INSTALLER} lock", timeout_s=_PATIENCE_S)
        answer = box.shell(f"{INSTALLER} verify", ok=(1,))
        expect("not locked: reboot" in answer, "verify refuses a lock that is only asked for", answer)
        box.shut_down()
    return {}


def give_kernels(root):
    """Compiled by the installer's own script under qemu-user, which is four times as quick as the guest."""
    staging.installed(CACHE / "work/compiler")
    staging.compile_kernels(CACHE / "work/compiler", root)
    return CACHE / "work/compiler"


def run_installer(box, options=""):
    """The guest keeps real time for this, so the installer meets a machine many times slower than a Pi."""
    logged = INSTALLER.replace("python3", "DEBIAN_FRONTEND=noninteractive systemd-cat -t installer python3")
    box.shell(f"{logged} {options}", timeout_s=_PATIENCE_S)
    box.log.wait("Reboot, calibrate")
    box.shell(f"until systemctl show {SERVICE} | grep -qx 'ActiveState=activ.*'; do sleep 1; done")
    say("ok  the installer runs to its end, and starts the service")
    box.shell(f"systemctl stop {SERVICE}")


def commission(folder, installed):
    with Box(Card(installed / "card").copy(folder / "card"), "locked") as box:
        box.start(speed.BABY)
        kernels = box.compiled_kernels()
        box.event("fault kind=calibration")
        start_up = speed.instructions(box)[1]
        expect("is locked" in box.shell(f"{INSTALLER} verify"), "verify finds the root locked")
        answer = box.shell(INSTALLER, ok=(2,))
        expect("root is locked" in answer, "the installer refuses to change it", answer)
        box.calibrate()
        box.event("phase ready")
        report = box.doctor()
        expect(report["root locked"].startswith("ok"), "the doctor agrees", json.dumps(report, indent=1))
        figures = speed.measure(box)
        expect(box.compiled_kernels() == kernels, "the service found every kernel compiled")
        _hang_in_the_kernel(box)
        box.shut_down()
    return {"start_up_millions": round(start_up / 1e6), **figures}


def _hang_in_the_kernel(box):
    """Undo the udev rule, so that closing a dead amplifier's port blocks as long as the watchdog waits."""
    box.call("unplug")
    box.event("fault ")
    box.call("plug", True)
    box.shell("until [ -e /dev/wavefive-amplifier ]; do sleep 0.2; done; udevadm settle")
    box.shell("setserial /dev/wavefive-amplifier closing_wait 3000")
    fault = box.event("fault (?!.*no such port)")
    box.amplifier.sleep(32)
    box.call("unplug")
    box.plug()
    box.event("phase ready")
    restarts = box.unit(SERVICE, "NRestarts")["NRestarts"]
    expect(restarts == "0", f"a port that is slow to close is a fault, with no restart: {fault['why']}")
