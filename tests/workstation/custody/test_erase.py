"""An erased baby is in no byte, and does not come back."""

import json
import shutil
import time
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from device.outbox import wire
from device.outbox.erasure import carry_out, read_orders
from device.recording.results import Outcome
from device.recording.verify import check_recording
from device.storage.store import Store
from tests.support.custody import before_each_change, files_with, put_back, row_of, snapshots
from tests.support.hospital import Hospital
from tests.support.server_rig import digests, enrol, fabricate, some_setup
from tests.support.serving import ALWAYS_FULL, flip_a_byte, send
from workstation.archive.corrections import Identify
from workstation.archive.erasures import Erasures, new_erasure
from workstation.archive.holdings import Holdings
from workstation.archive.index import START, Index
from workstation.archive.intake import Intake, Owner
from workstation.archive.layout import Archive
from workstation.archive.reviews import add_review, read_reviews
from workstation.archive.standing import standing
from workstation.custody.backup import back_up, restore
from workstation.custody.erase import erase, plan_erasure
from workstation.custody.upkeep import put_in_order
from workstation.hospital.link import Destination
from workstation.hospital.send import Sender
from workstation.programme.records import Details
from workstation.programme.register import Register

BABY, TWIN = "MRN-Zyxwq-1003", "MRN-1004"
PART = "zyxwq"


@pytest.fixture
def twin(archive, store, enrolment):
    """The baby is in every kind of file. Gives the id of its twin's screening, which must stay."""
    logged = fabricate(store, subject=BABY.lower()).name
    send(store, enrolment, keep_free_bytes=ALWAYS_FULL)
    shutil.rmtree(archive.recording(logged))
    own, twin, unnamed = (fabricate(store, subject=one).name for one in (BABY, TWIN, None))
    assert send(store, enrolment).logged == 1
    register = Register(archive)
    register.correct(unnamed, "ann", "the wristband was off", Identify(BABY.upper()))
    register.enter(BABY, "ann", Details(name="Quixote Vexley"))
    register.enter(TWIN, "ann", Details(name="Other Vexley"), f"Sister of Quixote Vexley, {BABY.upper()}.")
    add_review(archive, own, "ann", reviewed=True, note=f"{BABY} was restless")
    add_review(archive, twin, "ann", reviewed=True, note="Twin of mrn - zyxwq - 1003, not of MRN-10031.")
    register.catch_up()
    return twin


def erase_by_command(lab, archive, identifier=BABY, *flags):
    done = lab("erase", identifier, "--archive", archive.root, "--yes", "--json", *flags)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def assert_only_the_twin_is_left(archive, twin):
    assert files_with(archive.root, PART) == files_with(archive.root, "Quixote") == []
    assert archive.ids() == [twin]
    assert [baby.identifier for baby in Register(archive).babies(simulated=True)] == [TWIN, TWIN]


def test_the_identifier_is_in_no_byte_of_archive_or_box(lab, box, archive, store, enrolment, twin):
    shutil.copy(store.root / "results.csv", store.root / "results-edited-1.csv")
    store.ledger.rejects.write_text(f'{{"crc32":"0","subject":"{BABY}","att\n')
    (archive.reviews / ".tmp-00-half.json").write_text(f'"note": "{BABY}')
    with Index(archive).connection() as db:  # a reader that keeps SQLite's log alive
        db.execute("SELECT * FROM recordings").fetchall()
        Register(archive).enter(BABY, "ann", Details(name="Quixote Vexley", phone="1"))
        assert {"index.sqlite", "summaries", "babies", "reviews", "corrections", "recordings"} <= {
            name.partition("/")[0] for name in files_with(archive.root, PART)
        }
        said = erase_by_command(lab, archive, " mrn-ZYXWQ-1003")
        assert said == {"erased": 3, "kept": 0, "boxes": ["ward"], "warnings": []}
        assert_only_the_twin_is_left(archive, twin)
    with Index(archive).connection() as db:
        db.execute("CREATE VIRTUAL TABLE temp.terms USING fts5vocab(main, words, row)")
        trigrams = {term for (term,) in db.execute("SELECT term FROM terms")}
    assert START + "m" in trigrams and not trigrams & {"zyx", "yxw", "xwq"}
    assert read_reviews(archive, twin)[0].note == "Twin of [erased], not of MRN-10031."

    assert "may still hold: 3" in standing(archive, store.box_id).warnings()[0]
    assert send(store, enrolment, again=True).erased == 3
    assert_only_the_twin_is_left(archive, twin)
    assert files_with(store.root, PART) == standing(archive, store.box_id).warnings() == []
    assert [one.id for one in store.ledger] == store.ids() == [twin]
    assert files_with(store.root, TWIN)[-2:] == ["results-edited-1.csv", "results.csv"]
    assert [box("verify", root).returncode for root in (archive.root, store.root)] == [0, 0]


