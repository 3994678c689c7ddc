import io
from contextlib import redirect_stdout

import pytest

from workstation.readers import limits, matlab, matlab_to_npz


@pytest.fixture
def matlab_in_process(monkeypatch):
    """For undamaged files only. They cannot crash the parser, and a process for each takes 0.3 s."""

    def parse(kind, path, target):
        with redirect_stdout(io.StringIO()) as printed:
            matlab_to_npz.main(kind, str(path), str(target), limits.MAX_VALUES)
        return printed.getvalue()

    monkeypatch.setattr(matlab, "_parse", parse)
