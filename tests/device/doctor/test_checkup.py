"""Each check of the equipment, through the real driver and the stock firmware's emulator."""

from datetime import UTC, date, datetime, timedelta

import pytest
from msgspec.structs import replace

from device.doctor import equipment, pickup
from device.doctor.checkup import Box, checkup
from device.doctor.findings import Finding, Status
from device.recording.calibration import simulated_calibration
from device.recording.protocol import load_protocol
from device.storage.calibration_file import StoredCalibration, save_calibration, sound_setup
from device.storage.clock import Stamp
from device.storage.store import Store
from hal.errors import LinkLost
from hal.hackeeg.ads1299 import BoardSettings
from hal.hackeeg.driver import HackEEG
from hal.interface import Rig
from hal.mixer import Mixer
from hal.sim.emulators.chip import Hardware
from hal.sim.emulators.firmware import Firmware
from hal.sources import simulated_world
from tests.support.emulators.cards import HAT, JACK, USB, install_amixer
from tests.support.emulators.memory import NO_PAUSES, MemoryPort

DUMMY = {
    **dict.fromkeys(("heart_uv", "mains_uv", "burst_share", "wander", "forehead_ohm", "nape_ohm"), 0),
    "rate": 8000,
    "noise_uv": 0.8,
    "left": "deaf",
    "right": "deaf",
}
NEWBORN = load_protocol("newborn")


@pytest.fixture(autouse=True)
def card(monkeypatch):
    return install_amixer(monkeypatch)


def build(hardware=None, sound=f"{USB} (hw:1,0)", **options):
    world = simulated_world("sim:normal?" + "&".join(f"{k}={v}" for k, v in (DUMMY | options).items()), 1)
    port = MemoryPort(Firmware(world, hardware, seed=1))
    world.sound.mixer = Mixer(sound)
    return Rig("hackeeg:test", HackEEG(port, BoardSettings(loopback=(2, 3)), NO_PAUSES), world.sound)


def calibration(days_ago=0):
    made = datetime.now(UTC).date() - timedelta(days_ago)
    return replace(simulated_calibration(simulated_world("sim:normal", 1).earphones), date=made.isoformat())


def stored(days_ago=0, sound=None):
    return StoredCalibration(
        simulated=False, source="hackeeg:test", signal="tone", calibration=calibration(days_ago), sound=sound
    )


def examined(tmp_path, on_rig, ready=None):
    store = Store(tmp_path)
    store.clock.set(datetime.now(UTC))
    box = Box(
        store, NEWBORN, 365, lambda: False, on_rig, lambda: Finding("workstation", Status.OK, "answers")
    )
    findings = {finding.name: finding for finding in checkup(box, ready)}
    assert all(bool(one.fix) == (one.status != "ok") for one in findings.values())
    assert all(len(line) < 80 for one in findings.values() for line in one.text().splitlines())
    return dict(list(findings.items())[5:])


def examined_rig(tmp_path, rig, ready=None):
    save_calibration(tmp_path, stored(sound=sound_setup(build())))
    return examined(tmp_path, lambda check: check(rig), ready)


def not_ok(findings):
    return {name: one.status for name, one in findings.items() if one.status != "ok"}


def test_a_sound_box_passes_with_help_and_claims_no_more_without(tmp_path):
    asked, rig = [], build()
    findings = examined_rig(tmp_path, rig, lambda instruction: asked.append(instruction) or True)
    assert (len(findings), not_ok(findings)) == (7, {})
    assert "v0.3.0" in findings["amplifier"].detail and "8000" in findings["amplifier"].detail
    assert asked == [pickup.SHORT_THE_INPUTS, pickup.CLAMP_THE_TUBES]
    assert not_ok(examined_rig(tmp_path, rig)) == {"mains": "not checked", "pick-up": "not checked"}
    assert not (tmp_path / "recordings").exists()


