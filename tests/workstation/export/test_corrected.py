"""Files follow an archive's corrections, from one day to the next."""

import json
import os
import re
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.exported import read_csv, read_fhir, read_hl7
from tests.support.hospital import read_message
from tests.support.recordings import RESULT, SETUP, record
from tests.support.ward import FIRST_UNIX_S, Ward
from workstation.archive.access_log import read_access_log
from workstation.archive.corrections import Identify, Redate, Void
from workstation.archive.reviews import add_review


@pytest.fixture
def ward(tmp_path):
    return Ward(tmp_path / "ward")


def messages(*paths):
    text = "".join(path.read_bytes().decode() for path in sorted(paths))
    return [read_message(one) for one in re.split(r"(?<=\r)(?=MSH\|)", text) if one]


def test_a_pass_that_does_not_stand_is_no_pass_in_any_format(ward, export, tmp_path):
    noted, voided, _, good = (ward.screen(name, control=name == "C") for name in "ABCD")
    add_review(ward.archive, noted, "nurse", reviewed=True, note="wrong baby")
    ward.correct(voided, Void())
    for name in ("a.hl7", "a.json", "a.csv"):
        said = export(ward.archive.root, "-o", tmp_path / name).stderr
        assert "control run" in said and ("a note questions it" in said or name == "a.csv")
    assert [one.recording for one in messages(tmp_path / "a.hl7")] == [good]
    assert len(read_fhir(tmp_path / "a.json")("DiagnosticReport")) == 1
    assert [row["outcome"] for row in read_csv(tmp_path / "a.csv")[::2]] == ["DOUBTFUL", "VOIDED", "PASS"]
    assert [one.recordings for one in read_access_log(ward.archive, "hl7 file")] == [(good,)]


def test_one_baby_across_boxes_and_spellings(ward, export, tmp_path):
    (
        ward.screen("MRN-1003", "REFER"),
        ward.screen("MRN-1003", "REFER"),
        ward.screen("mrn-1003", right=None, box=2),
    )
    for name in ("a.hl7", "a.json", "a.csv"):
        export(ward.archive.root, "-o", tmp_path / name)
    last, row = messages(tmp_path / "a.hl7")[-1], read_csv(tmp_path / "a.csv")[-1]
    assert last.identifier == "MRN-1003" and "Attempt 3." in last.text and "not an overall pass" in last.text
    assert (row["attempt"], row["outcome"], row["overall"]) == ("3", "PASS", "INCOMPLETE")
    assert len(read_fhir(tmp_path / "a.json")("Patient")) == 1


def test_a_pass_that_leaves_a_baby_referred_says_so(ward, export, tmp_path):
    for subject, left in ("A", "REFER"), ("A", "PASS"), ("A", "REFER"), ("A", "PASS"), ("B", "PASS"):
        ward.screen(subject, left)
    for name in ("a.hl7", "a.json", "a.csv"):
        export(ward.archive.root, "-o", tmp_path / name)
    for texts in (
        [one.text for one in messages(tmp_path / "a.hl7")],
        [one["conclusion"] for one in read_fhir(tmp_path / "a.json")("DiagnosticReport")],
        [row["caution"] for row in read_csv(tmp_path / "a.csv")[::2]],
    ):
        assert [n for n, text in enumerate(texts) if "does not clear" in text] == [3]
        assert "needs diagnosis" in texts[3]


@contextmanager
def read_only_copy(root):
    """Root may write anywhere, so it becomes nobody meanwhile."""
    with tempfile.TemporaryDirectory() as folder:
        copy, user = shutil.copytree(root, Path(folder, "archive")), os.geteuid()
        for path in (copy.parent, copy, *copy.rglob("*")):
            path.chmod(0o555)
        os.seteuid(user or 65534)
        try:
            yield copy
        finally:
            os.seteuid(user)


def test_a_read_only_archive_is_exported_with_its_corrections(ward, export):
    ward.correct(ward.screen("A", "REFER"), Identify("B"))
    expected = export(ward.archive.root, "--format", "csv").stdout
    with read_only_copy(ward.archive.root) as copy:
        done = export(copy, "--format", "csv")
    assert done.stdout == expected and ",B," in expected and "access log lacks" in done.stderr


