"""QEMU's `virt` machine, fitted out as a Pi 4 with 512 MB and no network. Each cable is a socket pair."""

import socket
import subprocess
from contextlib import suppress

from tests.support.arm.agent import GPIO_ADDRESS, GPIO_INTERRUPT
from tests.support.arm.card import PARTITIONS
from tests.support.arm.host import TIED, run

CPU = "cortex-a72"
MEMORY_MB = 512
KEYBOARD_ID = "0627:0001"
"""Of QEMU's USB keyboard, which serves as the barcode reader."""
PORTS = ("agent", "amplifier", "sound", "tunnel")
"""The agent finds these in /dev/virtio-ports."""

# The kernel is kept from the last 4 MB. The GPIO block lies there.
_MACHINE = (
    "-cpu",
    CPU,
    "-smp",
    "1",
    "-m",
    str(MEMORY_MB + 4),
    "-nodefaults",
    "-nic",
    "none",
    "-display",
    "none",
)
_KERNEL_OPTIONS = (
    *(f"mem={MEMORY_MB}M", "iomem=relaxed", "console=hvc0", "systemd.journald.forward_to_console=1"),
    # These only save time.
    *(
        "quiet",
        "mitigations=off",
        "apparmor=0",
        "audit=0",
        "init_on_alloc=0",
        "cryptomgr.notests",
        "cma=0",
        "norandmaps",
    ),
)
# QEMU has no model of the Pi 4's GPIO block. The kernel's real driver runs on plain memory instead, in which
# the agent plays the part of the hardware.
_AS_A_PI = f"""
/ {{
    model = "Raspberry Pi 4 stand-in (QEMU virt)";
    system {{ linux,revision = <0xb03114>; }};
    /delete-node/ pl061@9030000;
    /delete-node/ gpio-keys;
    header: gpio@{GPIO_ADDRESS:x} {{
        compatible = "brcm,bcm2711-gpio";
        reg = <0 {GPIO_ADDRESS:#x} 0 0x1000>;
        gpio-controller; #gpio-cells = <2>; gpio-ranges = <&header 0 0 58>;
        interrupt-controller; #interrupt-cells = <2>;
        interrupts = {", ".join(f"<0 {GPIO_INTERRUPT + bank} 4>" for bank in range(3))};
    }};
}};
"""


class Board:
    """Running from now until `cut_power`. `cables` has our end of `log`, `uart`, `monitor` and each port.

    With `counted`, the guest's clock advances a nanosecond for each instruction, and in real time while the
    guest is idle. It is then a 1 GIPS machine however slow or busy this one is, so its deadlines and
    watchdogs mean what they would on a board, and its processor times are counts of instructions.
    """

    def __init__(self, card, errors, *, counted=True):
        kernel, initramfs, command_line = card.boot_files()
        command = [*TIED, "qemu-system-aarch64", "-M", "virt", *_MACHINE, "-no-reboot"]
        command += ["-kernel", kernel, "-initrd", initramfs, "-dtb", _device_tree(card.folder)]
        command += ["-append", " ".join([command_line, *_KERNEL_OPTIONS])]
        if counted:
            command += ["-icount", "shift=0", "-device", "i6300esb"]
        for name in PARTITIONS:
            command += ["-drive", f"if=none,id={name},format=raw,file={card.folder / name}"]
            command += ["-device", f"virtio-blk-pci,drive={name}"]
        devices = ["virtio-rng-pci", "qemu-xhci", "usb-kbd", "virtio-serial-pci,max_ports=8"]
        devices += [
            "virtconsole,chardev=log",
            *(f"virtserialport,chardev={name},name={name}" for name in PORTS),
        ]
        for device in devices:
            command += ["-device", device]
        self.cables, far_ends = {}, []
        for name in ("log", "uart", "monitor", *PORTS):
            self.cables[name], far_end = socket.socketpair()
            far_ends.append(far_end.detach())
            command += ["-chardev", f"socket,id={name},fd={far_ends[-1]}"]
        command += ["-serial", "chardev:uart", "-mon", "monitor"]
        self._qemu = subprocess.Popen(
            command,
            pass_fds=far_ends,
            stdin=subprocess.DEVNULL,
            stdout=errors,
            stderr=errors,
            process_group=0,
        )
        for far_end in far_ends:
            socket.close(far_end)

    def type(self, text):
        """On the USB keyboard: capital letters and digits, then Enter."""
        for key in [*(f"shift-{each.lower()}" if each.isalpha() else each for each in text), "ret"]:
            self.cables["monitor"].sendall(f"sendkey {key} 20\n".encode())

    def cut_power(self):
        """Whatever the guest has not yet handed to its disks is lost."""
        self._qemu.kill()
        self._qemu.wait()

    def await_power_off(self, timeout_s):
        with suppress(subprocess.TimeoutExpired):
            return self._qemu.wait(timeout_s) == 0
        return False


def _device_tree(folder):
    path = folder / "board.dtb"
    if not path.exists():
        run("qemu-system-aarch64", "-M", f"virt,dumpdtb={folder / 'virt.dtb'}", *_MACHINE)
        virt = run("dtc", "-q", "-I", "dtb", "-O", "dts", folder / "virt.dtb")
        run("dtc", "-q", "-I", "dts", "-O", "dtb", "-o", path, input=virt + _AS_A_PI)
    return path
