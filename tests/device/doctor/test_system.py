from datetime import UTC, datetime

import pytest

from device.doctor import system
from device.outbox.queue import Outbox
from device.recording.protocol import load_protocol
from device.storage.store import Store

# As the service's sandbox sees a locked box: every mount is read-only, whatever its file system is.
LOCKED = """\
21 1 0:20 / / ro,relatime shared:1 - overlay overlayroot rw,lowerdir=/media/root-ro,upperdir=/media/root-rw/o
22 21 179:2 / /media/root-ro ro,relatime - ext4 /dev/mmcblk0p2 ro
23 21 179:1 / /boot/firmware ro,relatime - vfat /dev/mmcblk0p1 ro,fmask=0022
24 21 179:3 / DATA rw,noatime - ext4 /dev/mmcblk0p3 rw
"""
SWAPS = "Filename Type Size Used Priority\n/dev/zram0 partition 2097136 0 100\n"


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "the data")


@pytest.fixture
def box(tmp_path, store):
    def make(old="", new="", cmdline="quiet", swaps=SWAPS):
        mounts = LOCKED.replace(old, new).replace("DATA", str(store.root).replace(" ", r"\040"))
        files = {
            system.SETTINGS: "",
            "proc/self/mountinfo": mounts,
            "proc/cmdline": cmdline,
            "proc/swaps": swaps,
        }
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        return tmp_path

    return make


def data(root, store):
    return system.check_data(root, store, load_protocol("newborn"), 8000)


def assert_fails(finding, words):
    assert finding.status == "failed"
    assert words in finding.detail
    assert finding.fix


def test_a_sound_box(box, store, monkeypatch):
    root = box()
    (root / "dev").mkdir()
    (root / "dev/gpiochip4").touch()
    monkeypatch.setattr("hal.gpio.read_label", lambda _: "pinctrl-rp1")
    assert [one.status for one in (system.check_gpio(root), system.check_root(root), data(root, store))] == [
        "ok"
    ] * 3


def test_what_only_a_box_has_is_not_checked_elsewhere(tmp_path, store):
    findings = system.check_gpio(tmp_path), system.check_root(tmp_path), data(tmp_path, store)
    assert [one.status for one in findings] == ["not checked"] * 3
    assert not list(tmp_path.iterdir())


def test_a_box_with_no_gpio_chip(box):
    assert_fails(system.check_gpio(box()), "present: none")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"old": "- overlay", "new": "- ext4"}, "can be written"),
        ({"old": "- overlay", "new": "- ext4", "cmdline": "overlayroot=tmpfs:recurse=0"}, "did not apply"),
        ({"old": "p1 ro", "new": "p1 rw"}, "/boot/firmware"),
        ({"old": "p2 ro", "new": "p2 rw"}, "/media/root-ro"),
        ({"swaps": SWAPS + "/var/swap file 1 0 -2\n"}, "/var/swap"),
    ],
)
def test_a_root_that_is_not_locked(box, changes, words):
    assert_fails(system.check_root(box(**changes)), words)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("DATA", "/elsewhere", "in memory"),
        ("ext4 /dev/mmcblk0p3", "overlay o", "in memory"),
        ("179:3", "0:20", "root"),
    ],
)
def test_data_that_is_not_on_its_own_partition(box, store, old, new, words):
    assert_fails(data(box(old, new), store), words)


def test_a_full_or_failing_card(box, store, monkeypatch):
    monkeypatch.setattr(Store, "free_bytes", lambda _: 10**7)
    assert_fails(data(box(), store), "too little")

    def fail(_):
        raise OSError(5, "Input/output error")

    monkeypatch.setattr("os.fsync", fail)
    assert_fails(data(box(), store), "cannot be written")


def test_the_clock_must_have_been_told_the_time(store):
    assert_fails(system.check_clock(store), "has not been told")
    store.clock.set(datetime.now(UTC))
    assert system.check_clock(store).status == "ok"


def test_the_service_goes_by_the_uploaders_last_pass(store, monkeypatch):
    assert system.check_last_upload(store).status == "not checked"
    Outbox(store).set_last_pass("connection refused", answered=False)
    assert_fails(system.check_last_upload(store), "connection refused")
    Outbox(store).set_last_pass(None, answered=True)
    assert system.check_last_upload(store).status == "ok"
    monkeypatch.setattr(system, "RECENT_PASS_S", -1)
    assert system.check_last_upload(store).status == "not checked"
