"""Carries one process's sound to a simulated baby in another, over a Unix socket.

The baby's side greets each connection with a line of JSON that describes its earphones. Then it asks for
frames (a 32-bit count) and gets them (float32, stereo), so the sound stays on the simulated clock.
"""

import contextlib
import socket
import struct
import threading
from functools import partial
from pathlib import Path

import msgspec
import numpy as np

from hal.errors import SoundError
from hal.interface import SOUND_RATE_HZ, Earphones, Render
from hal.sim.world import World
from hal.sound import Frames, OutputFiller

COUNT = struct.Struct("<I")
MAX_FRAMES = 2 * SOUND_RATE_HZ
TIMEOUT_S = 30.0


class EarphoneServer:
    """The baby hears whoever connected last, and silence once they leave."""

    def __init__(self, path: Path, world: World) -> None:
        self._path, self._world = path, world
        self._connection: socket.socket | None = None
        self._listener = socket.create_server(str(path), family=socket.AF_UNIX)
        self._thread = threading.Thread(target=self._accept, name="earphone-server", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()
        _hang_up(self._connection)
        self._path.unlink(missing_ok=True)

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                connection.settimeout(TIMEOUT_S)
                self._world.sound.start(partial(_fetch, connection))
                _hang_up(self._connection)
                self._connection = connection
                with contextlib.suppress(OSError):
                    connection.sendall(msgspec.json.encode(self._world.earphones) + b"\n")


class RemoteSound:
    """A SoundOutput that plays to an EarphoneServer."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._filler = OutputFiller()
        self._thread: threading.Thread | None = None
        self._connection, self.earphones = self._connect()
        self.stop()

    def start(self, render: Render) -> None:
        self.stop()
        self._connection, _ = self._connect()
        self._filler.start(render)
        self._thread = threading.Thread(target=self._serve, name="remote-sound", daemon=True)
        self._thread.start()

    def check(self) -> None:
        self._filler.check()
        if self._thread and not self._thread.is_alive():
            raise SoundError("the simulated earphones have gone")

    def stop(self) -> None:
        self._filler.stop()
        with contextlib.suppress(OSError):
            self._connection.shutdown(socket.SHUT_RDWR)
        if self._thread:
            self._thread.join()
        self._thread = None
        self._connection.close()

    def close(self) -> None:
        self.stop()

    def _connect(self) -> tuple[socket.socket, Earphones]:
        connection = socket.socket(socket.AF_UNIX)
        try:
            connection.settimeout(TIMEOUT_S)
            connection.connect(self._path)
            with connection.makefile("rb", buffering=0) as greeting:
                earphones = msgspec.json.decode(greeting.readline(1024), type=Earphones)
        except (OSError, msgspec.DecodeError) as error:
            connection.close()
            raise SoundError(f"no simulated earphones at {self._path}: {error}") from error
        connection.settimeout(None)
        return connection, earphones

    def _serve(self) -> None:
        with contextlib.suppress(OSError):
            while (n := COUNT.unpack(_receive(self._connection, COUNT.size))[0]) <= MAX_FRAMES:
                frames = np.empty((n, 2), np.float32)
                self._filler.fill(frames)
                self._connection.sendall(frames.tobytes())


def _fetch(connection: socket.socket, n: int) -> Frames:
    try:
        connection.sendall(COUNT.pack(n))
        return np.frombuffer(_receive(connection, 8 * n), np.float32).reshape(n, 2)
    except OSError:
        _hang_up(connection)
        return np.zeros((n, 2), np.float32)


def _receive(connection: socket.socket, n_bytes: int) -> bytearray:
    data = bytearray()
    while len(data) < n_bytes:
        if not (piece := connection.recv(n_bytes - len(data))):
            raise ConnectionResetError
        data += piece
    return data


def _hang_up(connection: socket.socket | None) -> None:
    if connection is not None:
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)
        connection.close()
