"""The box's SD card, as one disk image for each of its three partitions."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from deploy.boot import DATA_LABEL
from tests.support.arm import debian
from tests.support.arm.host import AS_ROOT, emptied, run

PARTITIONS = ("root.img", "data.img", "boot.img")
"""In the guest: vda, vdb and vdc."""


@dataclass(frozen=True)
class Card:
    folder: Path

    @classmethod
    def write(cls, folder, root, data=None):
        """From a root file system and, if the data partition is not to be empty, a data directory."""
        root_image, data_image, boot_image = (emptied(folder) / name for name in PARTITIONS)
        # Otherwise the guest would spend its first minutes writing zeros.
        ext4 = (*AS_ROOT, "mke2fs", "-q", "-t", "ext4", "-E", "lazy_itable_init=0")
        run(*ext4, "-d", root, root_image, "3G")
        run(*ext4, "-L", DATA_LABEL, *(("-d", data) if data else ()), data_image, "2G")
        run("mkfs.vfat", "-C", boot_image, 128 * 1024)
        run("mcopy", "-i", boot_image, *(root / "boot/firmware").iterdir(), "::")
        shutil.copy(debian.kernel(root), folder / "kernel")
        return cls(folder)

    def copy(self, folder):
        run("cp", "--sparse=always", *self.folder.iterdir(), emptied(folder))
        return Card(folder)

    def boot_files(self):
        """The kernel, the initramfs and the command line, the last two read as a Pi's firmware reads them."""
        image, initramfs = self.folder / "boot.img", self.folder / debian.INITRAMFS
        run("mcopy", "-n", "-i", image, f"::{debian.INITRAMFS}", initramfs)
        return self.folder / "kernel", initramfs, run("mtype", "-i", image, "::cmdline.txt").strip()
