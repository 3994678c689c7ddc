"""Every test works on a root under tmp_path, and none runs a command of the live steps."""

import subprocess
import sys
from contextlib import nullcontext

import pytest
from hypothesis import given
from hypothesis import strategies as st

from deploy import boot, install, live
from deploy.configure import SOURCE
from deploy.tree import InstallError, Tree

CMDLINE = "console=serial0,115200 console=tty1 root=PARTUUID=1a2b3c4d-02 rootfstype=ext4 rootwait\n"
FSTAB = """\
proc                  /proc           proc  defaults          0  0
PARTUUID=1a2b3c4d-01  /boot/firmware  vfat  defaults          0  2
PARTUUID=1a2b3c4d-02  /               ext4  defaults,noatime  0  1
# LABEL=old /var/lib/wavefive ext4 defaults 0 2
"""
LOCKED = """\
overlayroot / overlay rw,relatime 0 0
/dev/mmcblk0p1 /boot/firmware vfat ro,relatime,errors=remount-ro 0 0
/dev/mmcblk0p3 /var/lib/wavefive ext4 rw,noatime,errors=remount-ro 0 0
"""


def put(root, name, content):
    (root / name).parent.mkdir(parents=True, exist_ok=True)
    (root / name).write_bytes(content.encode() if isinstance(content, str) else content)


@pytest.fixture
def card(tmp_path):
    root = tmp_path / "a card"
    put(root, "boot/firmware/cmdline.txt", CMDLINE)
    put(root, "boot/firmware/config.txt", "dtparam=audio=on\n[cm4]\notg_mode=1")
    put(root, "etc/fstab", FSTAB)
    return root


def staged(root, *arguments):
    return install.main([*arguments, "--root", str(root)])


def snapshot(root):
    files = (path for path in root.rglob("*") if path.is_symlink() or path.is_file())
    return {path: (path.lstat().st_ino, path.lstat().st_mtime_ns) for path in files}


def options_of(card, place):
    rows = [line.split() for line in (card / "etc/fstab").read_text().splitlines() if line[0] != "#"]
    (options,) = (row[3].split(",") for row in rows if row[1] == place)
    return options


def test_it_installs_with_the_standard_library_alone_and_a_second_run_touches_nothing(card, capsys):
    command = [sys.executable, "-S", "-m", "deploy.install", "--root", card, "--barcode", "05E0:1200"]
    subprocess.run(command, cwd=SOURCE, check=True, capture_output=True, umask=0o077)
    cmdline = (card / "boot/firmware/cmdline.txt").read_text()
    assert cmdline.split() == [*CMDLINE.split()[1:], "cgroup_enable=memory"]
    assert "Mechanism=zram\n" in (card / "etc/rpi/swap.conf.d/90-wavefive.conf").read_text()
    config = (card / "boot/firmware/config.txt").read_text()
    assert (
        config.startswith("dtparam=audio=on\n[cm4]\notg_mode=1\n") and "[pi5]\ndtoverlay=uart0-pi5" in config
    )
    assert "nofail" in options_of(card, "/var/lib/wavefive")
    assert 'ATTRS{idVendor}=="05e0"' in (card / "etc/udev/rules.d/71-wavefive-barcode.rules").read_text()
    assert (card / "etc/systemd/system/multi-user.target.wants/wavefive.service").is_symlink()
    assert (card / "usr/local/bin/wavefive").stat().st_mode & 0o777 == 0o755
    assert (card / "etc/wavefive/box.toml").stat().st_mode & 0o777 == 0o644
    before = snapshot(card)
    assert staged(card) == 0 and snapshot(card) == before
    assert "No file needed changing" in capsys.readouterr().out


def test_an_upgrade_renews_our_files_and_keeps_the_owners(card):
    put(card, "etc/fstab", FSTAB + "/dev/sda1 /var/lib/wavefive/ ext4 sync 0 2\n")
    staged(card)
    config = (card / "boot/firmware/config.txt").read_text() + "dtoverlay=hifiberry-dacplusadc\n"
    put(card, "boot/firmware/config.txt", config.replace("uart0-pi5", "outdated"))
    put(card, "etc/wavefive/box.toml", "mine")
    put(card, "etc/systemd/system/wavefive.service", "outdated")
    staged(card)
    assert (card / "boot/firmware/config.txt").read_text() == config
    assert (card / "etc/wavefive/box.toml").read_text() == "mine"
    assert "Type=notify" in (card / "etc/systemd/system/wavefive.service").read_text()
    assert "wavefive-data" not in (card / "etc/fstab").read_text()


