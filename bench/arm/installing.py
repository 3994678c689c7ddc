"""The build guide's steps, with the real installer: install, reboot, calibrate, lock, reboot, verify."""

from tests.arm import staging
from tests.arm.board import KEYBOARD_ID
from tests.arm.box import QUIET_BABY, Box
from tests.arm.card import Card
from tests.arm.checks import SERVICE, compiled_kernels
from tests.arm.host import CACHE, expect

INSTALLER = f"cd {staging.SOURCE} && python3 -m deploy.install"
_INSTALLER_PATIENCE_S = 3 * 3600


def install(folder):
    staging.bare(CACHE / "work/root")
    with Box(Card.write(folder / "card", CACHE / "work/root"), "install", counted=False) as box:
        box.start()
        run_installer(box, f"--barcode {KEYBOARD_ID}")
        box.shell(staging.USE_THE_READER)
        n_kernels = len(compiled_kernels(box).split())
        box.shut_down()
    return {"kernels": n_kernels}


def run_installer(box, options=""):
    """The guest keeps real time for this, so the installer meets a machine many times slower than a Pi."""
    logged = INSTALLER.replace("python3", "DEBIAN_FRONTEND=noninteractive systemd-cat -t installer python3")
    box.shell(f"{logged} {options}", timeout_s=_INSTALLER_PATIENCE_S)
    box.log.wait("Reboot, calibrate")
    state = box.unit(SERVICE, "ActiveState")["ActiveState"]
    expect(state in ("activating", "active"), "the installer runs to its end, and starts the service", state)
    box.shell(f"systemctl stop {SERVICE}")
    # The guest's pip writes no byte code, to save time. Importing as root does, for all that a boot needs.
    modules = (
        "device.cli, device.station, device.commands.run, gpiozero.pins.lgpio, sounddevice, hal.hackeeg.route"
    )
    box.shell(f"cd /tmp && /opt/wavefive/venv/bin/python -c 'import {modules}'")


def lock(folder, installed):
    card = Card(installed / "card").copy(folder / "card")
    with Box(card, "lock") as box:
        box.start(QUIET_BABY)
        kernels = compiled_kernels(box)
        box.event("fault kind=calibration")
        box.calibrate()
        box.event("phase ready")
        expect(
            compiled_kernels(box) == kernels, "the box becomes ready on the kernels that the installer left"
        )
        box.shell(f"{INSTALLER} lock")
        answer = box.shell(f"{INSTALLER} verify", ok=(1,))
        expect("not locked: reboot" in answer, "verify refuses a lock that is only asked for", answer)
        box.shut_down()
    with Box(card, "locked") as box:
        box.start(QUIET_BABY)
        ready = box.event("phase ready")
        expect(
            "is locked" in box.shell(f"{INSTALLER} verify"), "after a reboot, verify finds the root locked"
        )
        answer = box.shell(INSTALLER, ok=(2,))
        expect("root is locked" in answer, "the installer refuses to change it", answer)
        print(box.console("doctor"))
        box.shut_down()
    return {"ready_s": ready["time_s"]}
