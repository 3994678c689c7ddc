import ast
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from deploy.live import DISTRIBUTED
from tests.support.environment import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
NAMED = {
    "PIL": "pillow",
    "distributed": "dask",
    "luma": "luma.oled",
    "pywt": "pywavelets",
    "serial": "pyserial",
}


def imported(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


@pytest.mark.parametrize("package", DISTRIBUTED)
def test_every_import_is_declared_in_the_right_extra(package):
    extras = {"hal": ["box"], "device": ["box"], "workstation": ["lab", "cluster"]}.get(package, [])
    wanted = PROJECT["dependencies"] + [
        line for name in extras for line in PROJECT["optional-dependencies"][name]
    ]
    foreign = set(imported(package)) - set(DISTRIBUTED) - sys.stdlib_module_names
    assert {NAMED.get(name, name) for name in foreign} <= {Requirement(line).name for line in wanted}
