"""One level series, whichever maker's layout it is saved in."""

import csv
import io
import random
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import layouts
from tests.support.averages import level_series
from wavefive_base.errors import InputError
from workstation.readers import ReadOptions, load, load_conditions, load_levels, load_series

RATE_HZ = 25_000
LEVELS = level_series()
TEXTS = ["replicates", "epl", "cfts_fast", "cfts_custom", "tdt_csv", "tdt_text", "psi", "theatre", "smartep"]


def written(name, folder, levels=LEVELS, **settings):
    return layouts.WRITERS[name](folder, levels, RATE_HZ, **settings)[0]


def edited(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))
    return path


@pytest.mark.parametrize("name", layouts.WRITERS)
@pytest.mark.usefixtures("matlab_in_process")
def test_every_layout_gives_the_same_series(tmp_path, name):
    written(name, tmp_path)
    (series,), left_out = load_series([tmp_path])
    assert ([one.level_db for one in series.levels], left_out) == ([40, 60, 80], [])
    for one in series.levels:
        expected = LEVELS[one.level_db]
        expected = expected.mean(axis=0, keepdims=True) if name in layouts.ONE_AVERAGE else expected
        assert (one.rate_hz, one.start_ms, one.averaged) == (RATE_HZ, 0, True)
        assert_allclose(one.uv[:, :250], expected, atol=2e-4)
        assert one.n_sweeps in (len(expected), layouts.COUNT)
        assert len(one.warnings) == (2 if name == "banks" else 0)


def resaved(path, delimiter, comma_in):
    """As a spreadsheet saves it: padded and quoted, with decimal commas in the columns `comma_in`."""
    lines = list(filter(None, path.read_text("latin-1").splitlines()))
    rows = list(csv.reader(lines, delimiter="\t" if "\t" in lines[-1] else ",", skipinitialspace=True))
    width, text = max(map(len, rows)), io.StringIO()
    for row in rows:
        row[comma_in] = [re.sub(r"^(-?\d+)\.([-\de]+)$", r"\1,\2", cell) for cell in row[comma_in]]
        csv.writer(text, delimiter=delimiter).writerow(row + [""] * (width - len(row)))
    path.write_bytes(text.getvalue().encode("latin-1"))
    return path


@pytest.mark.parametrize(
    ("delimiter", "comma_in"),
    [(",", slice(0)), (",", slice(None)), (";", slice(None)), (";", slice(3)), ("\t", slice(2, None))],
    ids=["commas", "quoted decimal commas", "semicolons", "mostly points", "mostly decimal commas"],
)
@pytest.mark.parametrize("name", TEXTS)
def test_a_spreadsheet_changes_nothing(tmp_path, name, delimiter, comma_in):
    path = written(name, tmp_path)
    for clean, saved in zip(load_levels(path), load_levels(resaved(path, delimiter, comma_in)), strict=True):
        assert_allclose(saved.uv, clean.uv)
        for key in ("rate_hz", "start_ms", "n_sweeps", "level_db", "ear", "frequency_hz", "warnings"):
            assert getattr(saved, key) == getattr(clean, key)


@pytest.mark.parametrize("zero", [b"0.00", b"0E+00"])
def test_the_first_samples_heading_in_any_number_format(tmp_path, zero):
    path = edited(written("tdt_csv", tmp_path), b",0,1,2,", b"," + zero + b",1,2,")
    assert_allclose(load(path, ReadOptions(level_db=80)).uv[0], LEVELS[80].mean(axis=0), atol=2e-4)


@pytest.mark.parametrize("name", ["epl", "cfts_fast"])
def test_polarity_differences_stay_beside_their_average(tmp_path, name):
    options = ReadOptions(level_db=60, invert=True, delay_ms=1, window_ms=(0, 8))
    sweeps = load(written(name, tmp_path), options)
    first, second = -LEVELS[60][:, 25:225]
    assert (sweeps.ear, sweeps.frequency_hz, sweeps.start_ms) == ("left", 16_000, 0)
    assert_allclose(sweeps.uv + sweeps.differences_uv, [first], atol=1e-5)
    assert_allclose(sweeps.uv - sweeps.differences_uv, [second], atol=1e-5)


@pytest.mark.parametrize("bad", [np.nan, 0], ids=["gaps", "flat"])
@pytest.mark.parametrize("name", [*TEXTS, "tdt_arf", "fif"])
def test_one_bad_level_costs_a_warning(tmp_path, name, bad):
    levels = load_levels(written(name, tmp_path, LEVELS | {60: LEVELS[60] * bad}))
    assert [one.level_db for one in levels] == [40, 80]
    assert "left out" in " ".join(levels[0].warnings)


