"""Python, the commands and the archive say exactly the same of a box's recording."""

import json

import numpy as np
import pytest

import wavefive
from workstation.archive.analyse import analyse


@pytest.mark.parametrize(
    ("source", "outcome"),
    [
        ("sim:normal?amplitude_uv=1&noise_uv=1.2&rate=8000", "PASS"),
        ("sim:deaf?noise_uv=0.3&rate=8000", "REFER"),
    ],
)
def test_every_way_in_gives_the_same_answer(box, lab, tmp_path, source, outcome):
    flags = ("--source", source, "--fast", "--seed", 2, "--data", tmp_path, "--json")
    path = json.loads(box("screen", *flags).stdout)["recording"]
    printed = json.loads(lab("analyze", path, "--json").stdout)["ears"]
    archived = analyse(path).findings.ears
    for ear in ("left", "right"):
        sweeps = wavefive.load(path, ear=ear)
        found = wavefive.detect(sweeps)
        assert (found.outcome, found.peaks["V"] is not None) == (outcome, outcome == "PASS")
        assert found.to_dict() == printed[ear]
        assert wavefive.find_peaks(sweeps) == found.peaks
        assert wavefive.threshold({80: sweeps}).levels[80].peaks == found.peaks
        assert archived[ear].peaks == {wave: peak for wave, peak in found.peaks.items() if peak}

    cropped = wavefive.detect(wavefive.load(path, ear="right", window_ms=(2, 12)))
    assert np.array_equal(cropped.traces.average_uv, found.traces.average_uv)
    assert "only ear applies" in cropped.warnings[0]
