"""A Debian arm64 root that stands in for Raspberry Pi OS Lite. It needs no chroot, mount or binfmt.

The packages are unpacked and entered in dpkg's database, but their scripts are not run, which would take
many emulated minutes. `_set_up` does the little of their work that a boot and a later `apt-get` need.
"""

import re
import shutil
from pathlib import Path

from tests.support.arm.downloads import HOST_PYTHON, python_version
from tests.support.arm.host import AS_ROOT, cached, digest, link, run, write

BOOT_MODULES = ("virtio_pci", "virtio_blk", "virtio_console", "crc32c_generic", "ext4")
MODULES = (
    *BOOT_MODULES,
    *("virtio_rng", "i6300esb", "overlay", "autofs4", "vfat", "nls_cp437", "nls_ascii", "nls_utf8"),
    *("xhci_pci", "usbhid", "hid_generic", "evdev", "cdc_acm", "usbserial", "industrialio", "i2c_dev"),
    *("dummy_hcd", "g_serial", "usb_f_acm", "snd_aloop"),
)
"""All others are deleted, which spares the guest minutes of `depmod`."""
INITRAMFS = "initramfs8"
"""Its name on a Pi 4's boot partition."""

_UNWANTED_UNITS = (
    *("serial-getty@hvc0", "getty@tty1", "getty-static", "systemd-firstboot", "systemd-logind"),
    *("systemd-binfmt", "ldconfig", "systemd-hwdb-update", "systemd-journal-catalog-update"),
)


def base(packages):
    """The root, in the cache. It is copied by hard links, so no file of a copy may be changed in place."""

    def build(root):
        for name in ("bin", "sbin", "lib"):
            (root / "usr" / name).mkdir(parents=True)
            link(root / name, f"usr/{name}")
        unpack(packages, root)
        _set_up(root)
        _prune_modules(root)
        _first_initramfs(root)

    return cached("debian", digest(Path(__file__), *(package.name for package in packages)), build)


def unpack(packages, root):
    """As `dpkg --install` would, but for the packages' scripts."""
    dpkg = root / "var/lib/dpkg"
    for name in ("info", "updates", "triggers", "alternatives"):
        (dpkg / name).mkdir(parents=True, exist_ok=True)
    status = (dpkg / "status").read_text() if (dpkg / "status").exists() else ""
    extract = (
        'dpkg-deb --fsys-tarfile "$0" | tar -x -C "$1" --keep-directory-symlink --exclude=./usr/share/doc'
    )
    for package in packages:
        run("bash", "-o", "pipefail", "-c", extract, package, root)
        run("dpkg-deb", "--control", package, dpkg / "control")
        first, control = (dpkg / "control/control").read_text().split("\n", 1)
        status += f"{first}\nStatus: install ok installed\n{control}\n"
        name = first.split()[1] + (":arm64" if "Multi-Arch: same" in control else "")
        write(dpkg / f"info/{name}.list", "")
        if name in ("libc-bin", "initramfs-tools"):  # they act when other packages are installed
            (dpkg / "control/postinst").rename(dpkg / f"info/{name}.postinst")
            write(dpkg / "triggers" / ("ldconfig" if name == "libc-bin" else "update-initramfs"), f"{name}\n")
        shutil.rmtree(dpkg / "control")
    write(dpkg / "status", status)
    write(dpkg / "info/format", "1\n")
    run("qemu-aarch64", root / "usr/sbin/ldconfig", "-r", root)


def kernel(root):
    (image,) = root.glob("boot/vmlinuz-*")
    return image


def _release(root):
    return kernel(root).name.removeprefix("vmlinuz-")


