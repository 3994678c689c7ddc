"""What the hardware layer raises. Messages say what was seen and what to do."""

from wavefive_base.errors import InputError, OperationError


class SourceError(InputError):
    """The user named a source, or gave it an option, that makes no sense."""


class HardwareError(OperationError):
    """Equipment is missing or misbehaves."""


class LinkLost(HardwareError):
    """The amplifier was unplugged or stopped sending."""


class SoundError(HardwareError):
    """The sound output could not be opened or has stopped."""
