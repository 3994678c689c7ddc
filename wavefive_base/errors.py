"""The root of all our errors, exported as `wavefive.Error`."""


class Error(Exception):
    """Something that wavefive cannot do. The message names the cause, and what to do about it."""


class InputError(Error, ValueError):
    """The input, a setting or the usage is wrong: exit status 2."""


class OperationError(Error):
    """The request was right, but could not be carried out: exit status 1."""
