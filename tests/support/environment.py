"""What the tests need of the machine that they run on."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def require(present, remedy):
    """Skip the test where something it needs is missing. In CI fail instead, where a skip goes unseen."""
    __tracebackhide__ = True
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(remedy)
