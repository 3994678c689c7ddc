"""The same sweeps, whatever they are saved as."""

import json
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.sample_files import RATE_HZ, WAVE_V_MS, make_sweeps, write_every_format
from wavefive_base.errors import InputError
from workstation.readers import ReadOptions, load

SWEEPS = make_sweeps(300)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write_every_format(tmp_path_factory.mktemp("formats"), SWEEPS)


def test_every_format_gives_the_same_sweeps(files):
    for path, needs_rate in files.items():
        sweeps = load(path, ReadOptions(rate_hz=RATE_HZ if needs_rate else None))
        assert (sweeps.rate_hz, sweeps.start_ms, sweeps.counts, sweeps.warnings) == (RATE_HZ, 0, None, ()), (
            path
        )
        assert_allclose(sweeps.uv, SWEEPS, atol=1e-5, err_msg=path.name)


@pytest.mark.usefixtures("matlab_in_process")
def test_every_format_gives_the_same_analysis(files, lab):
    answers = set()
    for path in files:
        done = lab("analyze", path, "--rate", RATE_HZ, "--profile", "adult", "--json")
        assert done.returncode == 0, done.stderr
        said = json.loads(done.stdout)
        answers.add((said["response"], said["sweeps"], round(said["peaks_ms"]["V"], 3)))
    assert list(answers) == [("present", len(SWEEPS), pytest.approx(WAVE_V_MS, abs=0.2))]


@pytest.mark.usefixtures("matlab_in_process")
def test_a_rate_is_never_guessed_or_overruled(files):
    for path, needs_rate in files.items():
        with pytest.raises(
            InputError, match="give rate_hz" if needs_rate else "16000 Hz, but rate_hz is 20000"
        ):
            load(path, ReadOptions(rate_hz=None if needs_rate else 20_000))


@pytest.mark.usefixtures("matlab_in_process")
def test_a_window_means_the_same_in_every_format(files):
    for path in files:
        sweeps = load(path, ReadOptions(rate_hz=RATE_HZ, window_ms=(2, 10)))
        assert sweeps.start_ms == 2
        assert_allclose(sweeps.uv, SWEEPS[:, 32:160], atol=1e-5, err_msg=path.name)


def test_a_file_cut_short_is_named(tmp_path):
    for path in write_every_format(tmp_path, make_sweeps(120)):
        victim = path.with_suffix(".eeg") if path.suffix == ".vhdr" else path
        whole = victim.read_bytes()
        victim.write_bytes(whole[: len(whole) * 3 // 5 - 7])
        try:
            said = " ".join(load(path, ReadOptions(rate_hz=RATE_HZ)).warnings)
        except InputError as error:
            said = str(error)
            assert path.name in said
        assert "cut short" in said, path


def test_damage_gives_an_input_error_and_nothing_worse(tmp_path):
    rng, refused = random.Random(1), 0
    for path in write_every_format(tmp_path, make_sweeps(20)):
        whole = path.read_bytes()
        for _ in range(3 if path.suffix == ".mat" else 6):
            damaged = bytearray(whole)
            for _ in range(3):
                damaged[rng.randrange(min(len(whole), 900))] = rng.choice(b'\0\xff-9e ,\n"x')
            path.write_bytes(damaged)
            try:
                assert np.isfinite(load(path, ReadOptions(rate_hz=RATE_HZ)).uv).all()
            except InputError:
                refused += 1
    assert refused > 50
