"""What a greeting mends, notices and costs."""

import json
import shutil
import time
from datetime import UTC, datetime

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from device.outbox import sender, wire
from device.outbox.gaps import find_gaps
from device.outbox.queue import prune, status
from device.outbox.reach import check_reach
from device.outbox.timekeeping import Dater
from device.recording.reader import Recording
from device.recording.results import Outcome
from device.storage import clock
from device.storage.ledger import Ledger
from device.storage.store import Store
from tests.support.custody import put_back, row_of
from tests.support.relay import Relay, Reply
from tests.support.server_rig import audit, digests, digests_on, enrol, fabricate
from tests.support.serving import ALWAYS_FULL, client_of, flip_a_byte, send
from workstation.archive.boxes import Boxes
from workstation.archive.dating import date_of
from workstation.archive.index import Index
from workstation.archive.rows import Stage
from workstation.archive.standing import standing
from workstation.archive.stored_analysis import AnalysisOutput, Findings, store_analysis


def warnings(archive, store):
    return " ".join(standing(archive, store.box_id).warnings())


def test_a_restored_archive_gets_back_recordings_and_pruned_results(tmp_path, archive, store, enrolment):
    fabricate(store, subject="OLD")
    send(store, enrolment)
    yesterday = shutil.copytree(archive.root, tmp_path / "yesterday")
    pruned = fabricate(store, left=Outcome.REFER, right=Outcome.REFER, subject="PRUNED").name
    send(store, enrolment, keep_free_bytes=ALWAYS_FULL)
    kept = fabricate(store, subject="KEPT")
    send(store, enrolment)
    expected = digests(kept)

    put_back(yesterday, archive.root, ["recordings", "reviews", "access"])
    tally = send(store, enrolment, keep_free_bytes=ALWAYS_FULL)
    assert (tally.results, tally.logged, tally.stopped) == (1, 1, None)
    assert digests(archive.recording(kept.name)) == expected, "it was pruned before the archive was asked"
    row = row_of(archive, pruned)
    assert (row.subject, row.outcome, row.stage) == ("PRUNED", "REFER", Stage.LOGGED)
    assert warnings(archive, store) == ""
    assert "held every result" in "".join(status(store).lines())


def test_the_same_restore_twice_heals_twice(tmp_path, archive, store, enrolment):
    send(store, enrolment)
    empty = shutil.copytree(archive.root, tmp_path / "empty")
    fabricate(store)
    for _ in range(3):
        assert send(store, enrolment).results == 1
        put_back(empty, archive.root, ["recordings"])


@pytest.mark.parametrize(("is_pruned", "stage"), [(False, Stage.QUEUED), (True, Stage.LOGGED)])
def test_a_backup_made_between_result_and_blocks_leaves_nothing_arriving(
    archive, store, enrolment, is_pruned, stage
):
    name = fabricate(store).name
    send(store, enrolment, keep_free_bytes=ALWAYS_FULL * is_pruned)
    (archive.recording(name) / "block-000000.npz").unlink()
    Index(archive).catch_up()
    send(store, enrolment)
    assert row_of(archive, name).stage == stage


def test_a_block_that_failed_its_analysis_is_sent_and_analysed_again(archive, store, enrolment):
    name = fabricate(store).name
    send(store, enrolment)
    flip_a_byte(archive.recording(name) / "block-000000.npz")
    store_analysis(archive, name, AnalysisOutput(Findings(failure="block-000000.npz: checksum")))
    Index(archive).refresh([name])
    assert send(store, enrolment).blocks == 1
    assert row_of(archive, name).stage == Stage.QUEUED


def test_a_result_whose_header_rots_on_the_card_goes_from_the_log(archive, store, enrolment):
    folder = fabricate(store, left=Outcome.REFER, subject="A")
    flip_a_byte(folder / "header.json")
    assert send(store, enrolment).logged == 1
    assert row_of(archive, folder.name).outcome == "REFER"


