"""Text as people save it: the same result as the clean file, or a message that names the trouble."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.sample_files import RATE_HZ, csv_text, make_sweeps, timed_columns
from wavefive_base.errors import InputError
from workstation.readers import ReadOptions, load, load_levels
from workstation.readers.delimited import read_delimited
from workstation.readers.pooling import pool

SWEEPS = make_sweeps(5)[:, :64]
CLEAN = csv_text(*timed_columns(SWEEPS))
LINES = CLEAN.splitlines(keepends=True)

HABITS = {
    "title": lambda text: 'Clinique Saint-Éloi, 2024; "room" 3\nExported,12.03.2024\n\n' + text,
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\n", 9) + ",,,\n \n",
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
    "margin": lambda text: re.sub(r"(?m)^(?=.)", ",", text),
    "padding": lambda text: text.replace(",", " , "),
    "upper case": str.upper,
    "minus sign": lambda text: text.replace("-", "\u2212"),
    "footer": lambda text: text + "Mean,1,2,3,4,5\nEnd of export\n",
    "full-width digits": lambda text: text.replace("0", "\uff10"),
    "no last line feed": str.rstrip,
}
DIALECTS = {
    "plain": lambda text: text,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"([-\u2212]?\d+)\.(\d+)", r'"\1,\2"', text),
    "excel hint": lambda text: "sep=;\n" + text.replace(",", ";"),
}
ENCODINGS = [
    "utf-8",
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "cp1252",
    "cp850",
    "mac-roman",
]


@pytest.fixture
def read(tmp_path):
    def read(content, reader=load, **options):
        (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(tmp_path / "a.csv", ReadOptions(**options))

    return read


def assert_clean(sweeps):
    assert (sweeps.rate_hz, sweeps.start_ms, sweeps.warnings) == (RATE_HZ, 0, ())
    assert_array_equal(sweeps.uv, SWEEPS)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_habit_in_each_dialect(read, dialect):
    for habit in HABITS.values():
        assert_clean(read(DIALECTS[dialect](habit(CLEAN))))
        assert_clean(read(DIALECTS[dialect](habit(csv_text(SWEEPS))), rate_hz=RATE_HZ))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encodings_and_line_ends(read, encoding):
    for ending in ("\n", "\r\n", "\r", "\r\r\n"):
        assert_clean(read(HABITS["title"](CLEAN).replace("\n", ending).encode(encoding)))


@given(st.sets(st.sampled_from(sorted(HABITS))), st.sampled_from(sorted(DIALECTS)))
def test_habits_combined(habits, dialect):
    text = CLEAN
    for habit in sorted(habits, key=lambda habit: habit not in ("title", "footer")):
        text = HABITS[habit](text)
    assert_clean(*pool(read_delimited(DIALECTS[dialect](text), ReadOptions()), ReadOptions()))


@given(st.text('0123456789.,;-e "\n\t#timesV(', max_size=60), st.integers(0, 300), st.booleans())
def test_any_text_is_read_or_refused(junk, place, alone):
    try:
        found = read_delimited(
            junk if alone else CLEAN[:place] + junk + CLEAN[place:], ReadOptions(rate_hz=RATE_HZ)
        )
    except InputError as error:
        assert str(error)
    else:
        assert found.traces[0].uv.ndim == 2


def with_cell(line, column, cell, lines=LINES):
    cells = lines[line - 1].rstrip().split(",")
    cells[column - 1 : column] = [] if cell is None else [cell]
    return "".join([*lines[: line - 1], ",".join(cells) + "\n", *lines[line:]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_cell(7, 3, None), "line 7 has 5 values where the other rows have 6"),
        (with_cell(2, 3, None), "line 2 has 5 values"),
        (with_cell(7, 3, "1,2"), "line 7 has 7 values"),
        (CLEAN[:-25], "line 65 has [34] values"),
        (with_cell(7, 3, ""), "line 7, column 3 is empty"),
        (with_cell(2, 3, "#VALUE!"), "line 2, column 3: '#VALUE!' is not a number"),
        (with_cell(65, 1, "#REF!"), "line 65, column 1: '#REF!' is not a number"),
        (with_cell(9, 1, "#REF!"), "line 9, column 1: '#REF!' is not a number"),
        (with_cell(1, 1, "n/a", csv_text(SWEEPS).splitlines(True)), "line 1, column 1: 'n/a' is not"),
        (with_cell(7, 3, "NaN"), "line 7, column 3 holds 'NaN'"),
        (with_cell(7, 3, '"1,5"'), "line 7, column 3: '1,5' is not a number with a decimal point"),
        (with_cell(7, 3, '"1.5'), "line 7 has"),
        ("".join(LINES[:30] + LINES[31:]), "column 1 does not rise in equal steps.* on line 31"),
        ("".join(LINES[1:30] + LINES[31:]), "column 1 does not rise in equal steps.* on line 30"),
        (CLEAN + CLEAN, "line 66 is text amid the numbers"),
        (CLEAN.replace(".", ","), "comma as its decimal mark"),
        (CLEAN.replace("1 (µV)", "1 (mV)"), "mix the units mV and uV"),
        ("1,250;2,500\n" * 20, "'1,250' may hold a decimal mark or a thousands separator"),
        (re.sub(r"(\d)\n", r"\1 uV\n", CLEAN), "line 2, column 6: .* give units in the header"),
        (LINES[0], "no sweeps"),
        ("", "empty"),
    ],
    ids=lambda value: "" if "\n" in value else value[:30],
)
def test_faults_are_named_with_their_place(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_columns_without_numbers_hide_no_others(read):
    lines = [line.rstrip().split(",") for line in LINES]
    for place in (1, 3, 6):
        for cells in (["Remark", *["ok"] * 64], ["Remark", "moved", *[""] * 63], [""] * 65):
            sweeps = read(
                csv_text([[*row[:place], cell, *row[place:]] for row, cell in zip(lines, cells, strict=True)])
            )
            assert_clean(sweeps)
            assert ("'Remark'" in " ".join(sweeps.notes)) == bool(cells[0])


def test_the_decimal_mark_can_be_given(read):
    text = "".join(f"{1 + i * i % 7},250\t{1 + i * i % 5},500\n" for i in range(20))
    assert read(text, rate_hz=RATE_HZ, decimal="comma").uv[:, 0].tolist() == [1.25, 1.5]
    assert read(text, rate_hz=RATE_HZ, decimal="point").uv[:, 0].tolist() == [1250, 1500]
    column = csv_text(SWEEPS[:1].T).replace(".", ",")
    assert_array_equal(read(column, rate_hz=RATE_HZ, decimal="comma").uv, SWEEPS[:1])


def test_both_marks_in_one_file_are_read_unless_one_may_group_thousands(read):
    text = "".join(f"{1 + i * i % 7}.5;{1 + i * i % 5},250\n" for i in range(20))
    assert read(text + "2.5;0,125\n", rate_hz=RATE_HZ).uv[:, 0].tolist() == [1.5, 1.25]
    with pytest.raises(InputError, match="line 21, column 2: '0,5' is not a number with a decimal point"):
        read(text + "2.5;0,5\n", rate_hz=RATE_HZ)


def test_a_trace_named_t7_is_not_a_column_of_times(read):
    names = ["t0 (ms)", *(f"T{n} (uV)" for n in range(3, 8))]
    assert_clean(read(csv_text(timed_columns(SWEEPS)[0], names)))


def test_a_stated_unit_is_applied_and_an_assumed_one_is_said(read):
    volts = csv_text(timed_columns(SWEEPS * 1e-6)[0], ["t [ms]", *["EEG [V]"] * 5])
    assert_allclose(read(volts).uv, SWEEPS, atol=1e-6)
    with pytest.raises(InputError, match="in V, but unit is uV"):
        read(volts, unit="microvolts")
    unstated = read(volts.replace("EEG [V]", "V1"))
    assert "taken as µV" in unstated.notes[-1]
    assert "may be in volts" in unstated.warnings[0]


@pytest.mark.parametrize(
    ("rate_hz", "per_ms", "decimals"), [(24414, 1, 3), (16384, 1e-3, 5), (20000, 1e3, 0)]
)
def test_rounded_times_give_the_rate(read, rate_hz, per_ms, decimals):
    times = np.round((np.arange(240) * 1000 / rate_hz - 1) * per_ms, decimals)
    sweeps = read(csv_text(np.column_stack([times, make_sweeps(3).T]), ["time", "a", "b", "c"]))
    assert (sweeps.rate_hz, sweeps.start_ms) == (
        pytest.approx(rate_hz, rel=5e-4),
        pytest.approx(-1, abs=0.01),
    )


def test_two_replicates_side_by_side(read):
    rows = timed_columns(SWEEPS[:2])[0]
    twice = np.column_stack([rows[:, :2], rows[:, ::2], rows[:, 1:].mean(axis=1)])
    for text in (csv_text(rows, ["ms", "A", "B"]), csv_text(twice, ["Time", "R1", "Time", "R2", "Average"])):
        sweeps = read(text, sweeps_per_row=1000)
        assert_array_equal(sweeps.uv, SWEEPS[:2])
        assert sweeps.counts.tolist() == [1000, 1000]
    assert "replicate" in " ".join(read(csv_text(rows)).notes)


def test_ears_and_levels_are_never_taken_for_replicates(read):
    rows = timed_columns(SWEEPS)[0]
    text = csv_text(rows, ["ms", "Left 60 dB", "Left 60 dB", "Left -10dB", "Right 60 dB", "Right 60 dB"])
    with pytest.raises(InputError, match=r"with ear=\.\.\.; the file has: left, right"):
        read(text)
    with pytest.raises(InputError, match=r"with level_db=\.\.\.; the file has: -10 dB, 60 dB"):
        read(text, ear="L")
    assert_array_equal(read(text, ear="right").uv, SWEEPS[3:])
    text = csv_text(
        [[20 * (i % 2), 9.5 * i, *row] for i, row in enumerate(SWEEPS)], ["level", "t0", *rows[:, 0]]
    )
    quiet, loud = read(text, load_levels)
    assert (quiet.level_db, loud.level_db) == (0, 20)
    assert_array_equal(loud.uv, SWEEPS[1::2])
