"""The version of this release. The package's metadata is made from it, so no install can hold a stale one."""

import re

VERSION = "0.2.0"


def is_newer(version: str) -> bool:
    """Whether `version` is that of a later release than this one. Text that is no version is not."""
    return _numbers(version) > _numbers(VERSION)


def _numbers(version: str) -> list[int]:
    match = re.match(r"(\d{1,9})\.(\d{1,9})(?:\.(\d{1,9}))?", version)
    return [int(number) for number in match.groups("0")] if match else []