def test_a_greeting_with_no_news_is_small_and_reads_no_log(store, server, enrolment, monkeypatch):
    monkeypatch.setattr(wire, "PAGE_SIZE", 2)
    for _ in range(9):
        fabricate(store)
    send(store, enrolment, keep_free_bytes=ALWAYS_FULL)
    seen = []

    def handle(exchange):
        seen.append((exchange, reply := exchange.forward(server.address)))
        return reply

    with Relay(handle) as relay:
        with monkeypatch.context() as patch:
            patch.setattr(Ledger, "__iter__", lambda _: pytest.fail("the log was read"))
            send(store, replace(enrolment, url=relay.url))
        assert [json.loads(reply.body)["pages"] for _, reply in seen] == [{}]
        fabricate(store)
        send(store, replace(enrolment, url=relay.url))
    compared = [json.loads(one.body)["entries"] for one, _ in seen if one.path == wire.COMPARE_ROUTE]
    assert {wire.sequence_of(entry["id"]) for entries in compared for entry in entries} == {10}


def test_nothing_says_that_all_is_well_until_it_is(box, archive, store, server, enrolment):
    names = [fabricate(store).name for _ in range(4)]
    send(store, enrolment, keep_free_bytes=ALWAYS_FULL)
    assert box("verify", archive.root).returncode == 0
    for name in (names[1], names[3]):
        shutil.rmtree(archive.recording(name))
    done = box("verify", archive.root)
    assert done.returncode == 1 and "2 results (numbers 2, 4)" in done.stdout

    new = fabricate(store).name
    with Relay(
        lambda one: Reply(500) if one.path == wire.COMPARE_ROUTE else one.forward(server.address)
    ) as relay:
        assert "could not be compared" in send(store, replace(enrolment, url=relay.url)).stopped
    assert row_of(archive, new) and "numbers 2, 4" in warnings(archive, store)
    assert "NOT compared" in "".join(status(store).lines())
    send(store, enrolment)
    assert (box("verify", archive.root).returncode, warnings(archive, store)) == (0, "")


def test_a_number_skipped_by_a_power_cut_is_no_gap(box, archive, store, enrolment):
    fabricate(store)
    store._next_header(Recording(fabricate(store)).header.setup, None, False)
    assert fabricate(store).name.startswith("000004")
    send(store, enrolment)
    assert (box("verify", archive.root).returncode, warnings(archive, store)) == (0, "")


@given(st.sets(st.integers(1, 30)), st.sets(st.integers(1, 30)), st.integers(0, 30), st.integers(0, 5))
def test_gaps_are_the_numbers_given_out_and_not_held(held, unused, last, parted):
    unused = {number for number in unused if number < last}
    log = wire.LogOutline(last, [(number, number) for number in unused], {"a" * 12: parted})
    found = {number for first, final in find_gaps(held, log) for number in range(first, final + 1)}
    assert found == set(range(parted + 1, max([last, *held]) + 1)) - held - unused


def test_a_box_cannot_log_or_date_another_boxs_result(tmp_path, archive, server, store, enrolment):
    name = fabricate(store, left=Outcome.REFER).name
    send(store, enrolment)
    before, other = row_of(archive, name), Store(tmp_path / "other")
    token = enrol(archive, "other", server.url).token
    with client_of(
        server, headers={"Authorization": f"Bearer {token}", wire.BOX_HEADER: other.box_id}
    ) as client:
        for box_id in (store.box_id, other.box_id):
            entry = wire.Entry(name, box_id, "2025-01-01T00:00:00Z", line={"id": name, "box_id": box_id})
            client.post(wire.COMPARE_ROUTE, content=msgspec.json.encode(wire.Comparison([entry])))
        for body in ("", "[]", '{"entries": [{"id": "../x", "box_id": "y"}]}'):
            assert client.post(wire.COMPARE_ROUTE, content=body).status_code == 422
    Index(archive).catch_up()
    assert row_of(archive, name) == before and not (archive.root / "summaries").exists()


