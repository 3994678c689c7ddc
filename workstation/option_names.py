"""Name an option in a message as its reader typed it: `rate_hz` in Python, `--rate` in a command.

The name is chosen as the message is made. Rewriting finished messages would also alter the file names and
channel names that they quote.
"""

import re
from contextvars import ContextVar

IN_COMMAND = ContextVar("IN_COMMAND", default=False)


def flag(keyword: str) -> str:
    """A flag is its keyword without the unit."""
    return "--" + re.sub("_(hz|ms|db)$", "", keyword).replace("_", "-")


def option(keyword: str, value: object = None) -> str:
    """The option's name, with `value` if one is given: `layout='rows'` or `--layout rows`."""
    if value is None:
        return flag(keyword) if IN_COMMAND.get() else keyword
    if not IN_COMMAND.get():
        return f"{keyword}={value!r}"
    return f"{flag(keyword)} {','.join(map(str, value)) if isinstance(value, tuple) else value}"
