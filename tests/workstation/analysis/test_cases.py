"""Verdicts, peaks and thresholds of the small inputs that lie beside the real recordings."""

import csv
import json
import shutil

import pytest

import wavefive

HUMAN_MS = {"I": 1.6, "III": 3.7, "V": 5.6}


@pytest.fixture
def cases(real_data):
    return real_data.parent / "cases"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("deaf-a-b-and-their-mean.csv", {"sweeps_per_row": 1000}),
        ("deaf-ipsi-contra.csv", {}),
        ("deaf-average-by-channel.txt", {"channel": "Cz"}),
        ("ears-R-L.csv", {"ear": "left", "sweeps_per_row": 1000}),
        ("one-average-per-level.csv", {"level_db": 20}),
    ],
)
def test_noise_has_no_response_and_no_peaks(cases, name, options):
    found = wavefive.detect(wavefive.load(cases / name, **options), "adult")
    assert found.response != "present"
    assert not any(found.peaks.values())


@pytest.mark.parametrize(
    ("name", "profile", "options", "peaks_ms"),
    [
        ("vertex-negative.csv", "adult", {"level_db": 80, "invert": True}, HUMAN_MS),
        ("adult-80db.csv", "adult", {"level_db": 70}, {"I": 1.4, "III": 3.5, "V": 5.4}),
        ("mouse-early-wave-i.csv", "mouse", {"level_db": 80}, {"I": 0.98, "III": 2.68, "V": 4.78}),
        ("one-average-per-level.csv", "adult", {"level_db": 80}, HUMAN_MS),
        ("one-average-per-level.csv", "adult", {"level_db": 60}, {"V": 6.4}),
        ("averaged.vhdr", "adult", {}, HUMAN_MS),
        ("tube-delay.edf", "adult", {"delay_ms": 0.9}, {"V": 5.6}),
        ("three-time-columns.csv", "adult", {}, {"V": 5.6}),
        ("wfdb_ave80_F4_R1.hea", "adult", {}, HUMAN_MS),
        ("smartep-two-sample-periods.TXT", "adult", {}, {"V": 6.3}),
    ],
)
def test_peaks(cases, name, profile, options, peaks_ms):
    found = wavefive.detect(wavefive.load(cases / name, **options), profile)
    assert found.response == "present", (found.reason, found.p_value)
    assert {wave: found.peaks_ms[wave] for wave in peaks_ms} == pytest.approx(peaks_ms, abs=0.15)
    assert not any("misnamed" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("name", "profile", "level_db", "advice"),
    [
        ("vertex-negative.csv", "adult", 80, "try invert"),
        ("adult-80db.csv", "newborn", 70, "try profile='adult'"),
    ],
)
def test_misnamed_waves_come_with_advice(cases, name, profile, level_db, advice):
    found = wavefive.detect(wavefive.load(cases / name, level_db=level_db), profile)
    assert advice in " ".join(found.warnings)


@pytest.mark.parametrize(
    ("name", "profile", "thresholds_db"),
    [
        ("epl-hearing-from-55db", "mouse", [55]),
        ("cfts-fast.tsv", "mouse", [55]),
        ("custom-levels-as-heads.tsv", "mouse", [40]),
        ("same-ringing-at-every-level.csv", "mouse", [None]),
        ("one-average-per-level.csv", "adult", [40]),
        ("replicates-near-threshold.csv", "adult", [40]),
        ("tdt-biosigrz.csv", "mouse", [40, 40]),
        ("tdt-biosigrz.arf", "mouse", [40, 40]),
        ("tdt-biosig-ascii.txt", "mouse", [40]),
        ("psi ABR average waveforms.csv", "mouse", [40, 40, None]),
    ],
)
def test_thresholds(cases, name, profile, thresholds_db):
    found = wavefive.thresholds(cases / name, profile)
    seen = [[(db, a.response, a.p_value) for db, a in one.levels.items()] for one in found]
    assert [one.threshold_db for one in found] == thresholds_db, seen
    assert not any("misnamed" in warning for one in found for warning in one.warnings)


def test_wave_v_is_followed_through_single_averages(cases):
    [found] = wavefive.thresholds(cases / "one-average-per-level.csv", "adult")
    assert [a.peaks_ms["V"] for a in found.levels.values()] == pytest.approx([None, 7.2, 6.4, 5.6], abs=0.15)


def test_a_folder_gives_one_table_an_audiogram_and_what_python_gives(cases, lab, tmp_path):
    folder, table = tmp_path / "mice", tmp_path / "all.csv"
    folder.mkdir()
    shutil.copy(cases / "three-frequencies.csv", folder / "=1+1.csv")
    (folder / "notes.txt").write_text("fed at noon")
    flags = ("--profile", "mouse", "--sweeps-per-row", 256, "--plot", tmp_path / "a.png", "--json")
    said = json.loads(lab("threshold", folder, "--csv", table, *flags).stdout)
    assert said["threshold_db"] is None
    assert {one["frequency_hz"]: one["threshold_db"] for one in said["series"]} == {
        8e3: 40,
        16e3: 40,
        32e3: None,
    }
    assert "notes.txt" in said["warnings"][0]
    in_python = wavefive.thresholds(folder, "mouse", sweeps_per_row=256)
    for one, printed in zip(in_python, said["series"], strict=True):
        assert one.interval_db == tuple(printed["interval_db"])
        assert [a.peaks_ms["V"] for a in one.levels.values()] == pytest.approx(
            [level["peaks_ms"]["V"] for level in printed["levels"]], abs=1e-3
        )
    rows = list(csv.DictReader(table.read_text(encoding="utf-8-sig").splitlines()))
    assert len(rows) == sum(len(one.levels) for one in in_python)
    assert {(row["series"], row["threshold_db"]) for row in rows} == {("'=1+1", "40"), ("'=1+1", "")}
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "choose another name" in lab("threshold", folder, "--csv", folder / "=1+1.csv", *flags).stderr
