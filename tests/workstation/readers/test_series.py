"""Files and folders, sorted into level series."""

import numpy as np
import pytest

from tests.support import layouts
from tests.support.averages import level_series
from wavefive_base.errors import InputError
from workstation.readers import ReadOptions, load_series

LEVELS = level_series()
RATE = ReadOptions(rate_hz=25_000)


def outline(study):
    return [(series.name, [one.level_db for one in series.levels]) for series in study.series]


def saved(folder, *names):
    for name in names:
        np.save(folder / name, LEVELS[80])
    return [folder / f"{name}.npy" for name in names]


def test_names_tell_the_subjects_of_a_folder_apart(tmp_path):
    saved(tmp_path, "m1-20db", "m1-40db", "m2-60dB", "m2-80dB", "unknown")
    (tmp_path / "notes.txt").write_text("m2 woke up")
    study = load_series([tmp_path], RATE)
    assert outline(study) == [("m1", [20, 40]), ("m2", [60, 80])]
    assert ["notes.txt" in study.warnings[0], "unknown.npy" in study.warnings[1]] == [True, True]


def test_named_files_are_one_series_and_must_be_readable(tmp_path):
    paths = saved(tmp_path, "first-20db", "second-40db", "third")
    assert outline(load_series(paths, RATE, [50, 30, 10]))[0][1] == [10, 30, 50]
    assert outline(load_series(paths[:2], RATE))[0][1] == [20, 40]
    for given, message in ((paths, "does not state its level"), (paths[:1] * 2, "two inputs are at 20 dB")):
        with pytest.raises(InputError, match=message):
            load_series(given, RATE)


def test_each_file_of_a_whole_series_stays_its_own(tmp_path):
    for name in ("ABR-7-20", "ABR-7-40"):
        layouts.epl(tmp_path, level_series((20, 40, 60)), 25_000)[0].rename(tmp_path / name)
    for paths in ([tmp_path], sorted(tmp_path.iterdir())):
        assert outline(load_series(paths)) == [("ABR-7-20", [20, 40, 60]), ("ABR-7-40", [20, 40, 60])]


def test_earndb_as_a_folder_and_as_its_headers(real_data):
    folder = real_data / "earndb"
    for paths, names in (([folder], ["N1", "N5", "N6"]), (sorted(folder.glob("N5*.hea")), ["N5"])):
        found = load_series(paths).series
        assert [(one.name, one.ear, one.frequency_hz) for one in found] == [(n, "right", 4000) for n in names]
        levels = [one for series in found for one in series.levels]
        assert {(one.uv.shape, one.rate_hz, one.warnings) for one in levels} == {((2, 2002), 48_000, ())}
        assert 0.01 < np.median([one.uv.std() for one in levels]) < 0.3