def test_a_new_box_has_its_wiring_checked_before_it_is_calibrated(tmp_path):
    rig = build()
    assert not_ok(examined(tmp_path, lambda check: check(rig), lambda _: True)) == {
        "calibration": "failed",
        "mixer": "not checked",
        "pick-up": "not checked",
    }


def test_without_a_working_amplifier_what_needs_it_is_not_checked(tmp_path):
    def unplugged(_):
        raise LinkLost("no such port")

    for findings in (examined_rig(tmp_path, build(Hardware(noise_factor=4))), examined(tmp_path, unplugged)):
        assert list(not_ok(findings).values()) == ["failed"] + ["not checked"] * 5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"leak_db": -20}, "other earphone"),
        ({"loopback_swapped": 1}, "swapped"),
        ({"earphone_open": "right"}, "right"),
        ({"earphone_db": 6}, "+6.0 dB"),
        ({"earphone_db": -4}, "-4.0 dB"),
    ],
)
def test_wrong_wiring(tmp_path, options, words):
    finding = examined_rig(tmp_path, build(**options))["loop-back"]
    assert finding.status == "failed" and words in finding.detail


def test_a_level_that_a_screening_would_let_through_is_a_warning(tmp_path):
    assert examined_rig(tmp_path, build(earphone_db=2))["loop-back"].status == "warning"


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ({"mains_uv": 3, "mains_hz": 60}, "warning", "at 60 Hz"),
        ({"mains_uv": 20, "mains_hz": 50}, "failed", "at 50 Hz"),
        ({"noise_uv": 2}, "warning", "uV of noise"),
        ({"noise_uv": 5}, "failed", "uV of noise"),
        ({"flat_s": 0}, "failed", "flat"),
        ({"saturate_s": 0}, "failed", "saturated"),
        ({"nape_ohm": 9000}, "not checked", "not shorted"),
    ],
)
def test_mains(options, status, words):
    finding = pickup.check_mains(build(**options), lambda: None)
    assert finding.status == status and words in finding.detail


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ({"artefact_uv": 30, "artefact_rectified": 1}, "failed", "shows in the EEG"),
        ({"left": "normal", "amplitude_uv": 1}, "failed", "left ear PASSED"),
        ({"unplug_s": 1}, "not checked", "link lost"),
    ],
)
def test_pick_up(options, status, words):
    finding = pickup.check_pick_up(build(**options), NEWBORN, calibration(), lambda: None)
    assert finding.status == status and words in finding.detail


@pytest.mark.parametrize(
    ("days_ago", "trusted", "status"),
    [
        (300, True, "ok"),
        (350, True, "warning"),
        (366, True, "failed"),
        (300, False, "not checked"),
        (366, False, "failed"),
    ],
)
def test_calibration_age(tmp_path, days_ago, trusted, status):
    save_calibration(tmp_path, one := stored(days_ago))
    today = date.fromisoformat(one.calibration.date) + timedelta(days_ago)
    finding, _ = equipment.check_calibration(tmp_path, False, 365, Stamp(f"{today}T10:00:00Z", trusted))
    assert finding.status == status


def test_the_sound_card_and_its_mixer(card):
    def statuses(device, against):
        rig.sound.mixer = Mixer(device)
        return equipment.check_card(rig, against).status, equipment.check_mixer(rig, against).status

    rig = build()
    calibrated = stored(sound=sound_setup(rig))
    assert statuses(f"{HAT} (hw:1,0)", calibrated) == ("failed", "not checked")
    assert statuses(f"{JACK} (hw:0,0)", None) == ("warning", "not checked")
    assert statuses("default", stored()) == ("warning", "warning")
    card.volume = "19,19"
    assert statuses(f"{USB} (hw:3,0)", calibrated) == ("ok", "warning")
    assert statuses(f"{USB} (hw:3,0)", calibrated) == ("ok", "ok")
    card.volume, card.stuck = "19,19", True
    assert statuses(f"{USB} (hw:3,0)", calibrated) == ("ok", "failed")
