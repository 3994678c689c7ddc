"""A workstation older than a box keeps all that it sends, lists it, and asks to be updated."""

import csv
import json
from types import SimpleNamespace

import numpy as np
import pytest

from device.outbox import reconcile, wire
from device.outbox.queue import Outbox
from device.recording import results
from device.recording.results import Outcome
from tests.support.newer_box import rewrite
from tests.support.server_rig import audit, copy_onto, digests_on, fabricate
from tests.support.serving import flip_a_byte, send
from workstation.archive import stored_analysis
from workstation.archive.index import Index, find_row
from workstation.archive.reprocess import reprocess
from workstation.archive.rows import Stage
from workstation.archive.worker import Worker, analyse_folder

LATER, NEXT_CHAIN = "99.0.0", results.CHAIN + 1


def next_chain(header):
    setup = header["setup"]
    setup.update(chain=NEXT_CHAIN, software=LATER)
    setup["protocol"]["decision"]["novel_gate"] = 3
    setup["calibration"]["left"]["novel_uv"] = 5.0


def new_reason(ending):
    ending["result"]["ears"]["right"].update(outcome="INCOMPLETE", reason="a novel reason")


def fourth_channel(counts):
    return {"counts": np.column_stack([counts[:, :2], counts[:, :2]])}


NOVELTIES = {
    "next chain": {"header": next_chain, "result": new_reason, "block": fourth_channel},
    "chain alone": {"header": lambda h: h["setup"].update(chain=NEXT_CHAIN)},
    "format": {
        "header": lambda h: h.update(format=3, setup="changed", started=5),
        "result": lambda r: r.update(format=3),
        "block": lambda _: {"segments": None},
    },
    "protocol key": {"header": lambda h: h["setup"]["protocol"].update(novel=1)},
    "calibration key": {"header": lambda h: h["setup"]["calibration"].update(novel=1)},
    "wider limit": {
        "header": lambda h: (
            h["setup"].update(software=LATER),
            h["setup"]["protocol"]["stimulus"].update(rate_hz=200),
        )
    },
    "reason": {"result": new_reason},
    "outcome": {"result": lambda r: r["result"]["ears"]["right"].update(outcome="RETEST")},
    "channel": {"block": fourth_channel},
    "table": {
        "header": lambda h: h["setup"].update(software=LATER),
        "block": lambda _: {"table_notes": np.zeros(3, [("text", "U4")])},
    },
}


def asks_for_an_update(text):
    alarms = ("malformed", "do not rely", "damaged ", "analysis failed", "traceback", "invalid")
    return "update the workstation" in text.lower() and not any(word in text.lower() for word in alarms)


def row_of(archive, folder):
    with Index(archive).connection() as db:
        return find_row(db, folder.name)


@pytest.mark.parametrize("novelty", NOVELTIES)
def test_it_is_stored_whole_listed_and_never_called_damaged(
    box, lab, tmp_path, archive, store, enrolment, reader, novelty
):
    folder = rewrite(fabricate(store, 2, left=Outcome.REFER, subject="00123"), **NOVELTIES[novelty])
    assert lab("import", store.root, "--archive", tmp_path / "other", "--no-receipts").returncode == 0
    assert audit(type(archive)(tmp_path / "other"), digests_on(store)) == []
    assert send(store, enrolment).problems == {}
    assert Outbox(store).mark(folder.name).delivered and audit(archive, digests_on(store)) == []

    Worker(archive).step()
    for page in (
        "/?outcome=REFER&status=open",
        *(f"/recordings/{folder.name}{end}" for end in ("", "/report")),
    ):
        text = reader.get(page).raise_for_status().text
        assert asks_for_an_update(text) and "00123" in text and "badge refer" in text
    (line,) = csv.DictReader(reader.get("/worklist.csv").text.splitlines())
    assert (line["identifier"], line["outcome"], line["analysis"]) == ("'00123", "REFER", "newer")
    reader.post(f"/recordings/{folder.name}/review", data={"action": "done"})
    assert row_of(archive, folder).traits.reviewed

    verified = box("verify", archive.root, "--json")
    report = json.loads(verified.stdout)
    assert (verified.returncode, report["damaged"], report["newer"]) == (0, 0, 1)
    assert asks_for_an_update(report["notes"][0])
    exported = lab("export", folder, "-o", tmp_path / "out.bdf")
    for run in (box("replay", folder), lab("analyze", folder), exported):
        assert run.returncode == 2 and asks_for_an_update(run.stderr), run.stderr
    summary = reprocess(archive, lambda folders, *_: ((one, analyse_folder(one)) for one in folders))
    assert summary.failed == {} and asks_for_an_update(summary.newer[folder.name])


