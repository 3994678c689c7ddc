"""Carries TCP connections from the guest's loopback to this machine's, over one serial port.

Both ends run this file. A frame is a connection's number, a length, and that many bytes; none means closed.
"""

import itertools
import os
import socket
import struct
import threading
from contextlib import suppress

GUEST_PORT = 8443
_HEAD = struct.Struct("<II")


class Tunnel:
    """The guest's end calls `listen`. The other is given the `port` to which its connections lead."""

    def __init__(self, fd, port=None):
        self._fd, self._port = fd, port
        self._connections, self._writing = {}, threading.Lock()
        _start(self._deliver)

    def listen(self):
        def accept(listener):
            for number in itertools.count():
                self._attach(number, listener.accept()[0])

        _start(accept, socket.create_server(("127.0.0.1", GUEST_PORT)))

    def _attach(self, number, connection):
        self._connections[number] = connection
        _start(self._collect, number, connection)

    def _collect(self, number, connection):
        with suppress(OSError):
            while data := connection.recv(16384):
                self._send(number, data)
        with suppress(OSError):
            self._send(number, b"")

    def _send(self, number, data):
        frame = _HEAD.pack(number, len(data)) + data
        with self._writing:
            while frame:
                frame = frame[os.write(self._fd, frame) :]

    def _deliver(self):
        with suppress(OSError), open(self._fd, "rb", closefd=False) as frames:
            while len(head := frames.read(_HEAD.size)) == _HEAD.size:
                number, n_bytes = _HEAD.unpack(head)
                data = frames.read(n_bytes)
                if number not in self._connections:
                    self._attach(number, socket.create_connection(("127.0.0.1", self._port)))
                with suppress(OSError):
                    if data:
                        self._connections[number].sendall(data)
                    else:
                        self._connections[number].shutdown(socket.SHUT_WR)


def _start(function, *arguments):
    threading.Thread(target=function, args=arguments, daemon=True).start()
