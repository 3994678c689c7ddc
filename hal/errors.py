"""What the hardware layer raises. Messages say what was seen and what to do."""


class SourceError(ValueError):
    """The user named a source, or gave it an option, that makes no sense."""


class HardwareError(Exception):
    """Equipment is missing or misbehaves."""


class LinkLost(HardwareError):
    """The amplifier was unplugged or stopped sending."""


class SoundError(HardwareError):
    """The sound output could not be opened or has stopped."""