def test_every_spreadsheet_keeps_leading_zeros(lab, store, enrolment, reader):
    folder = fabricate(store, 1, subject="00123")
    send(store, enrolment)
    exported = lab("export", folder, "--format", "csv").stdout
    for text in ((store.root / "results.csv").read_text(), exported, reader.get("/worklist.csv").text):
        assert ",'00123," in text


def test_an_unknown_outcome_awaits_review_under_its_own_name(archive, store, enrolment):
    folder = rewrite(fabricate(store, 1), **NOVELTIES["outcome"])
    send(store, enrolment)
    row = row_of(archive, folder)
    assert (row.outcome, row.traits.rank.name) == ("RETEST", "INCOMPLETE")


@pytest.mark.parametrize("name", ["header.json", "block-000001.npz", "result.json"])
def test_real_damage_in_it_is_still_damage(box, store, enrolment, name):
    folder = rewrite(fabricate(store, 2), **NOVELTIES["next chain"])
    flip_a_byte(folder / name)
    assert "checksum" in send(store, enrolment).problems[folder.name]
    assert not Outbox(store).mark(folder.name).delivered
    run = box("verify", folder, "--json")
    assert run.returncode == 1
    assert [one["file"] for one in json.loads(run.stdout)["damage"]] == [str(folder / name)]


def test_it_is_analysed_unasked_after_the_update(archive, store, enrolment, screened, monkeypatch):
    """The workstation is made older instead: it knows no chain at all, and then the present one."""
    folder = copy_onto(store, screened)
    with monkeypatch.context() as older:
        older.setattr(results, "CHAIN", 0)
        send(store, enrolment)
        assert row_of(archive, folder).stage == Stage.NEWER and not Worker(archive).step()
    Index(archive).catch_up()
    assert Worker(archive).step() and row_of(archive, folder).stage == Stage.ANALYSED


def test_what_only_the_analysis_found_too_new_is_tried_once_by_each_release(
    archive, store, enrolment, monkeypatch
):
    folder = rewrite(fabricate(store, 1), **NOVELTIES["channel"])
    send(store, enrolment)
    Worker(archive).step()
    Index(archive).catch_up()
    assert row_of(archive, folder).stage == Stage.NEWER
    monkeypatch.setattr(stored_analysis, "METHOD", f"{LATER}/1")
    Index(archive).catch_up()
    assert row_of(archive, folder).stage == Stage.QUEUED


def test_the_boxes_page_gives_versions_and_flags_a_newer_box(
    lab, archive, store, enrolment, reader, monkeypatch
):
    class LongerHello(wire.Hello, frozen=True):
        novel: int = 1

    send(store, enrolment)
    page = reader.get("/boxes").text
    assert f'"version">{reconcile.VERSION}' in page and f"runs wavefive {reconcile.VERSION}" in page
    assert not asks_for_an_update(page)
    with monkeypatch.context() as newer:
        newer.setattr(reconcile, "VERSION", LATER)
        newer.setattr(reconcile, "wire", SimpleNamespace(**vars(wire) | {"Hello": LongerHello}))
        assert send(store, enrolment).stopped is None
    assert asks_for_an_update(page := reader.get("/boxes").text) and LATER in page
    rewrite(fabricate(store, 1), header=lambda h: h["setup"].update(software="98.0.0"))
    lab("import", store.root, "--archive", archive.root)
    assert asks_for_an_update(page := reader.get("/boxes").text) and "98.0.0" in page


@pytest.mark.usefixtures("no_pool")
def test_commands_over_many_recordings_name_the_newer_one_and_do_the_rest(lab, tmp_path, archive, store):
    newer = rewrite(fabricate(store, 1), **NOVELTIES["next chain"])
    run = lab("import", store.root, "--archive", archive.root)
    assert run.returncode == 0 and asks_for_an_update(run.stderr)
    run = lab("reprocess", archive.root, "--jobs", 1)
    assert run.returncode == 1 and asks_for_an_update(run.stderr) and "Failed: 0" in run.stdout
    fabricate(store, 1)
    run = lab("export", store.root, "-o", tmp_path / "all.csv", "--json")
    said = json.loads(run.stdout)
    assert (run.returncode, len(said["exported"])) == (1, 1)
    assert [(one["recording"], one["damaged"]) for one in said["skipped"]] == [(str(newer), False)]