def test_the_hospitals_ledger_forgets_too_and_so_does_its_backup(lab, tmp_path, archive, store, enrolment):
    send(store, enrolment)
    real = replace(some_setup(), simulated=False)
    for subject in (BABY, TWIN):
        fabricate(store, subject=subject, setup=real)
    send(store, enrolment)
    with Hospital() as hospital:
        assert len(Sender(archive, Destination(hospital.url)).run().sent) == 2
    back_up(archive, backup := tmp_path / "backup")
    erase_by_command(lab, archive)
    assert files_with(archive.root, PART) == []
    assert "hospital/ledger.sqlite" in files_with(backup, PART)
    (archive.root / "hospital" / "ledger.sqlite").write_text("rotten" * 100)
    restore(backup, archive.root)
    assert "hospital/ledger.sqlite" in files_with(archive.root, TWIN)
    assert files_with(archive.root, PART) == []
    put_back(backup, archive.root, ["hospital"])
    put_in_order(archive)
    back_up(archive, backup)
    assert files_with(archive.root, PART) == files_with(backup, PART) == []


def test_it_comes_back_by_no_way_in(lab, tmp_path, archive, server, store, enrolment, twin):
    card, offline = shutil.copytree(store.root, tmp_path / "card"), Store(tmp_path / "offline")
    unsent, pruned = (fabricate(offline, subject=BABY.upper()).name for _ in range(2))
    offline.remove(pruned)
    carried, stick = Store(shutil.copytree(offline.root, tmp_path / "carried")), tmp_path / "stick"
    stick.mkdir()
    send(carried, stick)
    backup = tmp_path / "backup"
    back_up(archive, backup)
    by_hand = shutil.copytree(archive.root, tmp_path / "by hand")
    erase_by_command(lab, archive)

    for source in (card, card / "recordings", stick):
        assert lab("import", source, "--archive", archive.root).returncode == 0
    assert send(offline, enrol(archive, "offline", server.url)).erased == 2
    assert_only_the_twin_is_left(archive, twin)
    lab("import", stick, "--archive", archive.root)
    send(carried, stick), send(Store(card), stick)
    for root in (offline.root, carried.root, card, stick):
        assert files_with(root, PART) == []
    assert unsent in read_orders(carried)

    restore(backup, archive.root)
    assert_only_the_twin_is_left(archive, twin)
    assert_only_the_twin_is_left(restore(backup, tmp_path / "new").archive, twin)
    for folder in ("reviews", "babies", "recordings"):
        shutil.copytree(by_hand / folder, archive.root / folder, dirs_exist_ok=True)
        put_in_order(archive)
        assert_only_the_twin_is_left(archive, twin)
    back_up(archive, backup)
    assert files_with(backup, PART) == []


def test_a_box_reminds_an_archive_that_has_lost_all_trace_of_the_erasure(
    tmp_path, archive, store, enrolment, twin
):
    before = shutil.copytree(archive.root, tmp_path / "before")
    erase(archive, plan_erasure(archive, BABY))
    send(store, enrolment)
    shutil.rmtree(archive.erased)
    shutil.copytree(before, archive.root, dirs_exist_ok=True, ignore=shutil.ignore_patterns("index*"))
    send(store, enrolment)
    assert_only_the_twin_is_left(archive, twin)


def test_a_box_cannot_make_up_an_order(archive, store, enrolment, twin):
    erase(archive, plan_erasure(archive, BABY))
    send(store, enrolment)
    entry = wire.Entry(twin, store.box_id, warrant=next(iter(read_orders(store).values())).warrant)
    Holdings(archive, Index(archive)).compare(Owner(store.box_id), [entry])
    put_in_order(archive)
    assert_only_the_twin_is_left(archive, twin)


