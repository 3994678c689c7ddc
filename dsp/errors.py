"""What the signal processing raises."""


class SignalError(ValueError):
    """The data or a parameter cannot be honoured. The message names the cause, in the user's terms."""
