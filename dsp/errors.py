"""What the signal processing raises."""

from wavefive_base.errors import InputError


class SignalError(InputError):
    """The data or a parameter cannot be honoured. The message names the cause, in the user's terms."""
