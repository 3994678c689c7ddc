import hashlib
import json

import pytest
from msgspec.structs import replace

from device.common.sealed import read_sealed
from device.recording.protocol import load_protocol
from device.recording.results import EARS, EarResult, Outcome, Reason, Result
from device.storage.store import Store
from tests.support.learning import record_baby
from tests.support.recordings import RESULT, SETUP, record
from tests.support.screening import deciding
from workstation.archive.cards import import_recordings
from workstation.archive.corrections import Identify, Void, add_correction
from workstation.learning.inputs import LeftOut, gather
from workstation.learning.learn import LEAST_BABIES
from workstation.learning.report import Report

UNLIKE = "sim:term?shape=ringing&latency_ms=12.5&amplitude_uv=0.45&noise_uv=1.2&burst_share=0&rate=8000"


def ending(reason, outcome=Outcome.INCOMPLETE):
    return Result(dict.fromkeys(EARS, EarResult(outcome, reason, 900, 15.0)))


def made_up(store, n_babies, **changes):
    return [record(store, **({"schedule_key": f"{n:064x}"} | changes)) for n in range(n_babies)]


@pytest.mark.usefixtures("no_pool")
def test_it_writes_a_protocol_that_differs_only_by_its_prior_and_names_nobody(tmp_path, store, lab):
    protocol = deciding(alpha=5e-5, refer_response_uv=0.12)
    folders = [
        record_baby(
            store,
            UNLIKE,
            seed,
            protocol if seed < LEAST_BABIES + 1 else deciding(alpha=0.01),
            subject=f"BABY{seed}",
        )
        for seed in range(LEAST_BABIES + 2)
    ]
    (folders[0] / "block-000000.npz").write_bytes(b"damaged")
    output = tmp_path / "Station 7 ü.toml"
    done = lab("learn", store.root, folders[1], "-o", output, "--simulated", "--json", "--jobs", 1)
    assert done.returncode == 0, done.stderr
    said, learnt = json.loads(done.stdout), load_protocol(str(output))
    assert (said["ears"], said["left_out"]) == (2 * LEAST_BABIES + 2, {"damaged": 1})
    assert said["speedup"] > said["gain"]["low"] > 1
    assert replace(learnt, prior=None) == replace(protocol, name="Station 7 ü") and learnt.prior.simulated
    assert learnt.prior.babies + said["gain"]["ears"] // 2 == said["babies"]
    report = read_sealed(tmp_path / "Station 7 ü.report.json", Report)
    assert report.protocol_sha256 == hashlib.sha256(output.read_bytes()).hexdigest()
    assert (tmp_path / "Station 7 ü.report.png").read_bytes().startswith(b"\x89PNG")
    text = output.read_text() + repr(report)
    assert "BABY" not in text and not any(folder.name[-12:] in text for folder in folders)


@pytest.mark.parametrize(
    ("n_babies", "changes", "flags", "words"),
    [
        (3, {}, (), "only with --simulated"),
        (3, {}, ("--simulated",), "too few babies: 3"),
        (LEAST_BABIES, {"subject": "One Baby", "simulated": False}, (), "too few babies: 1"),
        (
            LEAST_BABIES,
            {"result": ending(Reason.NO_RESPONSE, Outcome.REFER)},
            ("--simulated",),
            "only 0 of 80",
        ),
    ],
)
def test_it_declines_and_leaves_an_earlier_file_alone(tmp_path, store, lab, n_babies, changes, flags, words):
    made_up(store, n_babies, **changes)
    (output := tmp_path / "ward.toml").write_text("earlier")
    done = lab("learn", store.root, "-o", output, "--json", *flags)
    said = json.loads(done.stdout)
    assert (done.returncode, said["speedup"], said["protocol"]) == (1, None, None)
    assert words in done.stderr and words in said["declined"]
    assert output.read_text() == "earlier" and list(tmp_path.glob("ward.*")) == [output]


def test_it_declines_where_pick_up_is_common(tmp_path, store, lab):
    made_up(store, LEAST_BABIES, result=ending(Reason.RESPONSE, Outcome.PASS))
    made_up(store, 5, result=ending(Reason.ARTEFACT))
    done = lab("learn", store.root, "-o", tmp_path / "ward.toml", "--simulated")
    assert done.returncode == 1 and "pick-up stopped 5 recordings" in done.stderr


def test_bad_arguments_are_named(tmp_path, store, lab):
    (folder,) = made_up(store, 1)
    for arguments, words in (
        ((tmp_path / "nowhere", "-o", tmp_path / "a.toml"), "no such folder"),
        ((folder, "-o", tmp_path / "a.txt"), ".toml"),
        ((folder, "-o", folder / "a.toml"), "recording"),
        ((folder, "-o", tmp_path / "a\tb.toml"), "printable"),
        ((folder, "-o", tmp_path / "a.toml", "--jobs", 2, "--scheduler", "x"), "--jobs"),
    ):
        done = lab("learn", *arguments)
        assert (done.returncode, words in done.stderr) == (2, True), done.stderr


def test_what_is_no_fair_sample_is_left_out(store):
    with store.begin(SETUP, control=True, wait=True) as control:
        control.finish(RESULT)
    expected = {
        control.path: LeftOut.CONTROL,
        record(store): "",
        record(store, result=ending(Reason.TOO_NOISY)): "",
        record(store, result=ending(Reason.WIRING)): LeftOut.WIRING,
        record(store, result=ending(Reason.ARTEFACT)): LeftOut.PICK_UP,
        record(store, result=ending(Reason.OTHER_BABY)): LeftOut.DOUBTFUL,
        record(store, protocol=load_protocol("classic")): LeftOut.NO_EVIDENCE,
        record(store, chain=99): LeftOut.NEWER,
        (damaged := record(store)): LeftOut.UNREADABLE,
        record(store, result=None): LeftOut.UNFINISHED,
    }
    (damaged / "header.json").write_text("{}")
    assert {one.folder: one.left_out for one in gather([store.root], simulated=True)} == expected


def test_an_archives_corrections_count_even_when_the_card_is_given_too(tmp_path, archive):
    card = Store(tmp_path / "card")
    voided, renamed, other = (record(card, subject=name) for name in ("A", "B", "C"))
    import_recordings(archive, [voided, renamed, other])
    add_correction(archive, voided.name, "audiologist", "a test", Void())
    add_correction(archive, renamed.name, "audiologist", "a test", Identify("c"))
    found = gather([card.root, archive.root], simulated=True)
    assert [(one.baby, one.left_out) for one in found] == [("a", LeftOut.VOIDED), ("c", ""), ("c", "")]
    assert gather([archive.recording(voided.name)], simulated=True)[0].left_out == LeftOut.VOIDED
