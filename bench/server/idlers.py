"""A crowd of silent connections to our own server, at its real limits: `python -m bench.server.idlers`."""

import resource
import select
import socket
import time
from contextlib import ExitStack

from bench.usage import command_line
from device.storage.store import Store
from tests.support.server_rig import ServerProcess, enrol, fabricate, scratch
from tests.support.serving import send
from workstation.archive.layout import Archive

N_IDLERS = 1500


def main() -> None:
    command_line(__doc__).parse_args()
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    for use_tls in (False, True):
        with scratch() as folder, ExitStack() as stack:
            store, archive = Store(folder / "box"), Archive.open_or_create(folder / "archive")
            fabricate(store, 2)
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (1024, most)
            )  # the usual one, which the server inherits
            server = stack.enter_context(ServerProcess(archive, use_tls=use_tls))
            resource.setrlimit(resource.RLIMIT_NOFILE, (2 * N_IDLERS, most))
            lines = select.poll()
            for _ in range(N_IDLERS):
                lines.register(stack.enter_context(socket.create_connection(server.address)), select.POLLIN)
            began_mono_s = time.monotonic()
            delivered = send(store, enrol(archive, "ward", server.url)).delivered
            held = N_IDLERS - len(lines.poll(0))
            while len(lines.poll(0)) < N_IDLERS and time.monotonic() < began_mono_s + 60:
                time.sleep(0.2)
            print(
                f"TLS {use_tls}: {delivered} of 1 delivered past {N_IDLERS} idlers, {held} of them held; "
                f"{N_IDLERS - len(lines.poll(0))} left after {time.monotonic() - began_mono_s:.0f} s"
            )


if __name__ == "__main__":
    main()
