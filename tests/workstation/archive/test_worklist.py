"""The index, against a plain reading of the files."""

import shutil
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from device.recording.results import Outcome
from tests.support.large_archive import FIRST_DAY, populate
from tests.support.server_rig import fabricate, some_setup
from workstation.archive import index, worklist
from workstation.archive.boxes import Boxes
from workstation.archive.cards import find_on_card, import_recordings
from workstation.archive.index import Index
from workstation.archive.layout import Archive
from workstation.archive.programme import summarise_boxes
from workstation.archive.reviews import add_review
from workstation.archive.rows import read_row
from workstation.archive.stored_analysis import AnalysisOutput, Findings, store_analysis
from workstation.archive.worklist import WorklistFilter, read_page


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    archive = Archive.open_or_create(tmp_path_factory.mktemp("filled"))
    populate(archive, 400)
    names = archive.ids()
    Index(archive).catch_up()
    for name in names[::13]:
        add_review(archive, name, "someone", reviewed=True, note="")
    for name in names[::17]:
        store_analysis(archive, name, AnalysisOutput(Findings(differences=["differs"])))
    Index(archive).refresh(names)
    return archive, [read_row(archive, name) for name in names]


def urgency(row):
    kind = row.traits
    order = [kind.outcome == "REFER", kind.outcome == "INCOMPLETE", kind.flagged, True]
    return 3 if kind.reviewed else order.index(True)


def matches(row, wanted):
    kind, text, subject = row.traits, wanted.text.lower(), row.subject.lower()
    statuses = {None: True, "open": urgency(row) < 3, "reviewed": kind.reviewed, "flagged": kind.flagged}
    return (
        (subject.startswith(text) if len(text) < 3 else text in subject or text in row.id)
        and statuses[wanted.status]
        and wanted.outcome in (None, kind.outcome)
        and wanted.simulated in (None, kind.simulated)
        and row.box_id in (wanted.box_ids or [row.box_id])
        and (wanted.since_unix_s or 0) <= row.started < (wanted.before_unix_s or 2**40)
    )


def walk(archive, wanted, n=37):
    with Index(archive).connection() as db:
        pages = [read_page(db, wanted, n=n)]
        while pages[-1].next:
            pages.append(read_page(db, wanted, pages[-1].next, n=n))
    return [row.id for page in pages for row in page.rows], pages[0].total


def mostly(usual, others):
    return st.one_of(st.just(usual), st.just(usual), others)


DAYS = mostly(None, st.integers(0, 730).map(lambda day: int(FIRST_DAY.timestamp()) + 86_400 * day))
FILTERS = st.builds(
    WorklistFilter,
    text=st.sampled_from(["", "", "n", "NH", "hs", "nhs", "NHS-1", "s-42", "00001", "123", "zzz"]),
    outcome=mostly(None, st.sampled_from(Outcome)),
    status=mostly(None, st.sampled_from(["open", "reviewed", "flagged"])),
    simulated=mostly(None, st.booleans()),
    box_ids=mostly((), st.sets(st.integers(0, 50).map("{:012x}".format), max_size=3).map(tuple)),
    since_unix_s=DAYS,
    before_unix_s=DAYS,
)


@pytest.mark.parametrize(("count_up_to", "few_rows"), [(200, 1000), (3, 0)])
def test_every_filter_pages_through_exactly_its_rows_in_order(filled, monkeypatch, count_up_to, few_rows):
    archive, rows = filled
    monkeypatch.setattr(worklist, "COUNT_UP_TO", count_up_to)
    monkeypatch.setattr(worklist, "FEW_ROWS", few_rows)
    ordered = sorted(rows, key=lambda row: (-urgency(row), row.started, row.id), reverse=True)
    assert {urgency(row) for row in rows} == {0, 1, 2, 3}

    @settings(max_examples=80)
    @given(FILTERS)
    def check(wanted):
        expected = [row.id for row in ordered if matches(row, wanted)]
        found, total = walk(archive, wanted)
        assert found == expected
        assert total == len(expected) or (total is None and len(expected) > count_up_to)

    check()


@pytest.mark.parametrize("text", ["%", "___", "' OR 1=1 --", '"', 'nhs" OR "nhs', "nhs*", "id:nhs", "x\0yz"])
def test_search_text_is_only_text(filled, monkeypatch, text):
    assert walk(filled[0], WorklistFilter(text=text)) == ([], 0)
    monkeypatch.setattr(worklist, "FEW_ROWS", 0)
    assert walk(filled[0], WorklistFilter(text=text)) == ([], 0)


def test_search_ignores_case_spaces_and_width(filled):
    archive, rows = filled
    typed = " ｎｈｓ- " + " ".join(rows[5].subject[4:])
    assert walk(archive, WorklistFilter(text=typed)) == ([rows[5].id], 1)


def test_screenings_of_the_same_second_all_get_a_place(tmp_path):
    archive = Archive.open_or_create(tmp_path)
    populate(archive, 1)
    row = read_row(archive, archive.ids()[0])
    with Index(archive).connection() as db:
        for i, started in enumerate([row.started] * 3 + [-(10**10), 10**11]):
            index._insert(db, row._replace(id=f"000001-{i:09d}{row.id[-3:]}", started=started))
    assert len(set(walk(archive, WorklistFilter(), n=2)[0])) == 6


@pytest.mark.parametrize("harm", ["deleted", "garbage", "emptied", "reindex"])
def test_the_index_comes_back_from_the_files(lab, filled, harm):
    archive, _ = filled
    before = walk(archive, WorklistFilter()), walk(archive, WorklistFilter(status="reviewed"))
    if harm == "deleted":
        archive.index.unlink()
    elif harm == "reindex":
        assert "400" in lab("reindex", "--archive", archive.root).stdout
    else:
        archive.index.write_bytes(b"not a database" * 99 * (harm == "garbage"))
    assert (walk(archive, WorklistFilter()), walk(archive, WorklistFilter(status="reviewed"))) == before


def test_catching_up_sees_folders_restored_and_removed_by_hand(archive, store):
    first, second = fabricate(store, 1), fabricate(store, 1)
    import_recordings(archive, [first])
    shutil.rmtree(archive.recording(first.name))
    shutil.copytree(second, archive.recording(second.name))
    Index(archive).catch_up()
    assert walk(archive, WorklistFilter()) == ([second.name], 1)
    assert walk(archive, WorklistFilter(text=first.name)) == ([], 0)


def test_programme_figures_leave_out_simulated_recordings(archive, store):
    def real(calibrated):
        calibration = replace(some_setup().calibration, date=calibrated)
        return replace(some_setup(), simulated=False, calibration=calibration)

    for n_blocks, left in ((1, "PASS"), (1, "PASS"), (2, "PASS"), (3, "REFER")):
        fabricate(store, n_blocks, left=Outcome(left), setup=real("2025-01-01"))
    fabricate(store, 1, left=Outcome.INCOMPLETE, setup=real("2026-02-03"))
    fabricate(store, 1, left=Outcome.REFER)
    import_recordings(archive, find_on_card(store.root))
    with Index(archive).connection() as db:
        (box,), whole = summarise_boxes(db, Boxes(archive), 0)
        _, to_come = summarise_boxes(db, Boxes(archive), 2**40)
    assert (whole.screenings, whole.refer_rate, whole.incomplete_rate) == (5, 0.25, 0.2)
    assert (whole.median_seconds, box.left_out) == (6, 1)
    assert (box.figures.screenings, box.calibrated, box.box.standing) == (5, date(2026, 2, 3), "not enrolled")
    assert (to_come.screenings, to_come.refer_rate) == (0, None)
