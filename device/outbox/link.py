"""Requests to the workstation, with time-outs and back-off. Nothing but its own receipt counts as one."""

import hashlib
import random
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import httpx
import msgspec

from device.outbox import wire
from device.outbox.enrolment import Enrolment, check_url
from wavefive_base.errors import OperationError

T = TypeVar("T")

# Asking again would get the same answer: these end the pass, and those set one file aside.
ENDS_PASS = {"unauthorised", "wrong_box", "disk_full"}
ENDS_FILE = {"too_new", "not_yours", "bad_name", "too_large", "encoded", "malformed", "conflict", "no_header"}


class LinkDown(OperationError):
    """Nothing can be sent for now."""


class NotStored(OperationError):
    """One request failed. Others may yet succeed."""


class Rejected(NotStored):
    """The workstation will never take this file."""


@dataclass(frozen=True)
class RetryPolicy:
    attempts: int = 5
    first_wait_s: float = 1.0
    longest_wait_s: float = 30.0
    connect_s: float = 10.0
    silence_s: float = 60.0

    def wait_s(self, n_failed: int) -> float:
        """Anywhere up to a limit that doubles, so that boxes which lost the link together return apart."""
        return random.uniform(0, min(self.longest_wait_s, self.first_wait_s * 2 ** (n_failed - 1)))


class WorkstationLink:
    def __init__(self, enrolment: Enrolment, box_id: str, retries: RetryPolicy | None = None) -> None:
        self.url, self.retries = check_url(enrolment.url), retries or RetryPolicy()
        self._box_id = box_id
        is_tls = self.url.startswith("https:")
        self._client = httpx.Client(
            base_url=self.url,
            headers={
                "Authorization": f"Bearer {enrolment.token}",
                "Accept-Encoding": "identity",
                wire.BOX_HEADER: box_id,
            },
            verify=enrolment.tls_context() if is_tls else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
            timeout=httpx.Timeout(self.retries.silence_s, connect=self.retries.connect_s),
            follow_redirects=False,
            trust_env=False,  # a proxy from the environment would be handed the token
        )

    def close(self) -> None:
        self._client.close()

    def hello(self, hello: wire.Hello) -> wire.Welcome:
        def attempt() -> wire.Welcome:
            welcome = self._ask("POST", wire.HELLO_ROUTE, msgspec.json.encode(hello), {}, wire.Welcome)
            if welcome.box_id != self._box_id:
                raise NotStored("the answer was meant for another box")
            return welcome

        try:
            return self._persist(attempt, self.retries.attempts)
        except NotStored as error:
            raise LinkDown(f"cannot reach the workstation at {self.url}: {error}") from error

    def compare(self, comparison: wire.Comparison) -> wire.Differences:
        body = msgspec.json.encode(comparison)
        return self._persist(
            lambda: self._ask("POST", wire.COMPARE_ROUTE, body, {}, wire.Differences), self.retries.attempts
        )

    def protocol(self, digest: str) -> bytes | None:
        """One try, since the next greeting brings another."""
        with suppress(NotStored):
            return self._ask("GET", wire.PROTOCOLS_ROUTE + digest, b"", {}, wire.ProtocolFile).content
        return None

    def put(self, recording_id: str, name: str, content: bytes, *, once: bool = False) -> wire.Receipt:
        """Returns only with a receipt for these very bytes."""
        sha256 = hashlib.sha256(content).hexdigest()
        route = f"{wire.FILES_ROUTE}{recording_id}/{name}"

        def attempt() -> wire.Receipt:
            got = self._ask("PUT", route, content, {wire.SHA256_HEADER: sha256}, wire.Receipt)
            if (got.recording, got.file, got.sha256, got.size) != (recording_id, name, sha256, len(content)):
                raise NotStored("the receipt is for other bytes")
            return got

        return self._persist(attempt, 1 if once else self.retries.attempts)

    def _persist(self, attempt: Callable[[], T], attempts: int) -> T:
        for n_failed in range(1, attempts):
            try:
                return attempt()
            except Rejected:
                raise
            except NotStored:
                time.sleep(self.retries.wait_s(n_failed))
        return attempt()

    def _ask(self, method: str, route: str, content: bytes, headers: dict[str, str], kind: type[T]) -> T:
        try:
            with self._client.stream(method, route, content=content, headers=headers) as response:
                status, body = response.status_code, self._read(response)
        except httpx.HTTPError as error:
            if _is_wrong_certificate(error):
                raise LinkDown(
                    f"{self.url} did not show the pinned certificate, so nothing was sent to it. "
                    "If the workstation has a new one, enrol this box again"
                ) from error
            is_timeout = isinstance(error, httpx.TimeoutException)
            raise NotStored("timed out" if is_timeout else str(error)[:200] or "connection cut") from error
        with suppress(msgspec.DecodeError, ValueError, RecursionError):
            if status in (200, 201):
                return msgspec.json.decode(body, type=kind)
        raise _failure(status, body)

    def _read(self, response: httpx.Response) -> bytes:
        body, deadline_mono_s = bytearray(), time.monotonic() + self.retries.silence_s
        for chunk in response.iter_raw():
            body += chunk
            if len(body) > wire.MAX_REPLY_BYTES or time.monotonic() > deadline_mono_s:
                raise NotStored("the answer never ended")
        return bytes(body)


def _failure(status: int, body: bytes) -> OperationError:
    try:
        refusal = msgspec.json.decode(body, type=wire.Refusal)
    except (msgspec.DecodeError, ValueError, RecursionError):
        hint = ", as a network's sign-in page would" if status < 400 else ""
        return NotStored(f"something other than the workstation answered HTTP {status}{hint}")
    message = "".join(filter(str.isprintable, refusal.message[:300]))
    if refusal.error in ENDS_PASS:
        return LinkDown(f"the workstation refused: {message}")
    return Rejected(message) if refusal.error in ENDS_FILE else NotStored(message)


def _is_wrong_certificate(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None
