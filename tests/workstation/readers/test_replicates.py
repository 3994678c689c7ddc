"""Only true replicates are pooled, whatever the labels say, and the advice of a refusal works."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.averages import noise_uv, response_uv, sharing
from tests.support.sample_files import RATE_HZ, csv_text, make_sweeps, timed_columns
from wavefive_base.errors import InputError
from workstation.readers import ReadOptions, from_array, load, load_conditions, load_levels

NOISE = noise_uv(np.random.default_rng(3), 17)
RESPONSE = response_uv(240)
TIME_MS = np.arange(240) / 16


@pytest.fixture
def read(tmp_path):
    def read(uv, names=None, reader=load, decimals=4, **options):
        rows = np.column_stack([TIME_MS, np.round(uv, decimals).T])
        (tmp_path / "a.csv").write_text(csv_text(rows, ["ms", *(names or "wxyz"[: len(uv)])]))
        return reader(tmp_path / "a.csv", ReadOptions(**options))

    return read


@pytest.mark.parametrize("decimals", [2, 4])
@pytest.mark.parametrize("size_uv", [0, 2])
@pytest.mark.parametrize(
    "weights",
    [[(0.5, 0.5)], [(1, 1)], [(1, -1)], [(0.25, 0.75)], [(-3, 0)], [(0, 1)], [(0.5, 0.5), (0.5, -0.5)]],
    ids=["mean", "sum", "difference", "weighted", "scaled", "copy", "both"],
)
def test_computed_traces_are_found_from_their_values(read, weights, size_uv, decimals):
    pair = NOISE[:2] + size_uv * RESPONSE
    sweeps = read(np.array([*pair, *(np.array(weights) @ pair)]), decimals=decimals)
    assert_allclose(sweeps.uv, pair, atol=0.0051)
    assert len(sweeps.warnings) == len(weights)


@pytest.mark.parametrize("size_uv", [0, 2])
@pytest.mark.parametrize("weights", [(0.5, 0.5), (1, 1), (1, -1)])
def test_a_computed_trace_may_come_first(read, weights, size_uv):
    pair = NOISE[:2] + size_uv * RESPONSE
    assert_allclose(read(np.array([weights @ pair, *pair])).uv, pair, atol=1e-4)


def test_a_mean_among_many_sweeps():
    sweeps = make_sweeps(300)
    found = from_array(np.insert(sweeps, 7, sweeps.mean(axis=0), axis=0), ReadOptions(rate_hz=RATE_HZ))
    assert_allclose(found.uv, sweeps)


@pytest.mark.parametrize("n_rows", [2, 3, 8, 16])
def test_true_replicates_of_a_strong_response_and_an_artefact_all_stay(read, n_rows):
    uv = NOISE[:n_rows] * np.linspace(0.5, 4, n_rows)[:, None] + 3 * RESPONSE + 5 * (TIME_MS < 0.3)
    sweeps = read(uv, [f"run {i}" for i in range(n_rows)])
    assert (len(sweeps.uv), sweeps.warnings) == (n_rows, ())


@pytest.mark.parametrize("size_uv", [0, 2])
@pytest.mark.parametrize("n_rows", [2, 16])
def test_unlabelled_channels_are_asked_about_and_either_answer_works(read, n_rows, size_uv):
    uv, names = sharing(NOISE[: n_rows + 1], 0.7) + size_uv * RESPONSE, [f"x{i}" for i in range(n_rows)]
    with pytest.raises(InputError, match=r"share their noise.*channel='1'.*replicates"):
        read(uv, names)
    assert_allclose(read(uv, names, channel="1").uv, uv[:1], atol=1e-4)
    assert_allclose(read(uv, names, channel="X1").uv, uv[1:2], atol=1e-4)
    vouched = read(uv, names, replicates=True)
    assert (len(vouched.uv), "share their noise" in vouched.warnings[0]) == (n_rows, True)


def test_the_command_gives_advice_that_it_takes(tmp_path, lab):
    path = tmp_path / "a.csv"
    path.write_text(csv_text(*timed_columns(sharing(NOISE[:3], 0.8))))
    refusal = lab("analyze", path, "--profile", "adult")
    advice = re.findall(r"--channel \d|--replicates", " ".join(refusal.stderr.split()))
    assert (refusal.returncode, len(advice)) == (2, 2)
    for flags in advice:
        assert (
            lab("denoise", path, "--method", "wavelet", "-o", tmp_path / "a.npy", *flags.split()).returncode
            == 0
        )


@pytest.mark.parametrize(
    ("names", "options", "rows"),
    [
        ("Contra|Ipsi", {}, [1]),
        ("Contra|Ipsi", {"channel": "contra"}, [0]),
        ("Ch1 A|Ch1 B|Ch2 A|Ch2 B", {"channel": "Ch2"}, [2, 3]),
        ("Ch1|Ch2", {"replicates": True}, [0, 1]),
        ("Cz-A1|Cz-A2", {"ear": "right"}, [1]),
        ("A1|A2|B1|B2", {}, [0, 1, 2, 3]),
        ("R1|R2|L1|L2", {"ear": "left"}, [2, 3]),
        ("C|R|AVG", {}, [0, 1]),
        ("A|B|A-B|SD", {}, [0, 1]),
        ("Avg 1|Avg 2", {}, [0, 1]),
        ("Mean|SEM", {}, [0]),
        ("80|80|60|40", {"level_db": 80}, [0, 1]),
        ("ABR_80|ABR_60", {"level_db": 60}, [1]),
        ("500Hz 80dB|4 kHz 80dB|click 80dB", {"frequency_hz": 4000}, [1]),
        ("500Hz 80dB|4 kHz 80dB|click 80dB", {"frequency_hz": 0}, [2]),
    ],
)
def test_what_labels_say(read, names, options, rows):
    names = names.split("|")
    assert_allclose(read(NOISE[: len(names)], names, **options).uv, NOISE[rows], atol=1e-4)
    if options and "replicates" not in options and names[0] != "Contra":
        with pytest.raises(InputError, match="choose"):
            read(NOISE[: len(names)], names)


def test_columns_of_facts_and_a_row_for_each_sample(tmp_path):
    facts = [(khz, db) for khz in (8, 16) for db in (40, 20)]
    wide = csv_text([[*f, *uv] for f, uv in zip(facts, NOISE, strict=False)], ["Freq", "Level", *range(240)])
    rows = [[*f, t, v] for f, uv in zip(facts, NOISE, strict=False) for t, v in zip(TIME_MS, uv, strict=True)]
    long = csv_text(rows, ["Freq (kHz)", "Level", "Time (ms)", "uV"])
    for text in (wide, long):
        (tmp_path / "a.csv").write_text(text)
        found = load_conditions(tmp_path / "a.csv", ReadOptions(rate_hz=RATE_HZ))
        assert [(one.level_db, one.frequency_hz) for one in found] == [
            (20, 8e3),
            (20, 16e3),
            (40, 8e3),
            (40, 16e3),
        ]
        assert_allclose([one.uv[0] for one in found], NOISE[[1, 3, 0, 2]], atol=1e-6)
    (tmp_path / "a.csv").write_text(long.replace("Freq (kHz)", "Day"))
    with pytest.raises(InputError, match=r"differ in 'Day'.*`replicate`"):
        load_levels(tmp_path / "a.csv")
    (tmp_path / "a.csv").write_text(long.replace("Freq (kHz)", "replicate"))
    assert [len(one.uv) for one in load_levels(tmp_path / "a.csv")] == [2, 2]


def test_levels_and_names_beside_an_array(tmp_path):
    np.savez(tmp_path / "a.npz", data=NOISE[:3], fs=RATE_HZ, levels=[30, 50, 30])
    assert [(one.level_db, len(one.uv)) for one in load_levels(tmp_path / "a.npz")] == [(30, 2), (50, 1)]
    np.savez(tmp_path / "a.npz", data=NOISE[:3], fs=RATE_HZ, ch_names=["Fz", "Cz", "Pz"])
    assert_allclose(load(tmp_path / "a.npz").uv, NOISE[1:2], atol=1e-6)


def test_runs_of_unequal_rate_are_resampled_without_aliasing(tmp_path):
    fast_ms = np.arange(240) / 32 - 0.51
    fast = np.sin(2 * fast_ms) + 0.5 * np.sin(2 * np.pi * 15 * fast_ms)
    rows = np.column_stack([TIME_MS, np.sin(2 * TIME_MS) + NOISE[0], fast_ms, fast])
    (tmp_path / "a.csv").write_text(csv_text(rows, ["Time", "A", "Time", "B"]))
    sweeps = load(tmp_path / "a.csv")
    assert (sweeps.rate_hz, sweeps.start_ms, sweeps.uv.shape) == (RATE_HZ, 0, (2, 112))
    assert_allclose(sweeps.uv[1, :-8], np.sin(2 * TIME_MS[:104]), atol=0.01)


def test_times_side_by_side_are_settled_by_the_start(tmp_path):
    rows = np.column_stack([TIME_MS, TIME_MS - 1, *NOISE[:2]])
    (tmp_path / "a.csv").write_text(csv_text(rows, ["Time", "Latency", "A", "B"]))
    with pytest.raises(InputError, match=r"start_ms=\.\.\.; 'Time' at 0 ms, 'Latency' at -1 ms"):
        load(tmp_path / "a.csv")
    assert load(tmp_path / "a.csv", ReadOptions(start_ms=-1)).start_ms == -1
