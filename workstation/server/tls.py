"""The workstation's own certificate, which each box pins, and the address that boxes are told."""

import ipaddress
import socket
from datetime import UTC, datetime
from pathlib import Path

import msgspec
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from device.common.errors import storing
from device.common.locks import locked
from device.outbox.enrolment import is_loopback
from wavefive_base.errors import InputError
from workstation.archive.layout import Archive, read_if_intact, secret_file, write_record


class _Served(msgspec.Struct, frozen=True):
    format: int
    url: str


def needs_tls(host: str) -> bool:
    return not is_loopback(host)


def url_of(host: str, port: int, tls: bool) -> str:
    """How others reach a server that listens on `host`."""
    name = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    return f"{'https' if tls else 'http'}://{name}:{port}"


def remember_url(archive: Archive, url: str) -> None:
    if last_url(archive) != url:
        write_record(archive.access / "address.json", _Served(1, url))


def last_url(archive: Archive) -> str | None:
    served = read_if_intact(archive.access / "address.json", _Served)
    return served.url if served else None


def key_file(archive: Archive) -> Path:
    """The private key and the certificate, in one file so that they cannot part. Made on first use."""
    path = archive.access / "tls.pem"
    with storing(archive.access), locked(archive.access):
        if not path.exists():
            with secret_file(path) as file:
                file.write(_make(archive.id))
    return path


def certificate(archive: Archive) -> x509.Certificate:
    path = key_file(archive)
    try:
        serialization.load_pem_private_key(path.read_bytes(), None)
        return x509.load_pem_x509_certificate(path.read_bytes())
    except (ValueError, TypeError):
        raise InputError(f"{path} is damaged: restore it, or delete it and enrol every box again") from None


def certificate_pem(archive: Archive) -> str:
    return certificate(archive).public_bytes(serialization.Encoding.PEM).decode()


def fingerprint(archive: Archive) -> str:
    return certificate(archive).fingerprint(hashes.SHA256()).hex(":").upper()


def _make(archive_id: str) -> bytes:
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"wavefive workstation {archive_id}")])
    hosts = dict.fromkeys(["localhost", socket.gethostname()])
    known_as: list[x509.GeneralName] = [x509.DNSName(host) for host in hosts if host and host.isascii()]
    known_as += [x509.IPAddress(ipaddress.ip_address(address)) for address in ("127.0.0.1", "::1")]
    made = (
        x509.CertificateBuilder()
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        # Valid at any date: a Pi that has been off does not know what day it is.
        .not_valid_before(datetime(1970, 1, 1, tzinfo=UTC))
        .not_valid_after(datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC))
        .add_extension(x509.SubjectAlternativeName(known_as), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return secret + made.public_bytes(pem)
