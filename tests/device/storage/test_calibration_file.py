from datetime import date
from types import SimpleNamespace

import pytest

from device.recording.calibration import Calibration, EarCalibration
from device.storage.calibration_file import (
    StoredCalibration,
    calibration_age,
    calibration_for,
    remembered_card,
    save_calibration,
    sound_setup,
)
from hal.interface import Rig
from hal.options import split_source
from hal.sound import open_sound_card
from tests.support.emulators.cards import HAT, HDMI, JACK, USB, VOLUME, install_amixer, install_cards
from wavefive_base.errors import InputError

EAR = EarCalibration(110, 500_000)
CALIBRATION = Calibration(EAR, EAR, 0.9, "2026-01-10")


@pytest.fixture(autouse=True)
def card(monkeypatch):
    return install_amixer(monkeypatch)


@pytest.fixture
def boot(monkeypatch, tmp_path):
    def start(options, *cards):
        install_cards(monkeypatch, *cards)
        source = f"hackeeg:port?{options}"
        sound = open_sound_card(split_source(source)[2].get("sound"), card=remembered_card(tmp_path, source))
        return Rig(source, SimpleNamespace(), sound)

    return start


def calibrate(rig, data, *, released=False):
    sound = None if released else sound_setup(rig)
    stored = StoredCalibration(
        simulated=False, source=rig.source, signal="tone", calibration=CALIBRATION, sound=sound
    )
    save_calibration(data, stored)


@pytest.mark.parametrize(
    ("cards", "chosen"), [((JACK, HDMI, USB), USB), ((JACK,), "default"), ((HAT, USB), "default")]
)
def test_with_no_name_the_only_card_plugged_in_is_used(boot, cards, chosen):
    assert boot("", *cards).sound.mixer.card == chosen


@pytest.mark.parametrize("options", ["", "sound=hw:1,0", "sound=1", "sound=USB"])
def test_the_calibrated_card_and_volume_come_back_in_any_order_of_cards(boot, card, tmp_path, options):
    calibrate(boot(options, JACK, USB), tmp_path)
    card.volume = "22,21"
    rig = boot(options, HAT, JACK, USB)
    assert calibration_for(rig, tmp_path) == CALIBRATION
    assert (rig.sound.mixer.device, card.volume) == (f"{USB} (hw:2,0)", "20,20")


def test_only_controls_that_hold_a_setting_are_stored(boot):
    assert sound_setup(boot("", USB)).mixer == {VOLUME: "20,20", "iface=MIXER,name='Filter',index=1": "1"}


@pytest.mark.parametrize(("options", "cards"), [("", (JACK, HAT)), ("sound=hw:0,0", (HAT, USB))])
def test_another_card_needs_a_new_calibration(boot, tmp_path, options, cards):
    calibrate(boot("", JACK, USB), tmp_path)
    with pytest.raises(InputError, match="calibrated on the sound card 'USB"):
        calibration_for(boot(options, *cards), tmp_path)


def test_the_calibrated_card_is_taken_up_when_it_comes_late(boot, tmp_path, monkeypatch):
    calibrate(boot("", JACK, USB), tmp_path)
    rig = boot("", JACK)
    for cards, playing in (((JACK,), "default"), ((JACK, HAT), "default"), ((JACK, HAT, USB), USB)):
        install_cards(monkeypatch, *cards)
        rig.sound.start(None)
        rig.sound.stop()
        assert rig.sound.mixer.card == playing
    assert calibration_for(rig, tmp_path) == CALIBRATION


@pytest.mark.parametrize("fault", ["stuck", "gone"])
def test_a_volume_that_cannot_be_put_back_is_refused(boot, card, tmp_path, fault):
    calibrate(rig := boot("", USB), tmp_path)
    card.volume = "21,21"
    setattr(card, fault, True)
    with pytest.raises(InputError, match="calibrated volume cannot be set"):
        calibration_for(rig, tmp_path)


def test_a_released_calibration_keeps_playing_where_it_did(boot, card, tmp_path):
    calibrate(boot("", JACK, USB), tmp_path, released=True)
    card.volume = "9,9"
    rig = boot("", JACK, USB)
    assert (calibration_for(rig, tmp_path), rig.sound.mixer.card, card.volume) == (
        CALIBRATION,
        "default",
        "9,9",
    )


@pytest.mark.parametrize(
    ("today", "valid_days", "days_left", "due"),
    [
        ("2026-12-10", 365, 31, False),
        ("2026-12-11", 365, 30, True),
        ("2027-01-10", 365, 0, True),
        ("2027-01-11", 365, -1, False),
        ("2026-01-10", 7, 7, False),
        ("2026-01-16", 7, 1, True),
        ("2025-06-01", 365, None, True),
    ],
)
def test_a_calibration_warns_and_then_expires(today, valid_days, days_left, due):
    age = calibration_age(CALIBRATION, valid_days, date.fromisoformat(today))
    assert (age.days_left, age.due, age.expired) == (days_left, due, days_left == -1)
