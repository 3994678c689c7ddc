"""`wavefive console`: joins this terminal to the running service, as a cable would."""

import os
import select
import socket
import sys
import termios
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from device.console.address import ONE_COMMAND, STATUS_BYTES, TERMINAL
from wavefive_base.errors import OperationError


class NoService(OperationError):
    """Nothing is listening at any of the places tried."""


def connect(paths: list[Path]) -> socket.socket:
    """To the first of `paths` at which a service listens."""
    for path in paths:
        connection = socket.socket(socket.AF_UNIX)
        try:
            connection.connect(str(path))
        except OSError as error:
            connection.close()
            if isinstance(error, PermissionError):
                raise OperationError(
                    f"{path}: permission denied; join the service's group or use sudo"
                ) from None
            if not isinstance(error, FileNotFoundError | ConnectionRefusedError):
                raise OperationError(f"{path}: {error.strerror or error}") from None
        else:
            return connection
    raise NoService(
        f"no service is listening at {' or '.join(map(str, paths))}: "
        "start `wavefive run`, or give the --data or --socket that it was given"
    )


def attach(connection: socket.socket, command: str | None) -> int:
    """Carry bytes both ways until the service ends the conversation; give the exit status it sends."""
    terminal = os.isatty(0) and os.isatty(1)
    mode = (TERMINAL if terminal else 0) | (0 if command is None else ONE_COMMAND)
    unsent = bytes([mode]) + (b"" if command is None else os.fsencode(command) + b"\n")
    typing, last_typed = True, b"\n"
    with connection, _raw(terminal):
        while True:
            # The keyboard waits while anything is unsent, so a long script never blocks us from reading.
            sources: list[socket.socket | int] = [connection, 0] if typing and not unsent else [connection]
            readable, writable, _ = select.select(sources, [connection] if unsent else [], [])
            if connection in readable:
                if (status := _show(connection)) is not None:
                    return status
            elif writable:
                try:
                    unsent = unsent[connection.send(unsent[:256]) :]
                except BrokenPipeError:
                    unsent, typing = b"", False
            elif unsent := os.read(0, 4096):
                last_typed = unsent[-1:]
            elif last_typed not in b"\r\n":
                unsent = last_typed = b"\n"
            else:
                typing = False
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_WR)


def _show(connection: socket.socket) -> int | None:
    try:
        data = connection.recv(4096)
    except ConnectionResetError:
        data = b""
    if not data:
        raise OperationError("the service has stopped")
    status = data[-1] if data[-1] in STATUS_BYTES else None
    sys.stdout.buffer.write(data if status is None else data[:-1])
    sys.stdout.buffer.flush()
    return status


@contextmanager
def _raw(wanted: bool) -> Iterator[None]:
    if not wanted:
        yield
        return
    before = termios.tcgetattr(0)
    tty.setraw(0, termios.TCSADRAIN)
    try:
        yield
    finally:
        termios.tcsetattr(0, termios.TCSADRAIN, before)
