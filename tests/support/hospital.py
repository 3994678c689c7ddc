"""A hospital on loopback: hl7apy's MLLP server and strict parser, with a chart and faults of our own."""

import threading
from collections import deque
from typing import NamedTuple

from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.mllp import AbstractHandler, MLLPServer
from hl7apy.parser import parse_message

FAULTS = ("refuse", "reject", "lose message", "lose answer", "mismatch", "babble")
_EARS = {"54108-6": "left", "54109-4": "right"}
_OUTCOMES = {"LA10392-1": "PASS", "LA10393-9": "REFER", "LA7304-4": "INCOMPLETE"}


class Received(NamedTuple):
    control_id: str
    identifier: str
    recording: str
    status: str
    """OBX-11: F, C or W."""
    date: str
    outcomes: dict
    text: str


def read_message(text):
    rows = [line.split("|") for line in text.split("\r")]
    msh, pid, obr, obx = (
        next(row for row in rows if row[0] == name) for name in ("MSH", "PID", "OBR", "OBX")
    )
    coded = {row[3].split("^")[0]: row[5].split("^")[0] for row in rows if row[0] == "OBX"}
    outcomes = {ear: _OUTCOMES[coded[code]] for code, ear in _EARS.items() if coded.get(code) in _OUTCOMES}
    return Received(msh[9], pid[3].split("^")[0], obr[3].split("^")[0], obx[11], obr[7], outcomes, text)


class Hospital:
    """It is as wary as a real one: a known control id is not filed again, and only C replaces a report.

    Each message meets the next of `faults`, or else what `fault_for(message)` gives. With `by_order` it files
    by order number alone. `strict` costs about 0.1 s a message.
    """

    def __init__(self, *, strict=False, by_order=False, tls=None):
        self.faults, self.fault_for = deque(), lambda message: None
        self.received, self.reports, self.complaints = [], {}, []
        self._strict, self._by_order, self._filed = strict, by_order, {}
        hospital = self

        class Handler(AbstractHandler):
            def reply(self):
                return hospital._reply(self.incoming_message)

        self._server = MLLPServer("127.0.0.1", 0, {"ORU^R01^ORU_R01": (Handler,)}, timeout=60)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"mllp{'s' if tls else ''}://127.0.0.1:{self._server.server_address[1]}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
        assert not self.complaints

    def chart(self):
        """{(identifier, recording id): {ear: outcome}} of the reports that stand."""
        return {(one.identifier, one.recording): one.outcomes for one in self.reports.values()}

    def _reply(self, text):
        if self._strict:
            try:
                parse_message(text, validation_level=VALIDATION_LEVEL.STRICT).validate()
            except Exception as error:
                self.complaints.append(error)
        self.received.append(message := read_message(text))
        fault = self.faults.popleft() if self.faults else self.fault_for(message)
        if fault not in ("refuse", "reject", "lose message", "babble"):
            self._file(message)
        if fault in ("lose message", "lose answer"):
            raise ConnectionError  # the server then hangs up
        if fault == "babble":
            return "\x0bHello\x1c\r"
        code = {"refuse": "AE", "reject": "AR"}.get(fault, "AA")
        answered = "another" if fault == "mismatch" else message.control_id
        words = "" if code == "AA" else f"|No patient {message.identifier}"
        return f"\x0bMSH|^~\\&|HIS||||20260101||ACK^R01^ACK|1|P|2.6\rMSA|{code}|{answered}{words}\r\x1c\r"

    def _file(self, message):
        content = message.text.partition("\r")[2]
        if message.control_id in self._filed:
            if self._filed[message.control_id] != content:
                self.complaints.append(f"control id {message.control_id} was used for other content")
            return
        self._filed[message.control_id] = content
        key = message.recording if self._by_order else (message.identifier, message.recording)
        if message.status == "W":
            self.reports.pop(key, None)
        elif message.status == "C" or key not in self.reports:
            self.reports[key] = message


def owed_chart(register):
    """What `Hospital.chart` must come to."""
    register.catch_up()
    babies = (register.baby(one.id) for one in register.babies())
    return {
        (baby.identifier, one.row.id): one.outcomes
        for baby in babies
        for one in baby.screenings
        if not one.withheld
    }
