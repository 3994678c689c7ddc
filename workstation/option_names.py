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
    """The option's name, with any `value`: `layout='rows'` or `--layout rows`. `...` stands for any value."""
    if not IN_COMMAND.get():
        return keyword if value is None else f"{keyword}={'...' if value is ... else repr(value)}"
    if value is None or value is ... or value is True:
        return flag(keyword)
    return f"{flag(keyword)} {','.join(map(str, value)) if isinstance(value, tuple) else value}"
