import json

import pytest
from msgspec.structs import force_setattr

from device.exam.session import plan
from device.recording.calibration import Calibration, EarCalibration
from device.recording.protocol import Protocol, Stimulus, load_protocol
from device.recording.results import EARS
from hal.sources import open_rig
from tests.support.screening import QUIET, run
from wavefive_base.errors import InputError

LOUD = f"sim:normal?{QUIET}&amplitude_uv=0.7"


def test_a_control_run_and_a_gestational_age_are_stored(box, tmp_path):
    flags = ["--source", "sim:normal?amplitude_uv=1&noise_uv=1.2", "--fast", "--seed", 1, "--data", tmp_path]
    assert "CONTROL RUN" in box("screen", *flags, "--control", "--gestation", "34+2").stderr
    (folder,) = (tmp_path / "recordings").iterdir()
    header = json.loads((folder / "header.json").read_text())
    assert (header["control"], header["gestational_weeks"]) == (True, 34.29)


def test_screen_through_the_serial_driver_then_replay_and_verify(box, tmp_path):
    screened = box("screen", "--source", LOUD, "--fast", "--seed", 1, "--data", tmp_path, "--json")
    assert screened.returncode == 0, screened.stderr
    told = json.loads(screened.stdout)
    assert told["simulated"] is True
    direct = run(LOUD)[0]
    for ear in EARS:
        assert told["ears"][ear].keys() >= {"reason", "seconds", "residual_nv", "wave_v_ms"}
        found = [told["ears"][ear][key] for key in ("outcome", "sweeps", "fsp")]
        assert found == ["PASS", direct.ears[ear].sweeps, direct.ears[ear].fsp]
    assert json.loads(box("replay", told["recording"], "--json").stdout) == told | {"matches_stored": True}
    assert json.loads(box("verify", tmp_path, "--json").stdout)["damaged"] == 0
    text = box("replay", told["recording"]).stdout
    assert all(part in text for part in ("SIMULATED", "Left:  PASS", "Right: PASS", told["recording"]))


def test_a_pulled_cable_exits_3_and_keeps_the_recording(box, tmp_path):
    screened = box(
        "screen", "--source", "sim:deaf?unplug_s=3", "--ear", "left", "--fast", "--data", tmp_path, "--json"
    )
    told = json.loads(screened.stdout)
    assert (screened.returncode, told["ears"]["right"], told["ears"]["left"]["reason"]) == (
        3,
        None,
        "link lost",
    )
    assert told["ears"]["left"]["sweeps"] > 50
    replayed = box("replay", told["recording"], "--json")
    assert (replayed.returncode, json.loads(replayed.stdout)["ears"]) == (3, told["ears"])


def test_trial_counts_ears_and_repeats_with_a_seed(box):
    arguments = ("trial", "--runs", 5, "--source", f"{LOUD}&left=deaf", "--seed", 3, "--json")
    told = json.loads(box(*arguments).stdout)
    assert [told[key] for key in ("runs", "pass", "refer", "incomplete")] == [5, 2, 3, 0]
    assert json.loads(box(*arguments, "--jobs", 2).stdout) == told
    assert json.loads(box(*arguments, "--count", "right").stdout)["pass"] == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("trial", "--runs", 2, "--alpha", 2), "alpha = 2 must be from"),
        (("trial", "--runs", 2, "--alpha", "nan"), "alpha = nan"),
        (("trial", "--runs", 2, "--source", "alsa:default"), "needs a simulated source"),
        (("trial", "--runs", 2, "--protocol", "classic", "--alpha", 0.1), "no false-pass bound"),
        (("trial", "--runs", 2, "--protocol", "assr"), "no PASS or REFER"),
        (("screen", "--protocol", "nope"), "one of assr, classic, newborn"),
        (("screen", "--source", "sim:nope"), "nope"),
        (("replay", "no-such-folder"), "no-such-folder"),
    ],
)
def test_bad_usage_is_status_2_with_its_cause(box, arguments, message):
    refused = box(*arguments)
    assert (refused.returncode, refused.stdout) == (2, "")
    assert message in refused.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[decision]\nalfa = 0.1", "alfa"),
        ("[stimulus]\nlevel_db_nhl = 71", "level_db_nhl = 71 must be from"),
        ("[stimulus]\njitter_ms = 0", "needs jitter_ms"),
        ("[stimulus]\nrate_hz = 90", "lower rate_hz or jitter_ms"),
        ('[decision]\nrule = "fsp"', "both_ears_at_once = false"),
    ],
)
def test_an_impossible_protocol_is_refused_before_anything_is_stored(box, tmp_path, text, message):
    (tmp_path / "p.toml").write_text(f'name = "mine"\n{text}\n')
    refused = box("screen", "--protocol", tmp_path / "p.toml", "--fast", "--data", tmp_path / "data")
    assert refused.returncode == 2
    assert message in refused.stderr
    assert not (tmp_path / "data").exists()


def test_the_defaults_are_the_newborn_protocol():
    assert load_protocol("newborn") == Protocol("newborn")


def test_no_setting_lifts_the_level_ceiling():
    ear = EarCalibration(full_scale_db_pespl=125, loopback_uv=1e5)
    assert Calibration(ear, ear, 1).half_span(Stimulus(), "left") == pytest.approx(10 ** ((66.5 - 125) / 20))
    with pytest.raises(InputError, match="ceiling"):
        Calibration(ear, ear, 1, chirp_zero_db_pespl=45).half_span(Stimulus(level_db_nhl=70), "left")
    forced = Stimulus()
    force_setattr(forced, "level_db_nhl", 80)
    with pytest.raises(InputError, match="ceiling"):
        Calibration(ear, ear, 1, chirp_zero_db_pespl=0).half_span(forced, "left")


def test_draws_are_fresh_without_a_seed_and_hardware_must_be_calibrated():
    with open_rig("sim:normal", seed=1, wire=False) as rig:
        assert len({plan(rig, Protocol("p"), EARS).schedule_key for _ in range(3)}) == 3
        rig.earphones = None
        with pytest.raises(InputError, match="not calibrated"):
            plan(rig, Protocol("p"), EARS)