def test_a_cloned_card_is_noticed_and_parted_and_no_result_is_lost(
    box, tmp_path, archive, server, store, enrolment
):
    fabricate(store)
    send(store, enrolment)
    (store.root / "calibration.json").write_text("the first box's")
    clone = Store(shutil.copytree(store.root, tmp_path / "clone"))
    for one in (store, clone):
        fabricate(one)
        tally = send(one, enrolment)
    assert tally.warnings == [sender.CLONED] and "Two boxes" in warnings(archive, store)
    assert "identity --new" in "".join(status(clone).lines())

    unsent = fabricate(clone).name
    assert "Calibrate" in box("identity", "--new", "--data", clone.root).stdout
    assert clone.box_id != store.box_id and not (clone.root / "calibration.json").exists()
    assert "enrol again" in send(clone, enrolment).stopped
    fabricate(clone), fabricate(store)
    own = enrol(archive, "second", server.url)
    assert (send(clone, own).problems, send(store, enrolment).warnings) == ({}, [])
    assert audit(archive, digests_on(store) | digests_on(clone)) == []
    assert warnings(archive, store) == warnings(archive, clone) == ""

    prune(clone, ALWAYS_FULL)
    shutil.rmtree(archive.recording(unsent))
    assert send(clone, own).logged == 1
    identity = clone.identity()
    (clone.root / "box.json").write_text("torn")
    assert clone.identity() == identity


def test_two_boxes_with_one_id_are_noticed_before_either_screens(archive, store, enrolment, monkeypatch):
    for boot, is_noticed in (("a", False), ("b", False), ("c", False), ("c", False), ("b", True)):
        monkeypatch.setattr("device.outbox.reconcile.boot_id", lambda boot=boot: boot)
        assert bool(send(store, enrolment).warnings) == is_noticed


@pytest.mark.parametrize("typed_days", [None, 100])
def test_the_box_takes_the_time_and_dates_what_it_made_in_that_boot(
    archive, store, enrolment, monkeypatch, typed_days
):
    now_unix_s, uptime_s = time.time(), clock.uptime_s()
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: 86_400.0)
        patch.setattr("device.storage.store.boot_id", lambda: "a boot that never learnt the time")
        never = fabricate(store).name
    with monkeypatch.context() as patch:
        patch.setattr("device.storage.store.uptime_s", lambda: uptime_s / 2)
        if typed_days:
            store.clock.set(datetime.fromtimestamp(now_unix_s + typed_days * 86_400, UTC))
        else:
            patch.setattr(time, "time", lambda: 86_400.0)
        earlier = fabricate(store).name
    before = digests_on(store)
    send(store, enrolment)
    row = row_of(archive, earlier)
    assert row.date_trusted and row.started == pytest.approx(now_unix_s - uptime_s / 2, abs=30)
    assert not row_of(archive, never).date_trusted
    assert audit(archive, before) == []
    assert store.clock.source() == "workstation" and Recording(fabricate(store)).header.date_trusted
    shutil.rmtree(archive.dates)
    Index(archive).catch_up()
    send(store, enrolment)
    assert row_of(archive, earlier) == row


def test_a_guessed_date_becomes_trusted_though_it_was_right_to_the_second(
    archive, store, enrolment, monkeypatch
):
    name = fabricate(store).name
    with monkeypatch.context() as patch:
        patch.setattr(Dater, "better_date", lambda *_: None)
        send(store, enrolment)
    assert not row_of(archive, name).date_trusted
    monkeypatch.setattr(Dater, "better_date", lambda _, summary: summary.started)
    fabricate(store)
    send(store, enrolment)
    assert row_of(archive, name).date_trusted


@pytest.mark.parametrize(
    ("year", "trusted", "implausible"), [(2031, 1, 1), (2031, 0, 1), (2001, 1, 1), (2001, 0, 0), (2026, 1, 0)]
)
def test_an_implausible_date_is_flagged(archive, year, trusted, implausible):
    arrived_unix_s = datetime(2026, 6, 1, tzinfo=UTC).timestamp()
    date = date_of(archive, "000001-" + "a" * 12, datetime(year, 3, 25, tzinfo=UTC), trusted, arrived_unix_s)
    assert (date.implausible, date.trusted) == (implausible, trusted and not implausible)
    assert date.unix_s <= arrived_unix_s


def test_reach_says_what_to_fix(archive, store, enrolment):
    fabricate(store)
    file = store.root / "enrolment.toml"
    assert "not enrolled" in check_reach(store, file).text
    file.write_text(enrolment.to_toml())
    assert check_reach(store, file) == (True, f"{enrolment.url} answers, and knows this box as ward")
    Boxes(archive).revoke("ward")
    ok, text = check_reach(store, file)
    assert not ok and "revoked" in text and archive.ids() == []
    with Relay(lambda _: None) as relay:
        file.write_text(replace(enrolment, url=relay.url).to_toml())
        assert "cannot reach" in check_reach(store, file).text
