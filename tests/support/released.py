"""Release 0.1.0 itself, out of the repository's history."""

import io
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support.environment import ROOT

COMMIT = "644b440"


def unpack(folder: Path) -> Path:
    """It skips in CI too, since a shallow checkout has no history."""
    command = ["git", "-C", ROOT, "archive", "--format=zip", "-0", COMMIT]
    done = subprocess.run(command, capture_output=True, check=False) if shutil.which("git") else None
    if done is None or done.returncode:
        pytest.skip(f"needs git, and a copy of the source that has commit {COMMIT}")
    with zipfile.ZipFile(io.BytesIO(done.stdout)) as release:
        release.extractall(folder)
    # It takes its version from the installed package, which would be this one.
    (folder / "wavefive-0.1.0.dist-info").mkdir()
    (folder / "wavefive-0.1.0.dist-info" / "METADATA").write_text("Name: wavefive\nVersion: 0.1.0\n")
    return folder


def start(release: Path, module: str, *arguments: object) -> subprocess.Popen:
    """Its own folder comes first on the path, so no module of this release is imported."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.Popen(command, cwd=release, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
