"""Release 0.1.0 itself, out of the repository's history."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tests.support.environment import ROOT

COMMIT = "644b440"


def unpack(folder: Path) -> Path:
    done = subprocess.run(["git", "-C", ROOT, "archive", COMMIT], capture_output=True, check=False)
    if done.returncode:
        pytest.skip(f"this copy of the source comes without commit {COMMIT}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as tar:
        tar.extractall(folder, filter="data")
    # It takes its version from the installed package, which would be this one.
    (folder / "wavefive-0.1.0.dist-info").mkdir()
    (folder / "wavefive-0.1.0.dist-info" / "METADATA").write_text("Name: wavefive\nVersion: 0.1.0\n")
    return folder


def start(release: Path, module: str, *arguments: object) -> subprocess.Popen:
    """Its own folder comes first on the path, so no module of this release is imported."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.Popen(command, cwd=release, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
