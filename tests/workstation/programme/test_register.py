"""The index follows the files, and its figures are what a plain count gives."""

import shutil
import statistics
from collections import Counter
from datetime import date

import pytest

from tests.support.babies import CLINIC, days_ago, screen
from tests.support.large_programme import populate
from tests.support.server_rig import digests, fabricate
from tests.support.serving import flip_a_byte
from wavefive_base.errors import InputError
from workstation.archive.access_log import log_access, read_access_log
from workstation.archive.boxes import Boxes
from workstation.archive.cards import import_recordings
from workstation.archive.corrections import Identify, Redate, Void, corrections_path
from workstation.archive.index import COLUMNS
from workstation.archive.programme import summarise_boxes
from workstation.archive.rows import Row
from workstation.archive.tallies import totals_by_key
from workstation.programme import lists
from workstation.programme.cohorts import read_cohorts
from workstation.programme.records import Closure, Details, Diagnosis, Hearing, record_path


def statuses(register):
    register.catch_up()
    return {baby.identifier: baby.status for baby in register.babies(simulated=True)}


def test_a_correction_leaves_the_recording_alone_and_needs_a_reason(archive, store, register):
    folder = fabricate(store, 1, subject="A")
    import_recordings(archive, [folder])
    for why, change in ((" ", Void()), ("typo", Identify(" ")), ("typo", Redate(2**33))):
        with pytest.raises(InputError):
            register.correct(folder.name, "someone", why, change)
    register.correct(folder.name, "someone", "typo", Identify("B"))
    assert statuses(register) == {"B": "passed"}
    assert digests(archive.recording(folder.name)) == digests(folder)
    entry = next(read_access_log(archive))
    assert (entry.user, entry.what, len(entry.babies)) == ("someone", "screening: identifier", 2)


def test_changes_name_both_babies_and_a_restored_index_names_all(archive, register, tmp_path):
    moved, _ = screen(archive, "A", "PP"), screen(archive, "C", "PP")
    was, first = register.find("A").id, register.changes()
    assert first.everything and len(first.babies) == 2 and not register.changes(first.cursor).babies
    shutil.copy(archive.index, tmp_path / "old")
    register.correct(moved, "someone", "typo", Identify("B"))
    second = register.changes(first.cursor)
    assert (second.recordings, second.babies) == ({moved}, {was, register.find("B").id})
    shutil.copy(tmp_path / "old", archive.index)
    register.catch_up()
    assert register.changes(second.cursor).everything


def test_a_stale_index_heals(archive, register, tmp_path):
    name = screen(archive, "A", "RP")
    register.enter("B", "someone", Details(born=days_ago(3)))
    before = statuses(register)
    shutil.copytree(archive.root, tmp_path / "backup")
    register.correct(name, "someone", "wrong cot", Void())
    register.enter("B", "someone", Closure("moved"))
    register.enter("C", "someone", Details(born=days_ago(1)))
    after = statuses(register)
    assert after == {"A": "not screened", "B": "moved", "C": "not screened"}
    shutil.copy(tmp_path / "backup" / "index.sqlite", archive.index)
    assert statuses(register) == after
    for folder in ("corrections", "babies"):
        shutil.rmtree(archive.root / folder)
    shutil.copytree(tmp_path / "backup" / "babies", archive.root / "babies")
    assert statuses(register) == before


@pytest.mark.parametrize("what", ["result", "header", "corrections", "record"])
def test_damage_keeps_a_baby_on_the_list_even_in_a_new_index(archive, store, register, what):
    name = fabricate(store, 1, subject="A").name
    import_recordings(archive, [store.path(name)])
    register.correct(name, "someone", "typo", Identify("B"))
    baby = register.enter("B", "someone", Details(born=days_ago(3)), simulated=True)
    files = {"corrections": corrections_path(archive, name), "record": record_path(archive, baby)}
    flip_a_byte(files.get(what, archive.recording(name) / f"{what}.json"))
    register.index.rebuild()
    assert "needs review" in [baby.status for baby in register.babies(simulated=True)]