def test_locking_spares_the_data_partition_and_can_be_undone(card):
    assert staged(card, "lock") == 2
    staged(card)
    cmdline = card / "boot/firmware/cmdline.txt"
    writable = cmdline.read_text()
    cmdline.write_text(f"overlayroot=tmpfs {writable}")  # as raspi-config leaves it
    assert staged(card, "lock") == staged(card, "lock") == 0
    assert cmdline.read_text() == f"overlayroot=tmpfs:recurse=0 fsck.mode=skip fsck.mode=auto {writable}"
    assert options_of(card, "/boot/firmware") == ["defaults", "ro"]
    assert "ro" not in options_of(card, "/var/lib/wavefive")
    assert staged(card, "unlock") == 0 and cmdline.read_text() == writable
    assert staged(card) == 0 and options_of(card, "/boot/firmware") == ["defaults"]


def test_boot_files_saved_on_windows_are_understood(card):
    put(card, "boot/firmware/cmdline.txt", b"\xef\xbb\xbf" + CMDLINE.encode().replace(b"\n", b"\r\n\r\n"))
    put(card, "boot/firmware/config.txt", b"# caf\xe9\r\n# wavefive begin\r\nold\r\n# wavefive end\r\n")
    assert staged(card) == 0
    assert (card / "boot/firmware/cmdline.txt").read_bytes().startswith(b"console=tty1 root=")
    config = (card / "boot/firmware/config.txt").read_bytes()
    assert config.startswith(b"# caf\xe9\n") and config.count(b"wavefive begin") == 1 and b"old" not in config


@given(
    st.lists(st.sampled_from(["", "# x", "[pi4]", "a b c", "x /boot/firmware vfat rw", "a=1"])), st.booleans()
)
def test_a_second_edit_changes_nothing(lines, locked):
    text = "\n".join(lines)
    for edit in (lambda t: boot.with_block(t, "ours\n"), lambda t: boot.mounts(t, locked=locked)):
        assert edit(edit(text)) == edit(text) != text


@pytest.mark.parametrize(
    ("name", "content", "arguments", "message"),
    [
        ("boot/firmware/cmdline.txt", "", (), "one line that names root="),
        ("boot/firmware/cmdline.txt", "root=a\nquiet\n", (), "one line"),
        ("boot/firmware/config.txt", "# wavefive begin\nmine=1\n", (), "but not '# wavefive end'"),
        ("etc/fstab", FSTAB, ("--barcode", '05e0:1200", RUN+="x'), "must be a USB ID"),
    ],
)
def test_what_cannot_be_done_safely_is_refused_before_any_change(
    card, capsys, name, content, arguments, message
):
    put(card, name, content)
    before = snapshot(card)
    assert staged(card, *arguments) == 2 and snapshot(card) == before
    assert message in capsys.readouterr().err


def test_a_link_is_not_followed_out_of_the_staged_root(card, tmp_path):
    (tmp_path / "outside").mkdir()
    (card / "etc/udev").symlink_to(tmp_path / "outside")
    assert staged(card) == 2 and not any((tmp_path / "outside").iterdir())


@pytest.mark.parametrize("root", ["", "/", "/etc/.."])
def test_the_running_root_is_no_staging_root(root):
    with pytest.raises(InstallError, match="other than /"):
        install.staging_tree(root)


def test_only_a_64_bit_pi_is_installed_on(card):
    with pytest.raises(InstallError, match="not a Raspberry Pi"):
        live.require_pi(Tree(card), "aarch64", 0)
    put(card, "sys/firmware/devicetree/base/model", "Raspberry Pi 5 Model B\0")
    for machine, user_id, message in (("armv7l", 0, "64-bit"), ("aarch64", 1000, "sudo")):
        with pytest.raises(InstallError, match=message):
            live.require_pi(Tree(card), machine, user_id)


