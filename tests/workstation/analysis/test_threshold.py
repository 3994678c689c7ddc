import numpy as np
import pytest

from tests.support import made
from wavefive_base.errors import InputError
from workstation.analysis import Analysis, threshold_of
from workstation.analysis.levels import parse_levels
from workstation.readers import ReadOptions, load_series


def level_in(path):
    with path.open("wb") as file:
        np.save(file, made.noise("white", np.random.default_rng(0), 16))
    return load_series([path], ReadOptions(rate_hz=made.RATE_HZ)).series[0].levels[0].level_db


RESPONSES = {"p": "present", "a": "absent", "i": "inconclusive"}


def series(letters, ear=None):
    return [
        Analysis(response=RESPONSES[letter], profile="adult", level_db=10 * i, ear=ear)
        for i, letter in enumerate(letters)
    ]


@pytest.mark.parametrize(
    ("letters", "threshold_db", "bracketed", "said"),
    [
        ("aappp", 20, True, "absent at 10 dB"),
        ("aippp", 20, False, "10 dB is inconclusive"),
        ("ppp", 0, False, "no lower level"),
        ("apipp", 10, True, "absent at 0 dB"),
        ("paapp", 30, True, "at 0 dB does not fit"),
        ("piipp", 30, False, "at 0 dB does not fit"),
        ("apppap", 10, True, "at 40 dB does not fit"),
        ("aaap", 30, True, "absent at 20 dB"),
        ("apaa", None, False, "10 dB is not borne out"),
        ("ipii", None, False, "10 dB is not borne out"),
        ("aai", None, False, "up to 20 dB, where it is inconclusive"),
    ],
)
def test_the_rule(letters, threshold_db, bracketed, said):
    found = threshold_of(reversed(series(letters)))
    assert (found.threshold_db, found.bracketed) == (threshold_db, bracketed)
    assert said in found.reason


def test_a_series_is_one_ear_with_each_level_once():
    with pytest.raises(InputError, match="two inputs are at 0 dB"):
        threshold_of(series("p") * 2)
    with pytest.raises(InputError, match="both ears"):
        threshold_of(series("p", "left") + series("pp", "right")[1:])
    with pytest.raises(InputError, match="at least one"):
        threshold_of([])


@pytest.mark.parametrize("text", ["-5,2.5,10", " −5, 2.5, 10, ", "-5dB; 2.5 dB; 10 DB", "-5 2.5 +10"])
def test_levels_as_people_type_them(text):
    assert parse_levels(text) == [-5, 2.5, 10]


@pytest.mark.parametrize("text", ["", "0,x", "nan", "1e9", "10,10", "0-60"])
def test_impossible_levels(text):
    with pytest.raises(InputError, match="--levels"):
        parse_levels(text)


@pytest.mark.parametrize(
    ("name", "level_db"),
    [
        ("m-30db.npy", 30),
        ("p3_16kHz_45 dB.csv", 45),
        ("ear_-10dB.npy", -10),
        ("-5db.npy", -5),
        ("2.5DB", 2.5),
    ],
)
def test_a_level_in_a_name(tmp_path, name, level_db):
    assert level_in(tmp_path / name) == level_db


@pytest.mark.parametrize("name", ["30.npy", "tone60db_mask40db.npy", "2,5db.npy", "20240101db.npy"])
def test_a_name_that_leaves_the_level_open(tmp_path, name):
    with pytest.raises(InputError, match=r"give (--levels|levels_db)"):
        level_in(tmp_path / name)
