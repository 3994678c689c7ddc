"""Tests share code through tests/support. Benchmarks may import it, and no test imports a benchmark."""

import ast

from tests.support.environment import ROOT

SHARED = ("tests.support.", "tests.golden.replays.")


def imported(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module or ''}.{alias.name}" for alias in node.names)


def forbidden(source):
    return [
        name
        for name in imported(source)
        if name.partition(".")[0] in ("bench", "tests", "") and not name.startswith(SHARED)
    ]


def test_no_test_imports_a_benchmark_or_another_test():
    found = {str(path): forbidden(path.read_bytes()) for path in (ROOT / "tests").rglob("*.py")}
    assert {path: names for path, names in found.items() if names} == {}


def test_each_kind_of_wrong_import_is_noticed():
    for line in ("import bench.kills", "from tests.conftest import box", "from . import test_api"):
        assert forbidden(f"def test():\n    {line}")
    assert not forbidden("from tests.support import made")
