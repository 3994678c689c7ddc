import re

import pytest

from device.common import version
from device.outbox import wire
from tests.support.environment import ROOT

RELEASES = {
    "0.1.0": {"CHAIN": 1},
    "0.2.0": {"CHAIN": 2, "device/recording/format.py FORMAT": 2},
}
"""Each release's chain, and its format numbers that are not 1. Add a line for a new version; change none."""

NUMBER = re.compile(r"^\s*(CHAIN|\w*FORMAT|format)(?:: \S+)? = (\d+)$", re.MULTILINE)


def numbers_in_the_source():
    found = {"upload protocol": int(re.search(r"/v(\d+)/", wire.FILES_ROUTE)[1])}
    for path in (*ROOT.glob("device/**/*.py"), *ROOT.glob("workstation/**/*.py")):
        for name, number in NUMBER.findall(path.read_text()):
            key = name if name == "CHAIN" else f"{path.relative_to(ROOT)} {name}"
            found[key] = max(int(number), found.get(key, 0))
    assert {"device/recording/format.py FORMAT", "workstation/archive/layout.py FORMAT"} <= found.keys()
    return {name: number for name, number in found.items() if name == "CHAIN" or number != 1}


def test_a_new_chain_or_format_comes_with_a_new_version():
    assert list(RELEASES)[-1] == version.VERSION
    assert not any(map(version.is_newer, RELEASES))
    assert numbers_in_the_source() == RELEASES[version.VERSION], "raise VERSION, and add it to RELEASES"


@pytest.mark.parametrize(
    ("other", "is_newer"),
    [("0.10.0", True), ("1.0", True), ("0.9.1rc1", True), ("0.9", False), ("0.8.7", False), ("dev", False)],
)
def test_versions_compare_by_number(monkeypatch, other, is_newer):
    monkeypatch.setattr(version, "VERSION", "0.9.0")
    assert version.is_newer(other) is is_newer
