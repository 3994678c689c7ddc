"""What every way of reaching a hospital has in common: its address, its TLS and how a delivery can fail."""

import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol
from urllib.parse import SplitResult, urlsplit

from device.outbox.enrolment import is_loopback
from wavefive_base.errors import InputError, OperationError
from workstation.export.coded import CodedScreening

MAX_ANSWER_BYTES = 1 << 20


class Undelivered(OperationError):
    def __init__(self, what: str, detail: str = "") -> None:
        super().__init__(f"{what}: {detail[:300]}" if detail else what)
        self.what = what
        """Fit to keep. The detail may be the receiver's own words, and name the baby."""


class Refused(Undelivered):
    """The receiver did not take this message. It may take others."""


class Unanswered(Undelivered):
    """The receiver may or may not have the message."""


class Unreachable(Undelivered):
    """The receiver did not take this message, and would take no other."""


class Link(Protocol):
    def deliver(self, message: CodedScreening, control_id: str) -> None:
        """Returns once the receiver has accepted the message, or raises Undelivered."""


@dataclass(frozen=True)
class Destination:
    url: str
    timeout_s: float = 30.0
    ca: Path | None = None
    certificate: Path | None = None
    key: Path | None = None
    token_file: Path | None = None
    unencrypted: bool = False

    def __post_init__(self) -> None:
        try:
            address = self.address
            has_port = bool(address.port) or (self.is_fhir and address.port is None)
            (address.hostname or "").encode("idna")
        except ValueError:
            address, has_port = urlsplit(""), False
        if address.username is not None or address.query or address.fragment:
            raise InputError("the address must hold no password or query; give a token with --token-file")
        is_plain = self.url.isprintable() and " " not in self.url
        if not (
            address.scheme in ("mllp", "mllps", "http", "https")
            and address.hostname
            and has_port
            and is_plain
        ):
            raise InputError("give the address as mllps://HOST:PORT for HL7, or https://HOST/BASE for FHIR")
        if not (self.has_tls or self.unencrypted or is_loopback(address.hostname)):
            raise InputError(
                f"{address.scheme}:// would send patients' results in the clear: use {address.scheme}s://, "
                "or give --unencrypted if the network is protected in another way"
            )
        if not self.has_tls and (self.ca or self.certificate):
            raise InputError(f"--ca and --cert need an address with TLS: {address.scheme}s://")
        if self.key and not self.certificate:
            raise InputError("--key goes with --cert")
        if self.token_file and not self.is_fhir:
            raise InputError("--token-file applies only to FHIR")

    @property
    def address(self) -> SplitResult:
        return urlsplit(self.url)

    @property
    def name(self) -> str:
        """The same for every spelling of the address."""
        address = self.address
        return f"{address.scheme}://{address.netloc.lower()}{address.path.rstrip('/')}"

    @property
    def is_fhir(self) -> bool:
        return self.address.scheme in ("http", "https")

    @property
    def has_tls(self) -> bool:
        return self.address.scheme in ("mllps", "https")

    def tls(self) -> ssl.SSLContext | None:
        if not self.has_tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca)
        except OSError as error:
            raise InputError(f"{self.ca}: cannot be read as PEM certificates: {error.strerror}") from None
        try:
            if self.certificate:
                context.load_cert_chain(self.certificate, self.key, password="")
        except OSError as error:
            raise InputError(
                f"{self.certificate}: needs a PEM certificate and its key, with no password: {error.strerror}"
            ) from None
        return context
