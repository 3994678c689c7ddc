"""Lists of births as hospitals save them."""

import json
from contextlib import suppress
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from tests.support.babies import days_ago, screen
from wavefive_base.errors import InputError
from workstation.programme.births.dates import read_dates
from workstation.programme.births.entering import enter_births
from workstation.programme.births.reading import read_births
from workstation.programme.records import Details, Risk

CLEAN = (
    "MRN,Name,Date of birth,Sex,Gestation,NICU\n"
    "00123,Zoë Alder,2025-03-04,F,39,no\nB-2,Baby Fern,2025-03-14,M,33,yes\n"
)
MEANT = [
    ("00123", Details("Zoë Alder", date(2025, 3, 4), "female", gestation_weeks=39)),
    (
        "B-2",
        Details("Baby Fern", date(2025, 3, 14), "male", gestation_weeks=33, risks=(Risk.INTENSIVE_CARE,)),
    ),
]
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked UTF-16": CLEAN.encode("utf-16-le"),
    "European Excel": ("sep=;\n" + CLEAN.replace(",", ";")).encode("cp1252"),
    "old Mac lines": CLEAN.replace("\n", "\r").encode(),
    "a report": f"Births in March,,\nPrinted 1 April\n\n{CLEAN},,,\nTotal,2\nEnd of report\n".encode(),
    "two lists joined": (CLEAN + CLEAN).encode(),
    "a maternity system": (
        "Mother's MRN,Baby MRN,Surname,First name,DOB,Gender,GA (weeks),NICU,\n"
        'M-9,="00123",Alder,Zoë,04/03/2025 23:10,Girl,39+2,N,\n'
        "M-8, B-2 ,Fern,Baby,14/03/2025 1:05 AM,boy,33w1d,Y,\n"
    ).encode(),
}


def read(content, **options):
    return [(one.identifier, one.details) for one in read_births(content, **options).births]


@pytest.mark.parametrize("form", SAVED)
def test_every_form_reads_the_same(form):
    assert read(SAVED[form]) == MEANT


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("00123", "1.23457E+11", "line 2: a spreadsheet"),
        ("00123", "", "line 2: it has no identifier"),
        ("00123", "b-2", "lines 2 and 3"),
        ("Zoë Alder", "Alder, Zoë", "line 2 has more cells"),
        ("Zoë Alder", '"Zoë', "line 2 opens a quote"),
        ("2025-03-04", "2025-02-30", "line 2: '2025-02-30' is not a date"),
        ("2025-03-04", "2095-03-04", "line 2: the date of birth"),
        ("Name,", "NHS number,", "both 'MRN' and 'NHS number'"),
        ("MRN", "Mother's MRN", "no column 'identifier'"),
        ("MRN", "MRN (mother)", "no column 'identifier'"),
        (CLEAN.partition("\n")[0], "", "no header"),
    ],
)
def test_what_cannot_be_right_is_refused_with_its_line(old, new, words):
    with pytest.raises(InputError, match=words):
        read(CLEAN.replace(old, new).encode())


def test_options_settle_a_column_and_an_encoding():
    content = CLEAN.replace("MRN", "Номер").replace("Zoë", "Зоя").encode("cp1251")
    with pytest.raises(InputError, match="encoding"):
        read(content)
    assert read(content, encoding="cp1251", columns={"identifier": "номер"})[0][1].name == "Зоя Alder"


def test_dates_are_settled_by_the_whole_column_or_refused():
    march, april = date(2025, 3, 4), date(2025, 4, 3)
    with pytest.raises(InputError, match="04 March 2025 or 03 April 2025"):
        read_dates({2: "04/03/2025"}, None)
    with pytest.raises(InputError, match="mixed orders"):
        read_dates({2: "14/03/2025", 3: "03/14/2025"}, None)
    assert (
        read_dates({2: "04/03/2025"}, "mdy")
        == read_dates({2: "04/03/2025"}, None, "DOB mm/dd/yyyy")
        == {2: april}
    )
    assert read_dates({2: "04/03/2025", 3: "03/14/2025"}, None)[2] == april
    for text in (
        "4 Mar 2025",
        "Tuesday, March 4th, 2025",
        "2025/3/4",
        "20250304",
        "2025-03-04T23:59:00+01:00",
    ):
        assert read_dates({2: text}, None) == {2: march}, text
    day = days_ago(9)
    for text in (str((day - date(1899, 12, 30)).days), f"{day:%d-%b-%y}"):
        assert read_dates({2: text}, None) == {2: day}


@settings(max_examples=300)
@given(st.integers(0, len(CLEAN)), st.text('",;\t\n\0/-:0129eé٣² ', max_size=6), st.integers(0, 9))
def test_a_mangled_list_is_read_or_refused(at, inserted, cut):
    with suppress(InputError):
        assert all(identifier for identifier, _ in read((CLEAN[:at] + inserted + CLEAN[at + cut :]).encode()))


def test_the_command_shows_who_was_never_screened_and_can_be_repeated(lab, archive, tmp_path):
    screen(archive, "b-2", "PP")
    (path := tmp_path / "births.csv").write_text(CLEAN)
    first, again = (
        json.loads(lab("births", path, "--archive", archive.root, "--json").stdout) for _ in range(2)
    )
    assert (first["added"], again["unchanged"], again["never_screened"]) == (2, 2, ["00123"])
    path.write_text(CLEAN.replace("00123", "C-3") + "123,Zoë,2025-03-04")
    done = lab("births", path, "--archive", archive.root)
    assert done.returncode == 2 and "leading zeros" in done.stderr
    assert "C-3" not in lab("babies", "--archive", archive.root).stdout


def test_a_later_list_corrects_an_earlier_one_but_not_a_person(register):
    enter_births(register, read_births(CLEAN.encode()), "someone")
    register.enter("B-2", "someone", replace(MEANT[1][1], name="Rowan Fern", risks=()))
    enter_births(register, read_births(CLEAN.replace("03-14", "03-15").encode()), "someone")
    assert register.find("B-2").details == Details(
        "Rowan Fern", date(2025, 3, 15), "male", gestation_weeks=33
    )


def test_a_list_does_not_bring_an_erased_baby_back(lab, archive, register):
    enter_births(register, read_births(CLEAN.encode()), "someone")
    assert lab("erase", "b-2", "--archive", archive.root, "--yes").returncode == 0
    assert "erased" in enter_births(register, read_births(CLEAN.encode()), "someone").notes[-1]
    assert [one.identifier for one in register.babies()] == ["00123"]
    with pytest.raises(InputError, match="erased"):
        register.enter("B-2", "someone", Details())
