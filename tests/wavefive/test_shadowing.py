"""A user's own dsp.py, hal.py, device.py or workstation.py is never run in place of ours."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
THEIRS = "print('theirs ran')\n"


def python(code, folder, *arguments):
    """`folder` comes first on the path, as a script's own folder does."""
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


@pytest.mark.parametrize("name", ["dsp", "hal", "device", "workstation"])
@pytest.mark.parametrize("form", ["{}.py", "{}/__init__.py"])
def test_import_names_the_file_and_does_not_run_it(tmp_path, name, form):
    path = tmp_path / form.format(name)
    path.parent.mkdir(exist_ok=True)
    path.write_text(THEIRS)
    done = python("import wavefive", tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert f"ImportError: {tmp_path / name}" in done.stderr
    assert "rename it" in done.stderr


def test_one_that_is_imported_already_is_named_even_off_the_path(tmp_path):
    (tmp_path / "dsp.py").write_text(THEIRS)
    done = python("import sys, dsp; del sys.path[0]; import wavefive", tmp_path)
    assert done.stdout == "theirs ran\n"
    assert f"ImportError: {tmp_path / 'dsp.py'} hides" in done.stderr


def test_a_folder_of_data_hides_nothing(tmp_path):
    (tmp_path / "device").mkdir()
    done = python("from wavefive_base.launch import refuse_shadowing; refuse_shadowing()", tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("command", ["wavefive", "wavefive-lab"])
def test_the_commands_name_it_in_one_line(tmp_path, command):
    scripts = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
    module, function = scripts[command].split(":")
    code = f"from {module} import {function}; {function}()"
    assert python(code, tmp_path, "--version").returncode == 0
    (tmp_path / "device.py").write_text(THEIRS)
    done = python(code, tmp_path, "--version")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
    assert done.stderr.startswith(f"{command}: {tmp_path / 'device.py'} hides")
