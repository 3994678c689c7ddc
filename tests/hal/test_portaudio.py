"""Real PortAudio and ALSA, on a null sink whose monitor is the input. The sound server is the test's own."""

import ctypes.util
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from tests.support.environment import ROOT, require

FORMAT = "format=float32le rate=48000 channels=2"


def present():
    return (
        shutil.which("pulseaudio")
        and shutil.which("amixer")
        and importlib.util.find_spec("sounddevice")
        and ctypes.util.find_library("portaudio")
        and any(Path("/usr/lib").glob("*/alsa-lib/libasound_module_pcm_pulse.so"))
    )


@pytest.fixture
def client():
    require(
        present(),
        "needs sounddevice, pulseaudio, alsa-utils, libasound2-plugins and libportaudio2",
    )
    with tempfile.TemporaryDirectory(prefix="pulse") as name:  # a socket's path must be short
        folder, socket = Path(name), Path(name) / "native"
        # PortAudio 19.6 fails an assertion here unless at least one device will not open.
        (folder / "alsa.conf").write_text(
            f'pcm.unusable {{ type plug }}\npcm.loop {{ type pulse server "unix:{socket}" }}\n'
            f'ctl.loop {{ type pulse server "unix:{socket}" }}\n'
        )
        (folder / "client.conf").write_text("autospawn = no\n")
        private = {
            **dict.fromkeys(
                ["XDG_RUNTIME_DIR", "XDG_CONFIG_HOME", "PULSE_RUNTIME_PATH", "PULSE_STATE_PATH"], name
            ),
            **dict.fromkeys(
                ["DBUS_SESSION_BUS_ADDRESS", "DBUS_SYSTEM_BUS_ADDRESS"], f"unix:path={name}/no-bus"
            ),
            "PULSE_SERVER": f"unix:{socket}",
            "PULSE_CLIENTCONFIG": str(folder / "client.conf"),
            "PULSE_COOKIE": str(folder / "cookie"),
            "ALSA_CONFIG_PATH": str(folder / "alsa.conf"),
            "JACK_DEFAULT_SERVER": folder.name,
            "JACK_NO_START_SERVER": "1",
        }
        command = [
            *("pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", "--use-pid-file=no"),
            *("--realtime=no", "--high-priority=no", "--disable-shm=yes", "--log-level=error"),
            *("-L", f"module-null-sink sink_name=loop norewinds=1 {FORMAT}"),
            *("-L", f"module-native-protocol-unix socket={socket} auth-anonymous=1 auth-cookie-enabled=0"),
        ]
        with subprocess.Popen(command, env=os.environ | private | {"HOME": name}) as server:

            def run(scenario, *, with_server_pid=False):
                arguments = [scenario, str(server.pid)] if with_server_pid else [scenario]
                # On a busy machine PortAudio now and then aborts a stream on the pulse plug-in. The driver
                # rightly calls that a lost link, and the scenario has to begin again.
                for _ in range(3):
                    done = subprocess.run(
                        [sys.executable, "-m", "tests.hal.portaudio_client", *arguments],
                        env=os.environ | private,
                        cwd=ROOT,
                        stdout=subprocess.PIPE,
                        timeout=180,
                    )
                    if done.returncode != os.EX_TEMPFAIL:
                        break
                done.check_returncode()
                return json.loads(done.stdout)

            try:
                deadline = time.monotonic() + 60
                while not socket.exists():
                    assert server.poll() is None and time.monotonic() < deadline
                    time.sleep(0.02)
                yield run
            finally:
                server.kill()


def test_what_is_played_comes_back_aligned_in_both_channels(client):
    seen = client("duplex")
    # Uniform noise of ±0.2, of which the filter keeps a little under a quarter of the power.
    assert seen["rms"] == pytest.approx(0.2 / 3**0.5 * 0.48, rel=0.06)
    assert seen["mismatch"] < 1e-4
    assert seen["error"].startswith("SoundError") and "ZeroDivisionError" in seen["error"]
    assert "no sound input 'hw:9,0'" in seen["missing"] and "'loop'" in seen["missing"]


def test_a_real_xrun_is_a_gap_and_the_stream_goes_on(client):
    seen = client("xrun")
    assert seen["n_lost"] >= 320 and seen["rms_after"] > 0.05


def test_the_volume_is_put_back_as_it_was_at_calibration(client):
    stored, turned, idle, restored = client("volume")
    assert stored["iface=MIXER,name='Master Playback Volume'"] == "40000,30000"
    assert turned["iface=MIXER,name='Master Playback Switch'"] == "off"
    assert stored == restored != turned == idle


def test_swapped_inputs_are_noticed(client):
    assert client("swapped") == "channels swapped"


def test_a_card_that_vanishes_is_noticed_by_both_kinds_of_stream(client):
    duplex, output_only = client("server_dies", with_server_pid=True)
    assert duplex.startswith("LinkLost") and output_only.startswith("SoundError")
