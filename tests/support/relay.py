"""An HTTP relay on loopback, between a box and its workstation, that can be told to misbehave."""

import http.client
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple, Self


class Reply(NamedTuple):
    status: int
    body: bytes = b""
    location: str | None = None


@dataclass
class Exchange:
    method: str
    path: str
    headers: dict[str, str]
    body: bytes

    def begin(self, address: tuple[str, int], body: bytes | None = None) -> socket.socket:
        """Send the request on, with its headers unchanged even if `body` is not."""
        lines = [
            f"{self.method} {self.path} HTTP/1.1",
            *(f"{k}: {v}" for k, v in self.headers.items()),
            "",
            "",
        ]
        link = socket.create_connection(address, timeout=60)
        with suppress(OSError):
            link.sendall("\r\n".join(lines).encode() + (self.body if body is None else body))
        return link

    def forward(self, address: tuple[str, int], body: bytes | None = None) -> Reply | None:
        return finish(self.begin(address, body))


def finish(link: socket.socket) -> Reply | None:
    """None if the link was cut."""
    with link, http.client.HTTPResponse(link) as response, suppress(OSError, http.client.HTTPException):
        response.begin()
        return Reply(response.status, response.read())
    return None


class Relay:
    """`handle` gives the reply to each request, or None to cut the connection."""

    def __init__(self, handle: Callable[[Exchange], Reply | None]) -> None:
        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"
            disable_nagle_algorithm = True

            def handle(self) -> None:
                with suppress(ConnectionError):  # the box was killed
                    super().handle()

            def relay(self) -> None:
                size = int(self.headers.get("Content-Length", 0))
                exchange = Exchange(self.command, self.path, dict(self.headers), self.rfile.read(size))
                reply = handle(exchange) if len(exchange.body) == size else None
                if reply is None:
                    self.close_connection = True
                    return
                self.send_response_only(reply.status)
                self.send_header("Content-Length", str(len(reply.body)))
                if reply.location:
                    self.send_header("Location", reply.location)
                self.end_headers()
                self.wfile.write(reply.body)

            do_GET = do_POST = do_PUT = relay

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()
