import json
import shutil

import pytest
from matplotlib.image import imread

from device.exam.session import examine, plan, screen
from device.recording.results import EARS
from device.storage.store import Store
from hal.sources import open_rig
from tests.support.steady_state import STRONG, STRONG_UV, protocol


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    with open_rig(f"{STRONG}&silent=right", seed=1, fast=True, wire=False) as rig:
        setup = plan(rig, protocol(seconds=10), EARS, seed=1)
        with Store(tmp_path_factory.mktemp("data")).begin(setup, wait=True) as writer:
            writer.finish(screen(rig, examine(setup), writer))
    return writer.path


def test_the_logged_trend_is_reported_and_drawn(lab, recording, tmp_path):
    done = lab("trend", recording, "--json", "--plot", tmp_path / "trend.png")
    report = json.loads(done.stdout)
    left, right = report["ears"]["left"], report["ears"]["right"]
    assert done.returncode == 0 and report["simulated"] is True
    assert left["outcome"] == "MONITORED" and len(left["seconds"]) == len(left["trend_uv"]) > 4
    assert left["median_amplitude_uv"] == pytest.approx(STRONG_UV, rel=0.12)
    assert (right["reason"], right["median_amplitude_uv"], right["seconds"]) == ("no stimulus", None, [])
    assert imread(tmp_path / "trend.png").shape[:2] == (400, 900)
    assert "right  INCOMPLETE (no stimulus): no readings" in lab("trend", recording).stdout


def test_an_unfinished_recording_gives_what_it_has(lab, recording, tmp_path):
    copy = shutil.copytree(recording, tmp_path / "copy")
    (copy / "result.json").unlink()
    left = json.loads(lab("trend", copy, "--json").stdout)["ears"]["left"]
    assert left["reason"] == "interrupted" and left["seconds"]


def test_the_built_in_protocol_runs_through_the_driver_and_replays(box, tmp_path):
    done = box("screen", "--protocol", "assr", "--ear", "right", "--source", "sim:normal?rate=8000",
               "--fast", "--seed", 3, "--data", tmp_path, "--json")  # fmt: skip
    said = json.loads(done.stdout)
    assert done.returncode == 0 and said["ears"]["right"]["outcome"] == "MONITORED"
    assert json.loads(box("replay", said["recording"], "--json").stdout)["ears"] == said["ears"]


def test_bad_requests_are_refused(box, lab, recording, tmp_path):
    quick = "sim:normal?amplitude_uv=1&noise_uv=1.2"
    screening = json.loads(box("screen", "--source", quick, "--fast", "--data", tmp_path, "--json").stdout)
    for arguments, message in [
        ((screening["recording"],), "a screening has no trend"),
        ((tmp_path / "nothing",), "no such recording"),
        ((recording, "--plot", tmp_path / "x.txt"), "must end in .png"),
        ((recording, "--plot", tmp_path / "no" / "x.png"), "there is no folder"),
    ]:
        done = lab("trend", *arguments)
        assert (done.returncode, done.stdout) == (2, "") and message in done.stderr
