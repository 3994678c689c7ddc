"""The file that tells a box where its workstation is, how to recognise it, and how to be recognised."""

import ipaddress
import re
import ssl
from pathlib import Path
from urllib.parse import urlsplit

import msgspec

from device.common.toml_file import load_toml
from wavefive_base.errors import InputError

FORMAT = 1
DEFAULT_NAME = "enrolment.toml"
TOKEN_PATTERN = re.compile(r"[A-Za-z0-9_-]{32,128}")


class Enrolment(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    format: int = FORMAT
    url: str
    token: str
    certificate: str | None = None
    """PEM. The only certificate that the box accepts."""

    def __post_init__(self) -> None:
        if self.format != FORMAT:
            raise ValueError(f"this is format {self.format}; this wavefive reads {FORMAT}, so upgrade it")
        if not TOKEN_PATTERN.fullmatch(self.token):
            raise ValueError("token is not one that `wavefive-lab enrol` makes")
        if check_url(self.url).startswith("https:"):
            self.tls_context()

    def tls_context(self) -> ssl.SSLContext:
        """Trusts the pinned certificate and nothing else, under whatever name the workstation has today."""
        if not self.certificate:
            raise ValueError("an https address needs the workstation's certificate")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        try:
            context.load_verify_locations(cadata=self.certificate)
        except (ssl.SSLError, TypeError):
            raise ValueError("certificate is not a certificate in PEM form") from None
        return context

    def to_toml(self) -> str:
        text = (
            "# Lets one wavefive box upload. The token is a secret.\n"
            f'format = {self.format}\nurl = "{self.url}"\ntoken = "{self.token}"\n'
        )
        return text + (f'certificate = """\n{self.certificate}"""\n' if self.certificate else "")


def load_enrolment(path: Path) -> Enrolment:
    if not path.exists():
        raise InputError(
            f"this box is not enrolled: run `wavefive-lab enrol NAME` on the workstation, "
            f"and copy the file it makes to {path}"
        )
    return load_toml(path, Enrolment)


def check_url(url: str) -> str:
    """`url` as scheme://host[:port]. Raises InputError if it is more than that, or unsafe."""
    form = r"https?://(?:[a-z0-9_-]{1,63}(?:\.[a-z0-9_-]{1,63})*\.?|\[[0-9a-f:.]+\])(?::[0-9]{1,5})?/?"
    try:
        parts = urlsplit(url)
        sound = re.fullmatch(form, url, re.IGNORECASE | re.ASCII) and parts.port != 0
    except ValueError:
        sound = None
    if not sound:
        raise InputError(f"{url!r} is not an address of the form https://HOST:PORT")
    if parts.scheme == "http" and not is_loopback(parts.hostname or ""):
        raise InputError(f"{url} would send recordings unencrypted: only loopback may go without https")
    return f"{parts.scheme}://{parts.netloc}"


def is_loopback(host: str) -> bool:
    """Judged from the text alone, with no look-up that someone else could answer."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
