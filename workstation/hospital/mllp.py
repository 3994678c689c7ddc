"""HL7 over MLLP. Each message has a connection of its own, so no late answer is taken for the next one's."""

import re
import socket
import time
from collections.abc import Iterator
from datetime import UTC, datetime

from workstation.export import hl7
from workstation.export.coded import CodedScreening
from workstation.export.site import SendingSite
from workstation.hospital.link import MAX_ANSWER_BYTES, Destination, Refused, Unanswered, Unreachable

START, END = b"\x0b", b"\x1c"


class MllpLink:
    def __init__(self, destination: Destination, site: SendingSite) -> None:
        self._destination, self._site, self._tls = destination, site, destination.tls()

    def deliver(self, message: CodedScreening, control_id: str) -> None:
        content = hl7.message(message, self._site, datetime.now(UTC), control_id)
        what = "no acknowledgement"
        with self._connect() as connection:
            try:
                connection.sendall(START + content + END + b"\r")
                for frame in _frames(connection, time.monotonic() + self._destination.timeout_s):
                    if acknowledges(frame, control_id):
                        return
                    what = "the answer does not acknowledge this message"
            except OSError as error:
                raise Unanswered(what, str(error)) from error
        raise Unanswered(what, "the receiver closed the connection")

    def _connect(self) -> socket.socket:
        address = self._destination.address
        try:
            plain = socket.create_connection(
                (address.hostname, address.port or 0), self._destination.timeout_s
            )
            return self._tls.wrap_socket(plain, server_hostname=address.hostname) if self._tls else plain
        except OSError as error:
            raise Unreachable("cannot connect", str(error)) from error


def acknowledges(frame: bytes, control_id: str) -> bool:
    """False if it is no answer to that message. Raises Refused if it is a negative one."""
    text = frame.decode(errors="replace").lstrip("\ufeff\r\n")
    if not text.startswith("MSH") or len(text) < 4:
        return False
    segments = [line.split(text[3]) for line in re.split(r"[\r\n]+", text)]
    answer = next((fields for fields in segments if fields[0] == "MSA"), ["MSA"])
    code, answered, words = (field.strip() for field in [*answer, "", "", ""][1:4])
    # A receiver that could not parse the message cannot name it.
    if code in ("AE", "AR", "CE", "CR") and answered in (control_id, ""):
        errors = [field for fields in segments if fields[0] == "ERR" for field in fields[1:]]
        raise Refused(f"refused ({code})", " ".join(filter(None, [words, *errors])))
    return code in ("AA", "CA") and answered == control_id


def _frames(connection: socket.socket, deadline_s: float) -> Iterator[bytes]:
    rest, received = b"", 0
    while received <= MAX_ANSWER_BYTES:
        if (left_s := deadline_s - time.monotonic()) <= 0:
            raise TimeoutError("timed out")
        connection.settimeout(left_s)
        if not (chunk := connection.recv(1 << 16)):
            return
        received += len(chunk)
        *frames, rest = (rest + chunk).split(END)
        yield from (frame.rpartition(START)[2] for frame in frames)
    raise OSError(f"the answer is longer than {MAX_ANSWER_BYTES} bytes")