def test_the_live_steps_refuse_what_would_lose_data_and_run_in_a_safe_order(card):
    tree, commands = Tree(card), []

    def note(*command, **_):
        commands.append(" ".join(map(str, command)))
        return 0

    put(card, "proc/mounts", "overlayroot / overlay rw 0 0\n")
    with pytest.raises(InstallError, match="every change would vanish"):
        live.install(tree, None, note)
    put(card, "proc/mounts", "/dev/root / ext4 rw 0 0\n")
    with pytest.raises(InstallError, match="no partition labelled wavefive-data"):
        live.install(tree, None, note)
    with pytest.raises(InstallError, match="kernels are not compiled"):
        live.lock(tree, note)
    assert commands == []

    put(card, "dev/disk/by-label/wavefive-data", "")
    live.install(tree, None, note)
    steps = (
        "apt-get install",
        "sysusers",
        "systemctl stop",
        "requirements.txt",
        "rehearsal.py",
        "chown",
        "systemctl start",
    )
    places = [next(i for i, command in enumerate(commands) if step in command) for step in steps]
    assert places == sorted(places)

    put(card, "var/cache/wavefive/kernel.nbi", "")
    with pytest.raises(InstallError, match="is not mounted"):
        live.lock(tree, note)
    put(card, "proc/mounts", "/dev/root / ext4 rw 0 0\n/dev/mmcblk0p3 /var/lib/wavefive ext4 rw 0 0\n")
    with pytest.raises(InstallError, match="has no initramfs"):
        live.lock(tree, note)
    put(card, "boot/firmware/initramfs8", "")
    live.lock(tree, note)
    assert (card / "boot/firmware/cmdline.txt").read_text().startswith(boot.OVERLAY)


@pytest.mark.parametrize("torn", [True, False])
def test_compiled_kernels_are_kept_unless_the_rehearsal_fails_with_them(tmp_path, torn):
    put(tmp_path, "cache/kernel.nbi", "")
    found = []

    def run(*_, **__):
        found.append((tmp_path / "cache/kernel.nbi").exists())
        return int(torn and found[-1])

    live.fill_cache(tmp_path / "venv", tmp_path / "cache", run)
    assert found == ([True, False] if torn else [True])


@pytest.mark.parametrize("mended", [True, False])
def test_lock_sees_that_a_pi_5s_own_initramfs_was_left_without_the_overlay(card, mended):
    staged(card)
    put(card, "var/cache/wavefive/kernel.nbi", "")
    put(card, "proc/mounts", LOCKED.replace("overlay rw", "ext4 rw"))
    put(card, "boot/firmware/initramfs8", "overlayroot")
    put(card, "boot/firmware/initramfs_2712", "")

    def run(*command, **_):
        if command[0] == "update-initramfs" and mended:
            put(card, "boot/firmware/initramfs_2712", "overlayroot")
        return int(command[0] == "sh" and not command[-1].read_text())

    with nullcontext() if mended else pytest.raises(InstallError, match="would stay writable"):
        live.lock(Tree(card), run)
    assert (boot.OVERLAY in (card / "boot/firmware/cmdline.txt").read_text()) == mended


@pytest.mark.parametrize(
    ("mounts", "swap", "problem"),
    [
        (LOCKED, "/dev/zram0", None),
        (LOCKED.replace("overlay rw", "ext4 rw"), "", "was asked for and did not apply"),
        (LOCKED.replace("vfat ro", "vfat rw"), "", "/boot/firmware is writable"),
        (LOCKED.replace("wavefive ext4", "wavefive overlay"), "", "results would not be kept"),
        (LOCKED.replace("wavefive ext4 rw", "wavefive ext4 ro"), "", "results would not be kept"),
        (LOCKED.replace("/var/lib/wavefive", "/mnt"), "", "results would not be kept"),
        (LOCKED, "/var/swap", "swaps to /var/swap"),
    ],
)
def test_verify_judges_the_running_box_and_not_what_was_asked_for(card, mounts, swap, problem):
    put(card, "proc/cmdline", f"{boot.OVERLAY} {CMDLINE}")
    put(card, "proc/mounts", mounts)
    put(card, "proc/swaps", "Filename Type Size Used Priority\n" + (swap and f"{swap} file 1024 0 -2\n"))
    assert [problem in found for found in live.verify(Tree(card))] == ([True] if problem else [])
