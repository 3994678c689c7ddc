"""Exported results, read back by hl7apy, fhir.resources and the csv module."""

import json
import re

import pytest

from device.recording.protocol import load_protocol
from device.recording.results import EarResult, Outcome, Reason, Result
from tests.support.exported import read_csv, read_fhir, read_hl7
from tests.support.recordings import record

AWKWARD = ["A|B^C&D~E\\F\"G'", "Zoë Ñandú 王", '=HYPERLINK("x");@1', "\\F\\.br\\"]
INCOMPLETE = Result({"right": EarResult(Outcome.INCOMPLETE, Reason.ELECTRODE_OFF, 12, 3.0)})


def segments(message, name):
    """Each such segment as a list of its fields, each a list of its components, unescaped."""
    plain = {"F": "|", "S": "^", "T": "&", "R": "~", "E": "\\"}
    return [
        [
            [re.sub(r"\\(.)\\", lambda m: plain[m[1]], part) for part in field.split("^")]
            for field in line.split("|")
        ]
        for line in message.to_er7().split("\r")
        if line.startswith(name)
    ]


def hl7_answers(message):
    return {obx[3][0]: obx[5][0] for obx in segments(message, "OBX") if obx[2] != ["TX"]}


def fhir_answers(resources):
    return {
        one["code"]["coding"][0]["code"]: (
            str(one["valueQuantity"]["value"])
            if "valueQuantity" in one
            else one["valueCodeableConcept"]["coding"][0]["code"]
        )
        for one in resources("Observation")
        if "hasMember" not in one
    }


@pytest.fixture(autouse=True)
def clock_is_set(store, monkeypatch):
    stamp = store.clock.now()._replace(trusted=True)
    monkeypatch.setattr(type(store.clock), "now", lambda _: stamp)


@pytest.fixture
def everything(export, tmp_path):
    def run(*arguments):
        for name in ("a.hl7", "a.json", "a.csv"):
            export(*arguments, "-o", tmp_path / name, "--overwrite")
        return read_hl7(tmp_path / "a.hl7"), read_fhir(tmp_path / "a.json"), read_csv(tmp_path / "a.csv")

    return run


def test_pass_and_refer_have_their_codes(store, everything):
    (message,), resources, rows = everything(record(store, subject="B1", simulated=False))
    answers = {"54108-6": "LA10392-1", "54109-4": "LA10393-9", "73740-3": "14.8", "73743-7": "82.1"}
    assert hl7_answers(message) == answers | {"54106-0": "LA10387-1"}
    assert fhir_answers(resources) == answers
    assert [obr[4][0] for obr in segments(message, "OBR")] == ["54111-0", "73741-1", "73744-5"]
    assert (message.msh.msh_11.value, message.msh.msh_12.value) == ("P", "2.6")
    assert [(row["ear"], row["outcome"], row["wave_v_ms"]) for row in rows] == [
        ("left", "PASS", "8.25"),
        ("right", "REFER", ""),
    ]
    assert not re.search("SIMULATED|HTEST", message.to_er7() + json.dumps(resources()))


def test_incomplete_is_never_a_verdict_and_an_unscreened_ear_has_no_result(store, everything):
    (message,), resources, _ = everything(record(store, result=INCOMPLETE, ears=("right",)))
    answers = {"54109-4": "LA7304-4", "73742-9": "LA12408-3", "73743-7": "3.0"}
    assert hl7_answers(message) == answers | {"54106-0": "LA10387-1"}
    assert fhir_answers(resources) == answers
    for text in (message.to_er7(), resources("DiagnosticReport")[0]["conclusion"]):
        assert "electrode off" in text and "left ear was not part" in text and "No patient identifier" in text


def test_identifiers_survive_as_text(store, everything):
    for subject in AWKWARD:
        record(store, subject=subject, simulated=False)
    messages, resources, rows = everything(store.root)
    assert [segments(message, "PID")[0][3] for message in messages] == [[subject] for subject in AWKWARD]
    assert [patient["identifier"][0]["value"] for patient in resources("Patient")] == AWKWARD
    assert [row["subject"] for row in rows[::2]] == [*AWKWARD[:2], "'=HYPERLINK(\"x\");'@1", AWKWARD[3]]


