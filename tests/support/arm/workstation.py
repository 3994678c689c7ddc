"""A real workstation on this machine's loopback, which the guest reaches through the tunnel."""

import json
import shlex
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

from tests.support.arm.host import LOGS, PROJECT, TIED, Failure, run
from tests.support.arm.tunnel import GUEST_PORT, Tunnel

_LAB = (sys.executable, "-m", "workstation.cli")


@contextmanager
def enrolled(box, archive):
    """Serve this archive, and enrol the box as the build guide says."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [*TIED, *_LAB, "serve", "--archive", archive, "--port", str(port), "--tls", "--no-worker"]
    with open(LOGS / "workstation.log", "w") as log:
        server = subprocess.Popen(command, cwd=PROJECT, stdout=log, stderr=log)
    try:
        _await_listening(server, port)
        file, url = archive.with_suffix(".toml"), f"https://127.0.0.1:{GUEST_PORT}"
        run(*_LAB, "enrol", "box", "--archive", archive, "--url", url, "--output", file, cwd=PROJECT)
        Tunnel(box.board.cables["tunnel"].fileno(), port)
        box.call("open_tunnel")
        box.shell("systemctl stop wavefive-upload.timer")  # the checks choose when to upload
        box.shell(f"printf %s {shlex.quote(file.read_text())} > /etc/wavefive/enrolment.toml")
        box.shell("systemd-tmpfiles --create wavefive.conf")
        yield
    finally:
        server.kill()
        server.wait()


def replay(recording):
    """What `wavefive replay --json` says on this machine."""
    return json.loads(run(sys.executable, "-m", "device.cli", "replay", recording, "--json", cwd=PROJECT))


def _await_listening(server, port):
    for _ in range(600):
        if server.poll() is not None:
            break
        with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
            return
        time.sleep(0.2)
    raise Failure("the workstation did not start; see workstation.log")
