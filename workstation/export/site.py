"""What a receiving system needs to know about the sender: the file given as --site."""

import re

from device.recording.protocol import Section


class SendingSite(Section, frozen=True):
    sending_facility: str = ""
    receiving_application: str = ""
    receiving_facility: str = ""
    identifier_authority: str = ""
    """Who issues the babies' identifiers, as HL7 names them."""
    identifier_system: str = ""
    """The same, as a URI for FHIR."""
    mains_hz: int | None = None
    method_code: str = "LA10387-1"
    right_duration_code: str = "73743-7"
    """These two LOINC codes are not confirmed against LOINC itself. An empty one is left out."""

    def __post_init__(self) -> None:
        for key in (
            "sending_facility",
            "receiving_application",
            "receiving_facility",
            "identifier_authority",
        ):
            if len(getattr(self, key)) > 20 or not getattr(self, key).isprintable():
                raise ValueError(f"{key} must be at most 20 printable characters")
        if not re.fullmatch(r"([a-z][a-z0-9+.-]*:[!-~]+)?", self.identifier_system, re.I):
            raise ValueError("identifier_system must be a URI, such as urn:oid:1.2.3")
        if self.mains_hz not in (None, 50, 60):
            raise ValueError("mains_hz must be 50 or 60")
        for key in ("method_code", "right_duration_code"):
            if not re.fullmatch(r"((LA)?[0-9]{1,7}-[0-9])?", getattr(self, key)):
                raise ValueError(f"{key} must be a LOINC code, or empty")
