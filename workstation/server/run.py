"""Listen, start the worker, and serve until told to stop."""

import signal
import socket
import sys
from contextlib import nullcontext, suppress

import uvicorn

from device.common.errors import StorageError
from wavefive_base.errors import InputError, OperationError
from workstation.archive.layout import Archive
from workstation.archive.worker import Supervisor, start_logging
from workstation.custody.upkeep import Upkeep
from workstation.server import tls
from workstation.server.app import create_app
from workstation.server.connections import GuardedServer


class Server:
    """It listens from the moment it is made, so `url` can be announced before `run`."""

    def __init__(self, archive: Archive, host: str, port: int, *, use_tls: bool = False) -> None:
        self.archive = archive
        self.fingerprint = tls.fingerprint(archive) if use_tls or tls.needs_tls(host) else None
        self._socket = _listen(host, port)
        self.url = tls.url_of(host, self._socket.getsockname()[1], self.fingerprint is not None)
        with suppress(StorageError):  # the pages are still worth serving from a full disk
            tls.remember_url(archive, self.url)
        self.uvicorn = GuardedServer(
            uvicorn.Config(
                create_app(archive),
                ssl_certfile=tls.key_file(archive) if self.fingerprint else None,
                http="h11",
                ws="none",
                lifespan="off",
                access_log=False,  # a search puts an identifier in the address
                log_level="warning",
                proxy_headers=False,
                server_header=False,
                loop="asyncio",
                timeout_graceful_shutdown=5,
            ),
            self._socket,
        )

    def run(self, *, worker: bool = True) -> None:
        with self._socket, Upkeep(self.archive), Supervisor(self.archive) if worker else nullcontext():
            self.uvicorn.run()

    def run_in_foreground(self, *, worker: bool = True) -> None:
        """Ctrl-C and SIGTERM both end it cleanly."""
        start_logging()
        sys.stdout.flush()
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            self.run(worker=worker)


def _listen(host: str, port: int) -> socket.socket:
    if not host.strip():
        raise InputError("--host is empty; 0.0.0.0 means every address")
    # By protocol number: asyncio turns Nagle's delay off only on a socket that says it is TCP.
    listener = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(("127.0.0.1" if host.lower() == "localhost" else host, port))
        listener.listen(1024)
    except (OSError, TypeError) as error:
        listener.close()
        cause = getattr(error, "strerror", None) or error
        raise OperationError(f"cannot listen on {host} port {port}: {cause}; see --host and --port") from None
    return listener
