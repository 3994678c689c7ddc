"""Accept connections, and drop those that only take up room.

uvicorn times out a connection between two requests, but not one that has yet to finish its first, and it
hears of none until the TLS handshake is over. So connections are accepted here, and handed to it.
"""

import asyncio
import fcntl
import logging
import resource
import socket
import sys
import termios
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import uvicorn
from starlette.requests import Request
from uvicorn.protocols.http.h11_impl import H11Protocol

log = logging.getLogger("wavefive")

MAX_CONNECTIONS = 500
HEAD_S = 10.0
"""From being accepted, or from the last answer, to the end of a request's headers. Dribbling adds nothing."""
UNREAD_S = 60.0
"""For which an answer may lie without any of it being taken."""
LOOK_EVERY_S = 0.25
_VOUCHED = "vouched"


def vouch(request: Request) -> None:
    """This request is a known box's or user's, so no newcomer takes its place."""
    request.scope.setdefault("state", {})[_VOUCHED] = True


class _Http(H11Protocol):
    """Tells its connection when an answer is complete and when the line is gone."""

    answered: Callable[[], None]
    lost: asyncio.Event

    def on_response_complete(self) -> None:
        self.answered()
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost.set()
        super().connection_lost(exc)


@dataclass(eq=False)
class _Connection:
    line: socket.socket
    host: str
    http: _Http
    since_mono_s: float
    """When it was accepted, was last answered, or last took some of an answer."""
    unsent: int = 0

    def touch(self) -> None:
        self.since_mono_s = time.monotonic()

    @property
    def is_asking(self) -> bool:
        return self.http.cycle is not None and not self.http.cycle.response_complete

    @property
    def is_vouched_for(self) -> bool:
        return self.is_asking and _VOUCHED in self.http.scope["state"]

    def is_overdue(self) -> bool:
        """The pace of a request's body is for `site.read_body` to judge."""
        before, self.unsent = self.unsent, self._count_unsent()
        if self.unsent != before:
            self.touch()
        waited_s = time.monotonic() - self.since_mono_s
        return waited_s > UNREAD_S if self.unsent else waited_s > HEAD_S and not self.is_asking

    def _count_unsent(self) -> int:
        """By the kernel's count, which is the same with TLS as without."""
        with suppress(OSError, ValueError):
            return int.from_bytes(fcntl.ioctl(self.line, termios.TIOCOUTQ, bytes(4)), sys.byteorder)
        return 0


class GuardedServer(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, listener: socket.socket) -> None:
        super().__init__(config)
        self._listener = listener
        self._open: set[_Connection] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        # Half of the descriptors stay free for the archive's files.
        self._room = min(MAX_CONNECTIONS, resource.getrlimit(resource.RLIMIT_NOFILE)[0] // 2)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets=[])
        self._listener.setblocking(False)
        self._duties = [asyncio.create_task(self._accept()), asyncio.create_task(self._patrol())]

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        for duty in self._duties:
            duty.cancel()
        for connection in [one for one in self._open if not (one.is_asking or one.unsent)]:
            self._drop(connection)
        await super().shutdown()

    async def _accept(self) -> None:
        while True:
            try:
                line, (host, *_) = await asyncio.get_running_loop().sock_accept(self._listener)
            except OSError as error:  # out of descriptors, or the caller has gone already
                log.warning("accept_failed cause=%r", error.strerror)
                await asyncio.sleep(LOOK_EVERY_S)
                continue
            if len(self._open) >= self._room and not self._make_room():
                line.close()
            else:
                http = _Http(self.config, self.server_state, self.lifespan.state)
                self._open.add(connection := _Connection(line, host, http, time.monotonic()))
                http.answered, http.lost = connection.touch, asyncio.Event()
                self._tasks.add(task := asyncio.create_task(self._keep(connection)))
                task.add_done_callback(self._tasks.discard)
            await asyncio.sleep(0)  # or a flood would never let the others run, nor the dropped ones close

    async def _keep(self, connection: _Connection) -> None:
        try:
            with suppress(OSError):  # the handshake failed, or was dropped
                await asyncio.get_running_loop().connect_accepted_socket(
                    lambda: connection.http, connection.line, ssl=self.config.ssl
                )
                await connection.http.lost.wait()
        finally:
            self._open.discard(connection)

    async def _patrol(self) -> None:
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            for connection in [one for one in self._open if one.is_overdue()]:
                self._drop(connection)

    def _make_room(self) -> bool:
        """Drop the stranger who has waited longest, at the address that has the most of them."""
        strangers = [one for one in self._open if not one.is_vouched_for]
        crowd = Counter(one.host for one in strangers)
        if strangers:
            self._drop(min(strangers, key=lambda one: (-crowd[one.host], one.since_mono_s)))
        return bool(strangers)

    def _drop(self, connection: _Connection) -> None:
        """Whichever layer is reading or writing then finds the line ended, and closes it."""
        self._open.discard(connection)
        with suppress(OSError):
            connection.line.shutdown(socket.SHUT_RDWR)
