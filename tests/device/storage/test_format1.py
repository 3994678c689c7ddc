"""A data directory written by version 0.1.0 must open for ever. Never make `format1/` again."""

import json
import shutil
from pathlib import Path

import pytest

from device.recording.reader import Recording
from device.storage.calibration_file import load_calibration
from device.storage.store import Store
from tests.support.recordings import record

ID = "000001-9ce7e690412e"


@pytest.fixture
def old(tmp_path):
    return Store(shutil.copytree(Path(__file__).parent / "format1", tmp_path / "data"))


def test_it_verifies(old, box):
    run = box("verify", old.root, "--json")
    report = json.loads(run.stdout)
    assert (run.returncode, report["recordings"], report["damage"], report["notes"]) == (0, 1, [], [])


def test_it_reads_as_it_was_written(old):
    recording = Recording(old.path(ID))
    header, left = recording.header, recording.result.ears["left"]
    assert (header.subject, header.setup.amplifier.rate_hz, header.setup.chain) == ("Zoë 007", 8000, 1)
    assert (left.outcome, left.reason, left.sweeps) == ("INCOMPLETE", "stopped", 39)
    blocks = list(recording.blocks())
    assert [(b.first_sample, len(b.counts), b.lead_off) for b in blocks] == [
        (0, 5344, False),
        (5384, 642, False),
        (6066, 3534, False),
        (9600, 400, True),
    ]
    assert sum(block.counts.sum(axis=0) for block in blocks).tolist() == [745661, 66]
    onsets = recording.table("stimuli")["onset_sample"]
    assert (len(onsets), onsets[0]) == (94, 2880.455306849454)
    assert load_calibration(old.root, simulated=True) == header.setup.calibration


def test_the_box_carries_on_from_it(old):
    old.remove(ID)
    header = Recording(record(old, subject="ZOË007")).header
    assert (header.box_id, header.sequence, header.attempt) == ("fcc2e8628537", 2, 2)
    assert len((old.root / "results.csv").read_bytes().splitlines()) == 3
