"""The real `wavefive run` process at a desk, worked from outside as a person would work it."""

import os
import select
import shlex
import subprocess
import sys
import tempfile
import threading
import tty
from pathlib import Path
from typing import NamedTuple

from device.console.address import ONE_COMMAND
from device.console.client import connect
from tests.support.waiting import DEADLINE_S, wait_for

ROOT = Path(__file__).parents[2]
WAVEFIVE = [sys.executable, "-m", "device.cli"]


class Announcement(NamedTuple):
    id: str
    left: str | None
    right: str | None


class Cable:
    """A pseudo-terminal in place of a serial cable. The box opens `device`."""

    def __init__(self):
        self.fd, self.far = os.openpty()
        tty.setraw(self.far)
        self.device = os.ttyname(self.far)
        self._unseen = ""

    def send(self, data):
        os.write(self.fd, data if isinstance(data, bytes) else data.encode())

    def until(self, text):
        """Everything received up to and including `text`."""
        wait_for(lambda: self._arrived(text), lambda: f"no {text!r} in {self._unseen[-2000:]!r}")
        before, _, self._unseen = self._unseen.partition(text)
        return before + text

    def insist(self, data, text):
        """Type again whenever the box falls quiet: a console that starts afresh drops earlier input."""

        def answered():
            if not select.select([self.fd], [], [], 1)[0]:
                self.send(data)
            return self._arrived(text)

        self.send(data)
        wait_for(answered, lambda: f"no {text!r} in {self._unseen[-2000:]!r}")

    def _arrived(self, text):
        while text not in self._unseen and select.select([self.fd], [], [], 0)[0]:
            self._unseen += os.read(self.fd, 4096).decode("ascii")
        return text in self._unseen

    def drain(self):
        """Throw away what arrives until the box falls quiet."""
        while select.select([self.fd], [], [], 0.3)[0]:
            os.read(self.fd, 65536)
        self._unseen = ""

    def ask(self, command):
        self.send(command + "\r")
        self.until(command + "\r\n")
        return self.until("\r\nwavefive").replace("\r\n", "\n").removesuffix("wavefive")

    def close(self):
        os.close(self.fd)
        os.close(self.far)


def converse(socket_path, *lines, once=False):
    """What the local console says to some lines, and its exit status."""
    with connect([socket_path]) as connection:
        connection.settimeout(DEADLINE_S)
        connection.sendall(bytes([ONE_COMMAND * once]) + "".join(f"{line}\n" for line in lines).encode())
        connection.shutdown(1)
        reply = b"".join(iter(lambda: connection.recv(4096), b""))
    return reply[:-1].decode("ascii"), reply[-1]


class RunningService:
    def __init__(self, data_dir, *arguments, env=None, uart=False):
        self._folder = tempfile.TemporaryDirectory(prefix="wavefive-test-")
        self.socket = Path(self._folder.name) / "console.sock"
        self.cable = Cable() if uart else None
        self.lines = []
        self._n_told = 0
        flags = ["--desk", "--data", data_dir, "--socket", self.socket, *arguments]
        flags += ["--uart", self.cable.device] if uart else []
        self.process = subprocess.Popen(
            [*WAVEFIVE, "run", *map(str, flags)],
            cwd=ROOT,
            env=os.environ | (env or {}),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    @property
    def lights(self):
        """By name, those that are not off."""
        last = (self.said("lights") or ["off"])[-1]
        return dict(word.split("=") for word in last.split() if word != "off")

    @property
    def announced(self):
        results = (dict(word.split("=", 1) for word in shlex.split(line)) for line in self.said("result"))
        return [Announcement(fields["id"], fields.get("left"), fields.get("right")) for fields in results]

    def said(self, event):
        return [line.removeprefix(f"{event} ") for line in self.lines[:] if line.startswith(f"{event} ")]

    def wait(self, condition):
        def met():
            alive = self._reader.is_alive()
            value = condition()
            assert value or alive, f"the service ended\n{self._story()}"
            return value

        return wait_for(met, self._story)

    def wait_ready(self):
        self.wait(lambda: "ready" in self.lights and self.said("phase")[-1:] == ["ready"])

    def wait_result(self):
        """The first announcement that this has not returned before."""
        self._n_told += 1
        return self.wait(lambda: self.announced[self._n_told - 1 :])[0]

    def press(self):
        self._work_button(b"\n", "press")

    def hold(self):
        self._work_button(b"h\n", "hold")

    def ask(self, command):
        return converse(self.socket, command, once=True)[0]

    def stop(self):
        """SIGTERM; gives the exit status."""
        self.process.terminate()
        return self._reap()

    def kill(self):
        self.process.kill()
        self._reap()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self.process.stdin.close()
        self.process.stdout.close()
        self._folder.cleanup()
        if self.cable:
            self.cable.close()

    def _reap(self):
        status = self.process.wait(DEADLINE_S)
        self._reader.join()
        return status

    def _work_button(self, keys, event):
        before = len(self.said(event))
        self.process.stdin.write(keys)
        self.wait(lambda: len(self.said(event)) > before)

    def _read(self):
        for line in self.process.stdout:
            self.lines.append(line.decode(errors="replace").rstrip("\n"))

    def _story(self):
        return "\n".join(self.lines[-40:])
