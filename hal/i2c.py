"""How a chip on an I²C bus is named in the settings."""

import re

from hal.errors import SourceError


def parse_i2c(text: str, chips: tuple[str, ...], address: int) -> tuple[str, str, int]:
    """`CHIP:DEVICE` or `CHIP:DEVICE@0xADDRESS` as (chip, device, address)."""
    match = re.fullmatch(r"(\w+):([^@]+)(?:@0[xX]([0-7][0-9a-fA-F]))?", text)
    if not match or match[1].lower() not in chips:
        raise SourceError(
            f"{text!r} must be {' or '.join(chips)}, then the bus, as in {chips[0]}:/dev/i2c-1 "
            f"or {chips[0]}:/dev/i2c-1@{address:#x}"
        )
    return match[1].lower(), match[2], int(match[3], 16) if match[3] else address
