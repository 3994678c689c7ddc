"""HL7 v2.6 ORU^R01: one message for a screening, with an OBR for the panel and one for each ear."""

import hashlib
import re
from datetime import datetime

from workstation.export.coded import COMMENT, METHOD, PANEL, SIMULATED_NOTICE, Code, CodedScreening, Status
from workstation.export.site import SendingSite

_ESCAPES = str.maketrans({"\\": "\\E\\", "|": "\\F\\", "^": "\\S\\", "&": "\\T\\", "~": "\\R\\"})
_PLAIN = {escaped: chr(plain) for plain, escaped in _ESCAPES.items()}
_STATUSES = {Status.FINAL: ("F", "F"), Status.CORRECTED: ("C", "C"), Status.WITHDRAWN: ("C", "W")}
"""OBR-25 and OBX-11. W is "post the original as wrong"."""


def escape(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text).translate(_ESCAPES)


def message(coded: CodedScreening, site: SendingSite, now: datetime, control_id: str = "") -> bytes:
    if coded.started is None:
        raise ValueError("a report must have a date")
    simulated, started = coded.simulated, _time(coded.started)
    report_status, result_status = _STATUSES[coded.status]
    segments = [_message_header(coded, site, now, control_id or _control_id(coded)), _patient(coded, site)]
    if simulated:
        segments.append(_segment("NTE", {1: 1, 3: SIMULATED_NOTICE}))

    def request(number: int, panel: Code, suffix: str) -> str:
        order = f"{coded.id}{suffix}^WAVEFIVE"
        return _segment("OBR", {1: number, 3: order, 4: _coded(panel), 7: started, 25: report_status})

    def observation(
        number: int, question: Code, answer: Code | float | str | None, part: int | str = ""
    ) -> str:
        fields: dict[int, object] = {1: number, 3: _coded(question), 4: part, 11: result_status, 14: started}
        if answer is None:
            fields |= {2: "ST", 5: '""'}  # HL7's null, which clears the receiver's value
        elif isinstance(answer, Code):
            fields |= {2: "CWE", 5: _coded(answer)}
        elif isinstance(answer, str):
            fields |= {2: "TX", 5: escape(answer)}
        else:
            fields |= {2: "NM", 5: f"{answer:.1f}", 6: "s^second^UCUM"}
        return _segment("OBX", fields | {18: f"{escape(coded.box_id)}^WAVEFIVE"})

    segments += [request(1, PANEL, ""), observation(1, METHOD, coded.method)]
    segments += [observation(n + 1, COMMENT, text, n) for n, text in enumerate(coded.comments, 1)]
    for number, ear in enumerate(coded.ears, 2):
        segments.append(request(number, ear.panel, f"-{ear.ear}"))
        segments.append(_segment("NTE", {1: 1, 3: ("SIMULATED: " if simulated else "") + escape(ear.remark)}))
        segments += [observation(n, *one) for n, one in enumerate(ear.observations, 1)]
    return "".join(f"{segment}\r" for segment in segments).encode()


def patient_in(content: bytes) -> str | None:
    """The identifier in the last of our own messages in a file. None if they are not ours."""
    found = re.findall(r"\rPID\|1\|\|([^|^]+)", content.decode(errors="replace"))
    if not (found and content.startswith(b"MSH|^~\\&|WAVEFIVE|")):
        return None
    return re.sub(r"\\[EFSTR]\\", lambda match: _PLAIN[match[0]], found[-1])


def _control_id(coded: CodedScreening) -> str:
    """The same on every export, so that a receiver can tell a repeat."""
    version = "" if coded.status == Status.FINAL else coded.digest
    return hashlib.sha256(f"{coded.id}{version}".encode()).hexdigest()[:20]


def _message_header(coded: CodedScreening, site: SendingSite, now: datetime, control_id: str) -> str:
    fields: dict[int, object] = {
        2: "^~\\&",
        3: "WAVEFIVE",
        4: escape(site.sending_facility),
        5: escape(site.receiving_application),
        6: escape(site.receiving_facility),
        7: _time(now),
        9: "ORU^R01^ORU_R01",
        10: control_id,
        11: "T" if coded.simulated else "P",  # training or production
        12: "2.6",
        18: "UNICODE UTF-8",
    }
    # MSH-1 is the separator itself, so its other fields stand one place earlier than their numbers.
    return _segment("MSH", {number - 1: value for number, value in fields.items()})


def _patient(coded: CodedScreening, site: SendingSite) -> str:
    """A simulation's identifier has an authority of its own, so that it can match no real patient."""
    if coded.simulated:
        authority, name = "WAVEFIVE-SIMULATED", "SIMULATED^NOT A PATIENT"
    else:
        authority = escape(site.identifier_authority) if coded.identifier else "WAVEFIVE-RECORDING"
        name = "^^^^^^U"  # a name of unspecified type, with no parts
    identifier = f"{escape(coded.identifier or coded.id)}^^^{authority}".rstrip("^")
    return _segment("PID", {1: 1, 3: identifier, 5: name})


def _segment(name: str, fields: dict[int, object]) -> str:
    return "|".join([name, *(str(fields.get(number, "")) for number in range(1, max(fields) + 1))])


def _coded(code: Code) -> str:
    if not code.loinc:
        return f"^{code.text}"
    return f"{code.loinc}^{code.text}^LN" + (f"^{code.snomed}^^SCT" if code.snomed else "")


def _time(moment: datetime) -> str:
    return f"{moment:%Y%m%d%H%M%S%z}"
