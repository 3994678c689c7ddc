"""Bare matrices, files of named arrays, the limits, and the shared flags."""

import json
import os
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import io

from tests.support.sample_files import RATE_HZ, make_sweeps
from wavefive_base.errors import InputError
from workstation.readers import ReadOptions, from_array, limits, load

SWEEPS = make_sweeps()
RATE = ReadOptions(rate_hz=RATE_HZ)


def changed(index, value):
    sweeps = SWEEPS.copy()
    sweeps[index] = value
    return sweeps


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (changed((4, 9), np.nan), "sweep 5, sample 10 is NaN"),
        (changed((0, 0), 1e300), "sweep 1, sample 1 is infinite or too large"),
        (np.ones((40, 240)), "flat"),
        (np.zeros((0, 240)), "no sweeps"),
        (np.float64(3), "no sweeps"),
        (SWEEPS[:4, :8], "8 samples"),
        (SWEEPS.reshape(2, 20, 240), r"shape is \(2, 20, 240\)"),
        (SWEEPS.astype(complex), "not real numbers"),
        (SWEEPS.astype(object), "not real numbers"),
    ],
)
def test_what_cannot_be_analysed(tmp_path, values, message):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "a.npy", RATE)
    with pytest.raises(InputError, match=message):
        from_array(values, RATE)


def test_flat_sweeps_are_left_out_and_the_callers_array_is_untouched():
    values = changed(7, 0).astype(np.float32)
    sweeps = from_array(values[:, None, :], RATE)
    assert_array_equal(sweeps.uv, np.delete(SWEEPS, 7, axis=0))
    assert sweeps.warnings == ("left out 1 of 40 sweeps as flat",)
    from_array(values, ReadOptions(rate_hz=RATE_HZ, unit="mV"))
    assert_array_equal(values, changed(7, 0))
    assert values.flags.writeable and not sweeps.uv.flags.writeable


@pytest.mark.parametrize(
    ("factor", "unit", "hint"), [(1e-6, "V", "volts"), (1e-3, "mv", "mV"), (1e3, "nV", "nV")]
)
def test_an_implausible_scale_is_flagged(factor, unit, hint):
    assert hint in from_array(SWEEPS * factor, RATE).warnings[0]
    told = from_array(SWEEPS * factor, ReadOptions(rate_hz=RATE_HZ, unit=unit))
    assert (told.warnings, told.notes) == ((), ())


def test_layout_of_real_sweeps(real_data):
    mouse = np.load(real_data / "mouse" / "mouse-00db.npy")
    for values in (mouse, mouse.T):
        assert_array_equal(from_array(values, ReadOptions(rate_hz=24414)).uv, mouse)


def test_a_layout_in_doubt_is_asked_for(tmp_path):
    white = np.random.default_rng(0).normal(size=(240, 1000))
    np.savez(tmp_path / "a.npz", white)
    with pytest.raises(InputError, match=r"240 sweeps of 62\.5 ms or 1000 of 15 ms"):
        load(tmp_path / "a.npz", RATE)
    assert load(tmp_path / "a.npz", ReadOptions(rate_hz=RATE_HZ, layout="Columns")).n_sweeps == 1000
    assert "each of the 240 rows" in from_array(white, RATE).notes[0]


@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
@pytest.mark.usefixtures("matlab_in_process")
def test_choosing_among_arrays(tmp_path, name):
    arrays = {"left": SWEEPS, "right": -SWEEPS, "fs": RATE_HZ, "level": 40}
    np.savez(tmp_path / "a.npz", **arrays)
    io.savemat(tmp_path / "a.mat", arrays)
    with pytest.raises(InputError, match=r"with variable=\.\.\.; the file has: left \(40, 240\), right"):
        load(tmp_path / name)
    sweeps = load(tmp_path / name, ReadOptions(variable="RIGHT"))
    assert_array_equal(sweeps.uv, -SWEEPS)
    assert sweeps.level_db == 40


@pytest.mark.parametrize(
    ("name", "head", "limit"),
    [
        ("a.csv", b"1,2\n" * 200, limits.MAX_TEXT_BYTES),
        ("a.mat", b"MATLAB 5.0", limits.MAX_MATRIX_FILE_BYTES),
        ("a.bdf", b"\xffBIOSEMI", limits.MAX_CONTINUOUS_BYTES),
    ],
    ids=["text", "matrix", "continuous"],
)
def test_a_file_past_its_limit_is_refused_unread(tmp_path, name, head, limit):
    (tmp_path / name).write_bytes(head)
    os.truncate(tmp_path / name, limit + 1)  # sparse
    with pytest.raises(InputError, match=f"limit.* {limit:,}"):
        load(tmp_path / name, RATE)


def test_a_matrix_past_the_limit_is_refused_from_its_header(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 240)}
        )
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(tmp_path / "a.npy", "a.npy")
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match="the limit is 64,000,000"):
            load(tmp_path / name, RATE)


def test_things_that_are_no_input(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("[Content_Types].xml", "")
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)))
    os.mkfifo(tmp_path / "pipe")
    said = {
        "a.xlsx": "as CSV",
        "a.png": "unknown",
        "pipe": "ordinary",
        "gone": "No such",
        "": "not a recording",
    }
    for name, message in said.items():
        with pytest.raises(InputError, match=message):
            load(tmp_path / name)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rate 16", "Hz, not kHz"),
        ("--rate nan", "sample rate must be"),
        ("--rate 16000 --unit dB", "use one of V, mV, uV, nV"),
        ("--rate 16000 --window 1,5,9", "two latencies"),
        ("--rate 16000 --window 9,5", "must end after it starts"),
        ("--rate 16000 --window -5,12", "run from 0 to 15 ms"),
        ("--rate 16000 --ear both", "left or right"),
    ],
)
def test_impossible_flags(tmp_path, lab, flags, message):
    np.save(tmp_path / "a.npy", SWEEPS)
    done = lab("analyze", tmp_path / "a.npy", *flags.split())
    assert done.returncode == 2
    assert message in done.stderr


def test_the_command_says_what_was_assumed(tmp_path, lab):
    np.save(tmp_path / "a.npy", make_sweeps(200) * 1e-6)
    done = lab("analyze", tmp_path / "a.npy", "--rate", RATE_HZ, "--channel", "Cz", "--json")
    assert json.loads(done.stdout)["sweeps"] == 200
    for words in ("taken as µV", "implausible scale", "ignored --channel"):
        assert words in done.stderr