@pytest.mark.parametrize("name", [*TEXTS, "tdt_arf", "wfdb"])
def test_a_file_cut_short_is_named_and_a_damaged_one_does_no_worse(tmp_path, name):
    path = written(name, tmp_path)
    victim = path.with_suffix(".dat") if name == "wfdb" else path
    whole = victim.read_bytes()
    victim.write_bytes(whole[: len(whole) * 4 // 5 - 11])
    try:
        said = " ".join(load_levels(path)[0].warnings)
    except InputError as error:
        said = str(error)
    assert "cut short" in said or "values, not" in said
    victim.write_bytes(whole)
    rng, whole = random.Random(0), path.read_bytes()
    for _ in range(12):
        damaged = bytearray(whole)
        for _ in range(4):
            place = rng.randrange(min(len(whole), 600)) + (
                8800 + rng.choice([0, 500]) if "arf" in name else 0
            )
            damaged[place] = rng.choice(b'\xff-09e ,\t\n"x')
        path.write_bytes(damaged)
        try:
            assert all(np.isfinite(one.uv).all() for one in load_conditions(path))
        except InputError as error:
            assert path.name in str(error)


def test_epl_counts_repeats_maskers_and_vestibular_files(tmp_path):
    path = edited(written("epl", tmp_path, more=":Avgs:100;200;300;\r"), b"80;60;40;", b"-5;60;-5;")
    assert [(one.level_db, one.counts.tolist()) for one in load_levels(path)] == [
        (-5, [100, 300]),
        (60, [200]),
    ]
    masked = load_levels(edited(path, b"-5;60;-5;", b"-Inf;60;70;"))
    assert [(one.level_db, one.masked) for one in masked] == [(60, True), (70, True)]
    click = load_levels(edited(path, b"FREQ: 16.00", b"FREQ: clicks"))[0]
    assert (click.frequency_hz, click.stimulus) == (None, "click")
    with pytest.raises(InputError, match="vestibular"):
        load(edited(path, b"SW EAR: L\tSW FREQ: clicks", b"JERK: 2"))


def test_cfts_columns_go_by_their_heads(tmp_path):
    path = edited(written("cfts_fast", tmp_path), b"Levels=80;60;40;", b"Levels=40;60;80;")
    assert_allclose(load(path, ReadOptions(level_db=80)).uv[0], LEVELS[80].mean(axis=0), atol=1e-5)


def test_the_time_zero_of_an_ihs_file_is_assumed_aloud(tmp_path):
    path = written("cfts_custom", tmp_path, {80: np.tile(LEVELS[80], 5)[:, :1024]}, tag="IHS")
    assumed, told = load(path), load(path, ReadOptions(start_ms=0))
    assert (assumed.start_ms, told.start_ms, told.warnings) == (-20.48, 0, ())
    assert "start_ms" in assumed.warnings[0]


@pytest.mark.parametrize("time", ["q", "i"], ids=["RZ", "RP"])
def test_the_subjects_of_an_arf_file_stay_apart(tmp_path, time):
    path = written("tdt_arf", tmp_path, time=time, subjects=("m1", "m2"))
    assert [series.name for series in load_series([path]).series] == ["m1", "m2"]
    with pytest.raises(InputError, match=r"with subject=\.\.\.; the file has: m1, m2"):
        load_levels(path)
    assert_allclose(
        load(path, ReadOptions(subject="M2", level_db=40)).uv[0], LEVELS[40].mean(axis=0), atol=1e-6
    )


def test_tdt_attenuations_clicks_and_other_settings(tmp_path):
    path = edited(edited(written("tdt_csv", tmp_path), b"Level(dB)", b"Masker(dB)"), b"16000.0", b"100")
    levels = load_levels(path)
    assert [(one.level_db, one.stimulus) for one in levels] == [(45, "click"), (65, "click"), (85, "click")]
    assert "attenuation" in levels[0].warnings[0]
    with pytest.raises(InputError, match=r"with event=\.\.\.; the file has: Masker=80, Masker=60"):
        load(edited(path, b"Atten-A(dB)", b"Phase(deg)"))
    assert len(load(path, ReadOptions(event="masker=60")).uv) == 1


def test_a_wfdb_record_that_keeps_to_the_convention(tmp_path):
    np.round(LEVELS[80][0] * 1000 + 7).astype("<i2").tofile(tmp_path / "a.dat")
    (tmp_path / "a.hea").write_text("a 1 25000 250\na.dat 16 1000000(7)/mV 16 0 0 0 0 Cz\n")
    assert_allclose(load(tmp_path / "a.dat").uv[0], LEVELS[80][0], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.xml", b'<?xml version="1.0"?>\n<EPxxWaveforms><Waveform Intensity="80"/>', "Interacoustics"),
        ("a.txt", b"Channels,Epoch (ms),Points,Pre/Post Time(ms)\n1,10.66,256,0\n", "Bio-logic"),
        ("a.anx", b"\1\2\3", "ANECS"),
        ("a.awf", b"\1\2\3", "TDT"),
        ("a.avg", b"Version 3.0\0", "Neuroscan"),
        ("a.csv.gz", b"\x1f\x8b\x08", "unpack"),
    ],
)
def test_formats_that_cannot_be_read_are_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        load(tmp_path / name)
