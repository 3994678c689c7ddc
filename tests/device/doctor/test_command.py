import json
import os
import socket

import pytest

from device.commands import _checkup
from device.commands._checkup import Checkup
from device.doctor import system
from hal.sim.emulators.standalone import StandaloneHackEEG
from hal.sources import simulated_world
from tests.support.running_service import RunningService
from tests.support.server_fixtures import archive, enrolment, server  # noqa: F401

DUMMY = (
    "sim:deaf?rate=8000&noise_uv=0.8&burst_share=0&wander=0&heart_uv=0&mains_uv=0&forehead_ohm=0&nape_ohm=0"
)


def statuses(findings):
    return {finding.name: finding.status for finding in findings}


def test_it_goes_through_a_service_that_holds_the_port(box, tmp_path):
    with (
        StandaloneHackEEG(tmp_path / "tty", simulated_world(DUMMY, 1), fast=True, seed=1) as board,
        RunningService(tmp_path / "data", "--source", board.source, "--fast") as service,
    ):
        service.wait_ready()
        answers, checkup = iter([False, True]), Checkup(None, None, None, service.socket)
        found = statuses(checkup.run(lambda _: next(answers)))
        assert [found[name] for name in ("amplifier", "loop-back", "mains", "pick-up")] == [
            *("ok", "ok", "not checked", "ok")
        ]
        assert checkup.simulated
        direct = box("doctor", "--source", board.source, "--data", tmp_path / "data", "--json")
    told = json.loads(direct.stdout)
    assert (direct.returncode, told["ok"], told["complete"]) == (1, False, False)
    (amplifier,) = [check for check in told["checks"] if check["name"] == "amplifier"]
    assert amplifier["status"] == "failed" and "another program" in amplifier["detail"] and amplifier["fix"]


def test_the_console_names_a_failed_accessory_and_leaves_a_screening_alone(bedside):
    box = bedside()
    box.box.accessories["barcode"] = type("Reader", (), {"trouble": "no such device"})
    box.begin()
    text, status = box.say("doctor")
    assert status == 1 and "FAILED      barcode      no such device" in text
    assert "not checked amplifier    not now" in text
    assert {outcome for outcome, _ in box.finish().values()} == {"PASS"}


def test_an_installed_box_whose_service_is_down_is_checked_from_its_settings(tmp_path, monkeypatch):
    (tmp_path / system.SETTINGS).parent.mkdir(parents=True)
    (tmp_path / system.SETTINGS).write_text(f'source = "hackeeg:{tmp_path}/none"\ndata = "{tmp_path}/data"\n')
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/mountinfo").write_text("21 1 179:2 / / rw - ext4 /dev/root rw\n")
    monkeypatch.setattr(_checkup, "ROOT", tmp_path)
    monkeypatch.setattr(_checkup, "INSTALLED", tmp_path / "console.sock")
    found = statuses(Checkup(None, None, None, None).run(None))
    assert {found[name] for name in ("service", "GPIO chip", "root locked", "data", "amplifier")} == {
        "failed"
    }


def test_the_workstation_is_asked(store, enrolment, tmp_path):  # noqa: F811
    path = tmp_path / "enrolment.toml"
    assert system.check_workstation(store, path).status == "not checked"
    path.write_text(enrolment.to_toml())
    assert system.check_workstation(store, path).status == "ok"
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        scheme = enrolment.url.partition(":")[0]
        path.write_text(
            enrolment.to_toml().replace(enrolment.url, f"{scheme}://127.0.0.1:{deaf.getsockname()[1]}")
        )
        assert system.check_workstation(store, path).status == "failed"


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")
def test_under_sudo_the_data_directory_is_used_as_its_owner(tmp_path):
    os.chown(tmp_path, 4321, 4322)
    with _checkup._as_owner(tmp_path):
        assert (os.geteuid(), os.getegid()) == (4321, 4322)
    assert os.geteuid() == 0
