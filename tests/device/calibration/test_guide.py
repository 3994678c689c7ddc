"""The guided calibration, against a simulated earphone whose true level is known."""

import dataclasses
import io
import json
import os
import shutil

import numpy as np
import pytest

from device.calibration import answers
from device.calibration.guide import Guide
from device.calibration.probe import check_wiring
from device.calibration.sound import MAX_SECONDS, SAFE_DBFS, CalibrationSound, SoundKind
from device.exam.session import plan
from device.recording.calibration import simulated_calibration
from device.recording.protocol import load_protocol
from device.recording.results import EARS
from device.storage.calibration_file import calibration_for, load_calibration
from hal.sources import open_rig
from wavefive_base.errors import InputError


class Meter:
    """Listens to the sound output, as a meter on the ear simulator would."""

    def __init__(self, rig):
        self.sound, self.full_scale_db = rig.sound, rig.earphones.full_scale_db_pespl
        self.render, self.loudest = None, 0.0
        rig.sound = self

    def start(self, render):
        def overheard(n_frames):
            frames = render(n_frames)
            self.loudest = max(self.loudest, np.ptp(frames, axis=0).max() / 2)
            return frames

        self.render = overheard
        self.sound.start(overheard)

    def stop(self):
        self.render = None
        self.sound.stop()

    def close(self):
        self.sound.close()

    def read(self, side):
        spans = np.ptp(self.render(9600), axis=0)
        assert spans[1 - side] == 0
        return f"{self.full_scale_db[side] + 20 * np.log10(spans[side] / 2):.1f}"


@pytest.fixture
def rig():
    with open_rig("sim:normal", seed=1, fast=True, wire=False) as rig:
        Meter(rig)
        yield rig


def calibrate(rig, data, last_word="yes", **options):
    """Go through the whole dialogue, and give the summary that was shown before the last word."""
    with Guide(rig, data, **options) as guide:
        guide.answer("yes")
        for side in (0, 1):
            guide.answer("")
            guide.answer(rig.sound.read(side))
            guide.answer(rig.sound.read(side))
        guide.answer("0,8 ms")
        guide.answer("2031-02-03")
        summary = guide.prompt
        guide.answer(last_word)
        assert guide.done
    return summary


@pytest.mark.parametrize("signal", SoundKind)
def test_it_finds_the_earphones_true_level_and_gain_softly(rig, tmp_path, signal):
    summary = calibrate(rig, tmp_path, signal=signal)
    found = calibration_for(rig, tmp_path)
    levels, gains = zip(*((e.full_scale_db_pespl, e.loopback_uv) for e in map(found.ear, EARS)), strict=True)
    assert levels == pytest.approx(rig.earphones.full_scale_db_pespl, abs=0.06)
    assert gains == pytest.approx(rig.earphones.loopback_uv, rel=0.03)
    assert (found.left.low_band_uv, found.right.low_band_uv) == pytest.approx(gains, rel=0.03)
    assert (found.delay_ms, found.date) == (0.8, "2031-02-03")
    assert 20 * np.log10(rig.sound.loudest) == pytest.approx(SAFE_DBFS, abs=0.01)
    assert summary.isascii()
    assert "WARNING" not in summary


def test_real_hardware_screens_only_on_a_calibration_of_its_own(rig, tmp_path):
    real = dataclasses.replace(rig, simulated=False, earphones=None)

    def plan_real():
        return plan(real, load_protocol("newborn"), EARS, calibration=calibration_for(real, tmp_path))

    calibrate(rig, tmp_path)
    with pytest.raises(InputError, match="not calibrated"):
        plan_real()
    shutil.copy(tmp_path / "calibration-simulated.json", tmp_path / "calibration.json")
    with pytest.raises(InputError, match="made on a simulated rig"):
        plan_real()
    os.truncate(tmp_path / "calibration.json", 200)
    with pytest.raises(InputError, match=r"cut short.*calibrate"):
        plan_real()
    calibrate(real, tmp_path)
    assert plan_real().calibration.date == "2031-02-03"


def test_a_second_calibration_keeps_the_references_and_points_out_a_change(rig, tmp_path):
    calibrate(rig, tmp_path, zeros={"chirp_zero_db_pespl": 30.0})
    first = calibration_for(rig, tmp_path)
    left_db, right_db = rig.sound.full_scale_db
    rig.sound.full_scale_db = (left_db - 6, right_db)
    summary = calibrate(rig, tmp_path, last_word="no")
    assert "30 (chirp)" in summary
    assert "the left level has changed by -6.0 dB" in summary
    assert calibration_for(rig, tmp_path) == first
    with pytest.raises(InputError, match="from 0 to 45"):
        Guide(rig, tmp_path, zeros={"chirp_zero_db_pespl": 99.0})


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        (["35", "43"], "typing slip"),
        (["90"], "volume down"),
        (["20"], "volume up"),
        (["loud"], "type a number"),
    ],
)
def test_a_wrong_reading_is_asked_for_again_and_nothing_gets_louder(rig, tmp_path, typed, words):
    with Guide(rig, tmp_path) as guide:
        for line in ["yes", "", *typed]:
            guide.answer(line)
        assert words in guide.prompt
        if rig.sound.render:
            rig.sound.read(0)
        assert rig.sound.loudest <= 10 ** (SAFE_DBFS / 20) * 1.0001
    assert rig.sound.render is None
    assert os.listdir(tmp_path) == []