def test_lists_and_figures_agree_with_a_plain_count(archive, register):
    identifiers = populate(archive, 400)
    register.catch_up()
    for identifier in identifiers[::40]:
        for one in register.find(identifier).screenings[:1]:
            register.correct(one.row.id, "someone", "why", Void())
    for identifier in identifiers[1::40]:
        for one in register.find(identifier).screenings[:1]:
            register.correct(one.row.id, "someone", "why", Redate(one.row.started - 40 * 86_400))
    everyone, today = register.babies(), date.today()
    with register.connection() as db:
        paged = lists.read_babies(db, False, n=7)
        while more := lists.read_babies(db, False, after=paged[-1], n=7):
            paged += more
        assert sorted(paged) == sorted(everyone) and len(paged) == 400
        counts = lists.count_babies(db, False, today)
        now = Counter(
            one.status for one in lists.read_babies(db, False, only_open=True, ready_by=today, n=999)
        )
        assert {status: count.today for status, count in counts.items() if count.today} == now
        assert sum(count.open for count in counts.values()) == sum(one.open for one in everyone) > now.total()
        rows = [
            row for one in db.execute(f"SELECT {COLUMNS} FROM recordings") if not (row := Row(*one)).voided
        ]
        # Its month is counted from rows, and the later ones from totals.
        since = statistics.median_low(row.started for row in rows if row.outcome == "INCOMPLETE")
        _, whole = summarise_boxes(db, Boxes(archive), since)
        by_screener = totals_by_key(db, False, "screener")
        _, cohort = read_cohorts(db, False)
    recent = [row for row in rows if row.started >= since]
    verdicts = [row for row in recent if row.outcome != "INCOMPLETE"]
    assert whole.refer_rate == sum(row.outcome == "REFER" for row in recent) / len(verdicts)
    assert whole.median_seconds == statistics.median(round(row.seconds) for row in verdicts)
    assert whole.causes == [("too noisy", len(recent) - len(verdicts))]
    assert {name: one.screenings for name, one in by_screener.items()} == Counter(
        row.screener for row in rows
    )
    assert cohort.n["births screened"] == len({row.baby for row in rows if row.outcome != "INCOMPLETE"})


def test_figures_by_baby(archive, register):
    for identifier in "ABCD":
        register.enter(identifier, "someone", Details(born=days_ago(100)))
    for identifier, ears, ago in (
        ("A", "PP", 99),
        ("B", "PP", 50),
        ("C", "RP", 99),
        ("C", "RP", 90),
        ("D", "P-", 99),
    ):
        screen(archive, identifier, ears, ago=ago, box=CLINIC)
    screen(archive, "E", "RR", simulated=True)
    register.enter("C", "someone", Diagnosis(days_ago(40), Hearing.NORMAL, Hearing.CONDUCTIVE))
    with register.connection() as db:
        _, cohort = read_cohorts(db, False)
    assert [cohort.rate(one, "births") for one in ("births screened", "births screened in time")] == [
        0.75,
        0.5,
    ]
    assert (
        cohort.rate("referred at first", "screened") == cohort.rate("sent for diagnosis", "screened") == 1 / 3
    )
    assert (cohort.median_days_to_diagnosis, cohort.n["with a loss"]) == (60, 1)


def test_search_finds_a_baby_by_any_part_that_people_would_type(register):
    register.enter("MRN-001003", "someone", Details(name="Zoë Alder-Fern", mother="Rowan Birch"))
    register.enter("MRN-2", "someone", Details(name="Baby Larch"))
    with register.connection() as db:
        for text in ("mrn 001", "1003", "001003", "zoe", "ALDER", "fern, zoë", "birch"):
            assert [one.identifier for one in lists.search_babies(db, False, text)] == ["MRN-001003"], text
        assert lists.search_babies(db, True, "zoe") == lists.search_babies(db, False, "%") == []


def test_the_access_log_is_read_backwards_past_a_torn_line(archive, monkeypatch):
    monkeypatch.setattr("workstation.archive.access_log._CHUNK_BYTES", 50)
    for n in range(5):
        log_access(archive, "someone", "saw", str(n))
        (path,) = (archive.root / "access-log").iterdir()
        path.write_bytes(path.read_bytes() + b'{"unix' * (n == 2))
    assert [one.what for one in read_access_log(archive)] == list("43210")
