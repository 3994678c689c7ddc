"""Errors that are the operator's to mend, as opposed to bugs."""


class InputError(ValueError):
    """Bad input or usage: exit status 2."""


class OperationError(Exception):
    """The request was sound but could not be carried out: exit status 1."""