def test_a_boxs_own_folder_has_one_patient_and_no_control_runs(store, export, tmp_path):
    for subject in ("MRN-1003", "mrn-1003"):
        record(store, subject=subject)
    with store.begin(SETUP, control=True, wait=True) as writer:
        writer.finish(RESULT)
    assert "control run" in export(store.root, "-o", tmp_path / "a.json").stderr
    resources = read_fhir(tmp_path / "a.json")
    assert (len(resources("Patient")), len(resources("DiagnosticReport"))) == (1, 2)


def test_a_recording_inside_an_archive_goes_by_its_corrections(ward, store, export, tmp_path, monkeypatch):
    stamp = store.clock.now()._replace(trusted=False)
    monkeypatch.setattr(type(store.clock), "now", lambda _: stamp)
    own = record(store, subject="A", simulated=False)
    path = shutil.copytree(own, ward.archive.recording(own.name))
    for given in (own, path):
        assert "no trusted date" in export(given, "--format", "hl7", status=2).stderr
    ward.correct(own.name, Redate(FIRST_UNIX_S)), ward.correct(own.name, Identify("B"))
    export(own, path, "-o", tmp_path / "a.hl7")
    (one,) = messages(tmp_path / "a.hl7")
    assert (one.identifier, one.status, one.date) == ("B", "C", "20250615150640+0000")
    for given in (path, own):  # the box's copy does not undo the correction
        export(given, "--format", "fhir", "-o", tmp_path / "out")
    assert read_fhir(tmp_path / "out" / f"{own.name}.json")("Patient")[0]["identifier"] == [{"value": "B"}]


def test_a_table_keeps_what_the_box_has_pruned_since(store, export, tmp_path):
    for subject in ("A", "B"):
        path = record(store, subject=subject)
        export(store.root, "--format", "csv", "-o", tmp_path / "out")
        shutil.rmtree(path)
    assert [row["subject"] for row in read_csv(tmp_path / "out" / "results.csv")] == ["A", "A", "B", "B"]


@pytest.mark.parametrize("kind", ["hl7", "fhir", "csv"])
def test_the_same_folder_on_day_two(ward, export, tmp_path, kind):
    out = tmp_path / "out"

    def changed():
        said = json.loads(export(ward.archive.root, "--format", kind, "-o", out, "--json").stdout)
        return [re.search(r"\d{6}-\w{12}", one["recording"])[0] for one in said["exported"]]

    _, moved, voided = map(ward.screen, ("A", "B|^", "C"))
    assert len(changed()) == 3
    ward.correct(moved, Identify("D")), ward.correct(voided, Void())
    refer = ward.screen("E", "REFER")
    if kind == "csv":
        changed()
        assert [row["outcome"] for row in read_csv(out / "results.csv")[::2]][2:] == ["VOIDED", "REFER"]
        (out / "results.csv").write_text("mine")
        assert "--overwrite" in export(ward.archive.root, "--format", kind, "-o", out, status=2).stderr
        return
    assert changed() == [moved, voided, refer] and changed() == []
    if kind == "hl7":
        said = [(one.identifier, one.status) for one in messages(*out.iterdir())]
        assert said == [("A", "F"), ("B\\F\\\\S\\", "W"), ("D", "C"), ("C", "W"), ("E", "F")]
        read_hl7(out / f"{moved}.hl7")
    else:
        said = [read_fhir(path)("DiagnosticReport")[0]["status"] for path in sorted(out.iterdir())]
        assert said == ["final", "corrected", "entered-in-error", "final"]


def test_only_what_is_new_even_if_the_files_were_taken_away(ward, export, tmp_path):
    def collect(kind):
        export(ward.archive.root, "--format", kind, "-o", tmp_path / "out", "--new")
        paths = list((tmp_path / "out").glob(f"*.{kind}"))
        if kind == "csv":
            said = [row["subject"] for path in paths for row in read_csv(path)[::2]]
        else:
            said = [(one.identifier, one.status) for one in messages(*paths)]
        for path in paths:
            path.unlink()
        return said

    assert collect("hl7") == []
    first, _ = ward.screen("A"), ward.screen("B")
    assert (collect("hl7"), collect("csv")) == ([("A", "F"), ("B", "F")], ["A", "B"])
    assert (collect("hl7"), collect("csv")) == ([], [])
    ward.correct(first, Void()), ward.screen("C")
    assert (collect("hl7"), collect("csv")) == ([("A", "W"), ("C", "F")], ["A", "C"])
    assert collect("hl7") == []
