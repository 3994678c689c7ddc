"""FHIR by a transaction POST. A redirect is never followed, and no proxy is used."""

import re
import time
from pathlib import Path

import httpx
import msgspec

from wavefive_base.errors import InputError
from workstation.export import fhir
from workstation.export.coded import CodedScreening
from workstation.export.site import SendingSite
from workstation.hospital.link import MAX_ANSWER_BYTES, Destination, Refused, Unanswered, Unreachable

_MEDIA_TYPE = "application/fhir+json"
_PATIENT = re.compile(r"(?:^|/)(Patient/[A-Za-z0-9.-]{1,64})(?:/_history/[^/]+)?$")
_ABOUT_THE_MESSAGE = (400, 409, 410, 412, 413, 422)


class _Response(msgspec.Struct):
    status: str = ""
    location: str = ""


class _Entry(msgspec.Struct):
    response: _Response = msgspec.field(default_factory=_Response)


class _Issue(msgspec.Struct):
    diagnostics: str = ""
    details: dict[str, object] = {}


class _Answer(msgspec.Struct):
    """A Bundle or an OperationOutcome."""

    type: str = ""
    entry: list[_Entry] = []
    issue: list[_Issue] = []


class FhirLink:
    def __init__(self, destination: Destination, site: SendingSite) -> None:
        self._destination, self._site, self._tls = destination, site, destination.tls()
        self._headers = {"Content-Type": _MEDIA_TYPE, "Accept": _MEDIA_TYPE, "Prefer": "return=minimal"}
        if destination.token_file:
            self._headers["Authorization"] = f"Bearer {_read_token(destination.token_file)}"

    def deliver(self, message: CodedScreening, control_id: str) -> None:
        patient = None
        if self._site.identifier_system:
            answer = self._transact(fhir.finding_the_patient(message, self._site), f"{control_id}-patient")
            if not (found := _PATIENT.search(answer.entry[0].response.location)):
                raise Refused("the server does not say which Patient has the identifier")
            patient = found[1]
        self._transact(fhir.transaction(message, self._site, patient), control_id)

    def _transact(self, bundle: fhir.Json, control_id: str) -> _Answer:
        try:
            status, answer = self._post(msgspec.json.encode(bundle), control_id)
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.InvalidURL) as error:
            raise Unreachable("cannot connect", str(error)) from error
        except httpx.HTTPError as error:
            raise Unanswered("no answer", str(error)) from error
        words = "; ".join(one.diagnostics or str(one.details.get("text", "")) for one in answer.issue)
        if status in _ABOUT_THE_MESSAGE:
            raise Refused(f"refused (HTTP {status})", words)
        if 300 <= status < 500:
            raise Unreachable(f"the server answers HTTP {status}", words)
        if status >= 500:
            raise Unanswered(f"the server answers HTTP {status}", words)
        done = [one.response.status.startswith("2") for one in answer.entry]
        if answer.type != "transaction-response" or done != [True] * len(bundle["entry"]):
            raise Unanswered("the answer does not confirm the whole transaction", words)
        return answer

    def _post(self, content: bytes, control_id: str) -> tuple[int, _Answer]:
        timeout_s, body = self._destination.timeout_s, b""
        deadline_s = time.monotonic() + timeout_s
        with httpx.stream(
            "POST",
            self._destination.url,
            content=content,
            headers=self._headers | {"X-Request-Id": control_id},
            verify=self._tls or False,  # a plain address has nothing to verify
            timeout=timeout_s,
            trust_env=False,
        ) as response:
            for chunk in response.iter_bytes():
                body += chunk
                if len(body) > MAX_ANSWER_BYTES or time.monotonic() > deadline_s:
                    raise Unanswered("the answer is too long or too slow")
        try:
            return response.status_code, msgspec.json.decode(body, type=_Answer)
        except (msgspec.DecodeError, UnicodeDecodeError):
            return response.status_code, _Answer()


def _read_token(path: Path) -> str:
    try:
        token = path.read_text("utf-8-sig", errors="replace").strip().removeprefix("Bearer ")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not re.fullmatch(r"[!-~]{1,16000}", token):
        raise InputError(f"{path} must hold the token alone, on one line, as plain text")
    return token