def test_a_simulation_is_marked_and_cannot_match_a_patient(store, everything, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(
        'identifier_authority = "ST&MARY"\nidentifier_system = "urn:oid:1.2.3"\nright_duration_code = ""'
    )
    (message,), resources, rows = everything(record(store, subject="B1"), "--site", site)
    assert message.msh.msh_11.value == "T"
    assert segments(message, "PID")[0][3] == ["B1", "", "", "WAVEFIVE-SIMULATED"]
    assert all(note[3][0].startswith("SIMULATED") for note in segments(message, "NTE"))
    assert {one["meta"]["security"][0]["code"] for one in resources()} == {"HTEST"}
    assert resources("Patient")[0]["identifier"][0]["system"] != "urn:oid:1.2.3"
    assert {row["simulated"] for row in rows} == {"true"}

    record(store, subject="B1", simulated=False)
    (message,), resources, rows = everything(store.root, "--site", site)
    assert segments(message, "PID")[0][3] == ["B1", "", "", "ST&MARY"]
    assert [one["identifier"] for one in resources("Patient")] == [
        [{"system": "urn:oid:1.2.3", "value": "B1"}]
    ]
    assert "73743-7" not in hl7_answers(message) | fhir_answers(resources)
    assert [row["simulated"] for row in rows] == ["true", "true", "false", "false"]


@pytest.mark.parametrize("trusted", [True, False])
def test_a_simulation_says_if_its_date_is_unknown(store, everything, monkeypatch, trusted):
    stamp = store.clock.now()._replace(time="2031-03-02T04:05:06Z", trusted=trusted)
    monkeypatch.setattr(type(store.clock), "now", lambda _: stamp)
    (message,), resources, rows = everything(record(store))
    assert {obr[7][0] for obr in segments(message, "OBR")} == {"20310302040506+0000"}
    assert ("The date is unknown" in message.to_er7()) != trusted
    dates = {one.get("effectiveDateTime") for one in resources("Observation")}
    assert dates == {"2031-03-02T04:05:06+00:00" if trusted else None}
    assert rows[0]["date_trusted"] == str(trusted).lower()


def test_what_is_no_screening_is_not_sent_as_one(store, export):
    monitored = Result({"left": EarResult(Outcome.MONITORED, Reason.MONITORED)})
    path = record(store, result=monitored, ears=("left",), protocol=load_protocol("assr"))
    assert "not a hearing screen" in export(path, "--format", "HL7", status=2).stderr
    assert ",MONITORED," in export(path, "--format", "csv").stdout
    assert "unfinished" in export(record(store, result=None), "--format", "fhir", status=2).stderr


def test_a_damaged_recording_does_not_stop_the_rest(store, export, tmp_path):
    good, bad = record(store), record(store)
    (bad / "result.json").write_text((bad / "result.json").read_text().replace("REFER", "PASS"))
    said = json.loads(export(store.root, good, "-o", tmp_path / "a.csv", "--json", status=1).stdout)
    assert [(one["recording"], one["damaged"]) for one in said["skipped"]] == [(str(bad), True)]
    assert [row["recording"] for row in read_csv(tmp_path / "a.csv")] == [good.name] * 2
    (good / "block-000000.npz").write_bytes(b"")
    for kind in ("bdf", "bids"):
        assert "block-000000.npz" in export(good, "--format", kind, "-o", tmp_path / kind, status=2).stderr
    assert sorted(path.name for path in tmp_path.rglob("*") if store.root not in path.parents) == [
        "a.csv",
        "bdf",
        "data",
    ]


def test_nothing_is_overwritten_unasked(store, export, tmp_path):
    path = record(store)
    (tmp_path / "a.csv").write_text("mine")
    assert "--overwrite" in export(path, "-o", tmp_path / "a.csv", status=2).stderr
    assert (tmp_path / "a.csv").read_text() == "mine"
    assert "is a recording" in export(path, "-o", path / "header.json", "--overwrite", status=2).stderr
    assert "give --format" in export(path, "-o", tmp_path / "a.xlsx", status=2).stderr
    assert "a box's recordings" in export(tmp_path / "a.csv", "--format", "csv", status=2).stderr
