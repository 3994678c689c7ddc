"""The real service process at a desk, with the amplifier, console and barcode reader on pseudo-terminals."""

import csv
import os
import socket
import subprocess
import termios
import threading
from contextlib import closing

import pytest

from device.recording.reader import Recording
from hal.sim.emulators.standalone import StandaloneHackEEG
from hal.sim.faults import Faults
from hal.sources import simulated_world
from tests.support.running_service import ROOT, WAVEFIVE, Cable, RunningService
from tests.support.waiting import DEADLINE_S


@pytest.fixture
def folder(tmp_path_factory):
    """Short enough for a socket's name."""
    return tmp_path_factory.mktemp("e")


def console(box, *words, typed=""):
    command = [*WAVEFIVE, "console", "--socket", box.socket, *words]
    return subprocess.run(command, cwd=ROOT, input=typed, capture_output=True, text=True, timeout=DEADLINE_S)


def test_press_the_button_and_read_both_verdicts_on_the_lights_the_console_and_the_card(folder):
    world = simulated_world("sim:normal?left_amplitude_uv=1&right=deaf&noise_uv=0.8&rate=8000", 1)
    data, notified = folder / "card", []
    with (
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
        closing(Cable()) as reader,
        StandaloneHackEEG(folder / "tty", world, fast=True, seed=1) as board,
    ):
        systemd.bind(str(folder / "notify"))
        hear = iter(lambda: systemd.recv(4096), b"STOPPING=1")
        listener = threading.Thread(target=lambda: [notified.append(one) for one in hear], daemon=True)
        listener.start()
        env = {"NOTIFY_SOCKET": str(folder / "notify"), "WATCHDOG_USEC": "1000000"}
        flags = ["--source", board.source, "--barcode", f"serial:{reader.device}", "--fast", "--seed", 1]
        with RunningService(data, *flags, env=env, uart=True) as box:
            box.wait_ready()
            assert termios.tcgetattr(box.cable.far)[4] == termios.B115200
            reader.send("MRN-0042\r\n")
            box.wait(lambda: box.lights.get("ready") == "blink")
            box.press()
            said = box.wait_result()
            box.wait_ready()
            assert (said.left, said.right) == ("PASS", "REFER")
            assert box.lights == {"ready": "on", "fault": "on", "left_pass": "on", "right_refer": "on"}
            box.cable.until(f"Result {said.id} SIMULATED\r\n  left   PASS")
            told = box.cable.ask("results")
            assert "left   PASS" in told and "right  REFER" in told and "MRN" not in told
            local = console(box, typed="pin\n1357\n1357\nunlock\n1357\nresults")
            assert local.returncode == 0 and "MRN-0042, attempt 1" in local.stdout
            assert console(box, "sh").returncode == 2
            assert box.stop() == 0
            gone = console(box, "status")
            assert gone.returncode == 1 and "no service is listening" in gone.stderr
        listener.join(DEADLINE_S)
    assert not listener.is_alive()
    assert {b"READY=1", b"WATCHDOG=1", b"STATUS=SIMULATED: screening"} <= set(notified)
    recording = Recording(data / "recordings" / said.id)
    assert {ear: one.outcome for ear, one in recording.result.ears.items()} == {
        "left": "PASS",
        "right": "REFER",
    }
    assert recording.header.subject == "MRN-0042" and recording.header.setup.simulated
    with (data / "results.csv").open(encoding="utf-8-sig", newline="") as sheet:
        assert {said.id, "PASS", "REFER"} <= {cell for row in csv.reader(sheet) for cell in row}
    assert "MRN" not in "".join(box.lines) + (data / "events.log").read_text() + str(notified)


def test_the_amplifier_is_missing_then_pulled_out_in_a_screening_then_plugged_back(folder):
    world = simulated_world("sim:normal?rate=8000&amplitude_uv=1&noise_uv=1.2&noisy_from_s=0&noisy_to_s=4", 1)
    with StandaloneHackEEG(folder / "tty", world, fast=True, seed=1) as board:
        board.unplug()
        with RunningService(folder / "card", "--source", board.source, "--fast", "--seed", 1) as box:
            box.wait(lambda: box.lights == {"fault": "1-flash"})
            board.plug()
            box.wait_ready()
            world.faults = Faults(unplug_sample=3 * 8000)
            box.press()
            assert box.wait_result()[1:] == ("INCOMPLETE", "INCOMPLETE")
            assert "link lost" in box.said("result")[0]
            box.wait(lambda: box.lights.get("fault") == "1-flash")
            world.faults = Faults()
            board.plug()
            box.wait_ready()
            box.press()
            assert box.wait_result()[1:] == ("PASS", "PASS")


def test_a_second_service_is_refused_and_a_stranger_s_file_is_left_alone(bedside, box, folder):
    first = bedside()
    second = box("run", "--desk", "--data", folder, "--socket", first.socket)
    assert second.returncode == 1 and "running already" in second.stderr
    assert "Ready" in first.ask("status")
    (folder / "notes").write_text("mine")
    assert box("run", "--desk", "--data", folder, "--socket", folder / "notes").returncode == 2
    assert os.path.getsize(folder / "notes") == 4
