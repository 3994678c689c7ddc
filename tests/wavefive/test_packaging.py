"""What can be checked of an installation without a package index. `python -m bench.install` does the rest."""

import subprocess
import sys
import tomllib
from pathlib import Path, PurePath

from device.storage.store import Store
from tests.support.recordings import record
from tests.support.sample_files import make_sweeps, write_every_format

ROOT = Path(__file__).parents[2]
PACKAGES = ("wavefive", "wavefive_base", "hal", "dsp", "device", "workstation")

WITHOUT_EXTRAS = """
import sys
extras = "mne edfio h5py matplotlib fastapi starlette uvicorn jinja2 httpx cryptography sounddevice gpiozero"
sys.modules.update(dict.fromkeys(extras.split()))
from workstation.cli import main
main()
"""


def test_every_file_of_the_packages_would_be_in_the_wheel():
    patterns = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-data"]["*"]
    files = [path for name in PACKAGES for path in (ROOT / name).rglob("*") if path.is_file()]
    left_out = []
    for path in files:
        package = next(folder for folder in path.parents if (folder / "__init__.py").exists())
        inside = path.relative_to(package)
        wanted = any(
            inside.match(one) and len(inside.parts) == len(PurePath(one).parts) for one in ["*.py", *patterns]
        )
        if not (wanted or "__pycache__" in path.parts):
            left_out.append(str(path.relative_to(ROOT)))
    assert left_out == []


def test_without_the_lab_extra_the_message_says_what_to_install(tmp_path):
    def lab(*arguments):
        command = [sys.executable, "-c", WITHOUT_EXTRAS, *map(str, arguments)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    write_every_format(tmp_path, make_sweeps(20))
    for name in ("plus.bdf", "v73.mat"):
        done = lab("analyze", name)
        assert (done.returncode, "wavefive[lab]" in done.stderr, "Traceback" in done.stderr) == (
            1,
            True,
            False,
        )
    assert lab("export", record(Store(tmp_path / "data")), "-o", "a.bdf").returncode == 0


def test_the_package_and_a_screening_need_no_extra(tmp_path):
    code = WITHOUT_EXTRAS.partition("from workstation")[0] + (
        "import wavefive\n"
        "with wavefive.Screening(rate_hz=8000, data='data') as screening:\n"
        "    screening.sound(4800)\n"
        "    screening.feed([0.0] * 800, [0.0] * 800)\n"
        "print(screening.result()['ears']['left']['outcome'])"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "INCOMPLETE\n", done.stderr