def test_a_kill_at_any_step_is_finished_without_the_identifier(tmp_path, archive, store, twin):
    quiet = Archive(shutil.copytree(archive.root, tmp_path / "quiet"))
    erasure = plan_erasure(quiet, BABY)
    killed = [
        Archive(one) for one in snapshots(quiet.root, tmp_path / "killed", lambda: erase(quiet, erasure))
    ]
    begun = [one for one in killed if Erasures(one).all]
    assert len(begun) > 20 and files_with(begun[0].root, PART)
    with before_each_change(lambda: None):
        for one in begun:
            put_in_order(one)
            assert_only_the_twin_is_left(one, twin)

    orders = [Erasures(quiet).order(name) for name in erasure.recordings]
    for card in map(Store, snapshots(store.root, tmp_path / "cut", lambda: carry_out(store, orders))):
        if read_orders(card):
            with before_each_change(lambda: None):
                card.recover()
                carry_out(card)
            assert (files_with(card.root, PART), [one.id for one in card.ledger]) == ([], [twin])


def test_another_babys_result_outlives_the_identifier_it_was_scanned_under(lab, archive, store, enrolment):
    name = fabricate(store, left=Outcome.REFER, subject=BABY).name
    blocks = digests(store.path(name))["block-000000.npz"]
    send(store, enrolment)
    Register(archive).correct(name, "ann", f"scanned {BABY} by mistake", Identify(TWIN))
    assert erase_by_command(lab, archive)["kept"] == 1
    send(store, enrolment, again=True)
    assert files_with(archive.root, PART) == files_with(store.root, PART) == []
    assert (row_of(archive, name).subject, row_of(archive, name).outcome) == (TWIN, "REFER")
    assert check_recording(archive.recording(name)).ok
    assert digests(archive.recording(name))["block-000000.npz"] == blocks
    assert erase_by_command(lab, archive, TWIN)["erased"] == 1 and archive.ids() == []


def test_damaged_and_half_arrived_files_are_erased_too(lab, archive, store, twin):
    half = fabricate(store, subject=BABY)
    Intake(archive, Index(archive)).take(
        store.box_id, half.name, "header.json", (half / "header.json").read_bytes()
    )
    flip_a_byte(archive.recording(archive.ids()[0]) / "header.json")
    with archive.review(twin).open("a") as file:
        file.write("torn")
    erase_by_command(lab, archive)
    assert_only_the_twin_is_left(archive, twin)


def test_a_screening_that_is_surely_later_is_new_care_and_is_kept(archive, store, enrolment):
    erase(archive, replace(new_erasure(archive, BABY), unix_s=time.time() - 3600))
    later = fabricate(store, left=Outcome.REFER, subject=BABY).name
    assert send(store, enrolment).erased == 0
    Register(archive).enter(BABY, "ann", Details(name="Come Back"), simulated=True)
    erase(archive, replace(Erasures(archive).all[0], done=False))  # as a restore does
    assert row_of(archive, later).outcome == "REFER"
    assert Register(archive).find(BABY, simulated=True).details.name == "Come Back"


def test_a_date_in_the_future_does_not_pass_for_later(lab, archive, store):
    store.clock.set(datetime.fromtimestamp(time.time() + 40 * 86_400, UTC))
    folder = fabricate(store, subject=BABY)
    erase_by_command(lab, archive, BABY, "--unseen")
    lab("import", folder, "--archive", archive.root)
    assert files_with(archive.root, PART) == []


def test_nothing_is_erased_without_yes_or_for_a_mistyped_identifier(lab, archive, twin):
    for arguments, cause in (
        ((BABY,), "screenings (3)"),
        (("MRN-100", "--yes"), "no baby"),
        ((" ", "--yes"), "1 to 64"),
    ):
        done = lab("erase", *arguments, "--archive", archive.root)
        assert (done.returncode, cause in done.stderr) == (2, True)
    assert Erasures(archive).all == [] and len(archive.ids()) == 3


def test_any_identifier_is_found_in_a_note_in_any_case(archive):
    @given(
        st.text("aZ09-/ßÉİ中 .", min_size=1, max_size=12).map(str.strip).filter(bool),
        st.sampled_from([str.upper, str.lower, str]),
    )
    def check(identifier, spell):
        erasures = Erasures(archive, [new_erasure(archive, identifier)])
        assert erasures.redact(f"({spell(identifier)})") == "([erased])"
        assert erasures.redact("([erased])") == "([erased])"

    check()