def _set_up(root):
    for name in ("passwd", "group"):
        shutil.copy(root / f"usr/share/base-passwd/{name}.master", root / "etc" / name)
    shutil.copy(root / "usr/share/libc-bin/nsswitch.conf", root / "etc")
    run(*AS_ROOT, "systemd-sysusers", "--root", root)
    links = {"usr/bin/awk": "mawk", "usr/bin/which": "which.debianutils", "etc/mtab": "/proc/self/mounts"}
    links |= {f"etc/systemd/system/{unit}.service": "/dev/null" for unit in _UNWANTED_UNITS}
    for name, target in links.items():
        link(root / name, target)
    for name in ("run", "lock"):
        shutil.rmtree(root / "var" / name, ignore_errors=True)
    link(root / "var/run", "/run")
    texts = {
        "etc/hostname": "box\n",
        "etc/hosts": "127.0.0.1 localhost box\n",
        "etc/machine-id": f"{digest('box') * 2}\n",
        "etc/fstab": "/dev/vda / ext4 defaults,noatime 0 1\n/dev/vdc /boot/firmware vfat defaults 0 2\n",
        "etc/initramfs-tools/conf.d/small": "MODULES=list\nCOMPRESSLEVEL=1\nRESUME=none\n",
        "etc/initramfs-tools/modules": "\n".join(BOOT_MODULES) + "\n",
        "boot/firmware/cmdline.txt": "console=serial0,115200 console=tty1 root=/dev/vda rootwait\n",
        "boot/firmware/config.txt": "arm_64bit=1\n",
    }
    for name, text in texts.items():
        write(root / name, text)
    # Raspberry Pi OS has such a hook too.
    write(
        root / "etc/initramfs/post-update.d/firmware",
        f'#!/bin/sh\ncp "$2" /boot/firmware/{INITRAMFS}\n',
        0o755,
    )
    compile_python(root / f"usr/lib/python{python_version()}", root)


def compile_python(folder, root, prefix="/"):
    """Byte code for all but tests, named as if `root` were `prefix`. It holds whatever a file's date."""
    run(
        HOST_PYTHON,
        "-m",
        "compileall",
        "-q",
        "--invalidation-mode=unchecked-hash",
        "-x",
        "/tests?/",
        "-s",
        root,
        "-p",
        prefix,
        folder,
    )


def _module_files(root, modules):
    """In the order in which they can be loaded."""
    plan = run("modprobe", "-d", root, "-S", _release(root), "--all", "--show-depends", *modules)
    return list(
        dict.fromkeys(Path(name).resolve() for name in re.findall(r"^insmod (\S+)", plan, re.MULTILINE))
    )


def _prune_modules(root):
    run("depmod", "-b", root, _release(root))
    kept = _module_files(root, MODULES)
    for module in (root / "usr/lib/modules").rglob("*.ko*"):
        if module.resolve() not in kept:
            module.unlink()
    run("depmod", "-b", root, _release(root))


def _first_initramfs(root):
    """One that only mounts the root. It serves until the guest makes its own, as the installer has it do."""
    tree, modules = root / "tmp/initramfs", _module_files(root, BOOT_MODULES)
    for name in ("lib", "dev", "root"):
        (tree / name).mkdir(parents=True)
    for file in (root / "usr/bin/busybox", *modules):
        shutil.copy(file, tree)
    for name in ("ld-linux-aarch64.so.1", "libc.so.6", "libresolv.so.2"):
        shutil.copy(root / "usr/lib/aarch64-linux-gnu" / name, tree / "lib")
    steps = [
        "mount -t devtmpfs dev /dev",
        *(f"insmod /{module.name}" for module in modules),
        "mount -t ext4 -o ro /dev/vda /root",
    ]
    script = "".join(f"/busybox {step}\n" for step in steps)
    write(tree / "init", f"#!/busybox sh\n{script}exec /busybox switch_root /root /sbin/init\n", 0o755)
    archive = root / f"boot/initrd.img-{_release(root)}"
    names = "\n".join(str(path.relative_to(tree)) for path in sorted(tree.rglob("*")))
    run("cpio", "--create", "--format=newc", "--owner=0:0", "-O", archive, input=names, cwd=tree)
    shutil.copy(archive, root / "boot/firmware" / INITRAMFS)
    shutil.rmtree(tree)