def test_the_measurements_outlive_a_card_that_refuses_them(rig, tmp_path):
    data = tmp_path / "data"
    data.write_text("a file in the way")
    guide = Guide(rig, data)
    for line in ("y", "", "60", "50", "", "60", "50", "", "2031-02-03", "y"):
        guide.answer(line)
    assert "Not stored" in guide.prompt
    data.unlink()
    guide.answer("yes")
    assert calibration_for(rig, data).left.full_scale_db_pespl == 105


def test_a_dead_loop_back_cannot_be_stored(tmp_path):
    with open_rig("sim:normal?silent=left", seed=1, fast=True, wire=False) as rig:
        guide = Guide(rig, tmp_path)
        for line in ("yes", "", "60", "50"):
            guide.answer(line)
        assert "does not show on the loop-back" in guide.prompt
        guide.answer("no")
    assert (guide.done, guide.saved, os.listdir(tmp_path)) == (True, None, [])


def test_the_sound_is_bounded_in_level_and_time():
    with pytest.raises(ValueError, match="too loud"):
        CalibrationSound(SoundKind.TONE, "left", SAFE_DBFS + 0.1)
    sound = CalibrationSound(SoundKind.TONE, "left", SAFE_DBFS)
    assert np.argmax(abs(np.fft.rfft(sound(48_000)[:, 0]))) == 1000
    assert [sound(48_000).any() for _ in range(MAX_SECONDS)][-2:] == [True, False]


@pytest.mark.parametrize("text", ["57.5", " 57,5\r\n", "57.5 dB", "57.5dB(A)", "57.50 db spl", "５７．５"])
def test_readings_as_people_type_them(text):
    assert answers.number(text, "dB", 0, 140) == 57.5


@pytest.mark.parametrize("text", ["", "nan", "1e2", "5 7", "57.5.1", "57 ms", "141"])
def test_other_readings_are_refused(text):
    with pytest.raises(InputError):
        answers.number(text, "dB", 0, 140)


def test_the_command(box, rig, tmp_path, monkeypatch):
    monkeypatch.setattr("hal.sources.open_rig", lambda *_, **__: rig)
    monkeypatch.setattr(rig, "close", lambda: None)
    options = ("calibrate", "--data", tmp_path, "--source", "sim:normal", "--json")
    lines = ["y", "", "60", "50.2", "", "61", "51", "", "2031-02-03", "y"]
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(lines[:-1]) + "\n"))
    assert (box(*options).returncode, box(*options, "--show").returncode) == (1, 1)
    monkeypatch.setattr("sys.stdin", io.StringIO("\r\n".join(lines)))
    made = json.loads(box(*options).stdout)
    assert (made["simulated"], made["calibration"]["right"]["full_scale_db_pespl"]) == (True, 106)
    assert json.loads(box(*options, "--show").stdout) == made
    assert load_calibration(tmp_path) is None
    assert box("calibrate", "--data", tmp_path).returncode == 2


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("leak_to_right_db=-28", "right earphone gets the other channel at -28 dB"),
        ("return_open=1", "gets the other channel"),
        ("loopback_swapped=1", "swapped"),
        ("loopback=summed&mono=1", "mono adapter"),
        ("loopback=summed&leak_db=-20", "is 0.5"),
        ("loopback=summed&return_ohm=4", "must be within 1 dB of 0.5"),
        ("loopback=summed&swapped=1", "swapped"),
    ],
)
def test_faulty_wiring_cannot_be_stored(tmp_path, fault, words):
    with open_rig(f"sim:deaf?{fault}", seed=1, fast=True, wire=False) as rig:
        guide = Guide(rig, tmp_path)
        for line in ("yes", "", "60", "50", "", "60", "50"):
            guide.answer(line)
        assert words in guide.prompt
        guide.answer("no")
    assert (guide.done, guide.saved, os.listdir(tmp_path)) == (True, None, [])


def test_turning_the_volume_between_the_earphones_starts_both_again(rig, tmp_path):
    with Guide(rig, tmp_path) as guide:
        for line in ("yes", "", "60", "50"):
            guide.answer(line)
        start = rig.sound.start
        rig.sound.start = lambda render: start(lambda n: 0.8 * render(n))
        for line in ("", "60", "50"):
            guide.answer(line)
        assert "has changed since it was measured" in guide.prompt
        guide.answer("yes")
        assert "Seal the LEFT earphone" in guide.prompt


@pytest.mark.parametrize("calibrated", [True, False])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("loopback=each", None),
        ("loopback=summed&rate=8000", None),
        ("leak_db=-25", "mono adapter"),
        ("loopback=summed&leak_db=-15", "mono adapter"),
        ("loopback_open=right", "right loop-back"),
        ("swapped=1", "swapped"),
        ("silent=both", "the loop-back"),
    ],
)
def test_the_doctors_check_of_the_wiring(options, words, calibrated):
    with open_rig(f"sim:deaf?{options}", seed=1, fast=True, wire=False) as rig:
        check = check_wiring(rig, simulated_calibration(rig.earphones) if calibrated else None)
    assert check.ok == (words is None)
    assert (words or "") in check.detail


def test_the_check_of_the_wiring_does_not_vouch_for_the_level():
    with open_rig("sim:deaf?earphone_db=5", seed=1, fast=True, wire=False) as rig:
        check = check_wiring(rig, simulated_calibration(rig.earphones))
    assert check.ok
    assert "as calibrated" not in check.detail
