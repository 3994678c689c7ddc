"""What release 0.1.0 recorded replays to the same result in every later release."""

import json

import pytest

from dsp.evidence import detector, whitening
from dsp.stream import bandpass, mains
from tests.golden.replays import RECORDINGS, compare, differences, stored_result

PASS, MONITORED = "PASS: response found", "MONITORED: monitoring only"
VERDICTS = {
    "16-khz": [PASS, PASS],
    "assr": [MONITORED, MONITORED],
    "assr-electrode-off": ["INCOMPLETE: electrode off"] * 2,
    "classic": [PASS],
    "clipping": ["INCOMPLETE: input saturated"] * 2,
    "electrode-off": ["INCOMPLETE: electrode off"] * 2,
    "gaps": [PASS, PASS],
    "hum": [PASS, PASS],
    "long": ["REFER: no response", PASS],
    "one-ear": [PASS],
    "pass": [PASS, PASS],
    "pulled-cable": ["INCOMPLETE: link lost", PASS],
    "refer": ["REFER: no response", PASS],
    "silent-earphone": ["INCOMPLETE: no stimulus", PASS],
    "time-limit": ["INCOMPLETE: too noisy"] * 2,
}


@pytest.mark.parametrize("name", VERDICTS)
def test_the_chain_gives_the_stored_result_and_rows(name):
    assert json.loads((RECORDINGS[name] / "header.json").read_bytes())["setup"]["software"] == "0.1.0"
    assert differences(RECORDINGS[name]) == []


@pytest.mark.parametrize("name", VERDICTS)
def test_the_replay_command_gives_the_stored_result(box, name):
    done = box("replay", RECORDINGS[name], "--json")
    said, stored = json.loads(done.stdout), stored_result(RECORDINGS[name])
    assert [f"{ear['outcome']}: {ear['reason']}" for ear in said["ears"].values() if ear] == VERDICTS[name]
    assert compare({key: stored[key] for key in ("ears", "lost_samples", "gaps")}, said, name) == []
    assert said["matches_stored"] is True and said["simulated"] is True
    assert done.returncode == (3 if "INCOMPLETE" in str(VERDICTS[name]) else 0)


@pytest.mark.parametrize("name", ["pass", "classic", "assr"])
@pytest.mark.parametrize(("low", "high"), [(1.01, 1), (1, 1.01)], ids=["high-pass", "low-pass"])
def test_moving_an_edge_of_the_band_by_one_percent_is_noticed(monkeypatch, name, low, high):
    design = bandpass.design
    monkeypatch.setattr(bandpass, "design", lambda rate_hz, a, b: design(rate_hz, a * low, b * high))
    assert differences(RECORDINGS[name])


@pytest.mark.parametrize(("module", "constant"), [(mains, "_MEMORY_S"), (whitening, "_WHITE_FLOOR")])
def test_changing_a_constant_by_one_percent_is_noticed(monkeypatch, module, constant):
    # The first replay also compiles the kernels, so that the changed value cannot reach their cache.
    assert differences(RECORDINGS["hum"]) == []
    monkeypatch.setattr(module, constant, getattr(module, constant) * 1.01)
    assert any(".ears." in difference for difference in differences(RECORDINGS["hum"]))


def test_a_change_that_acts_only_after_20_seconds_is_noticed(monkeypatch):
    monkeypatch.setattr(detector, "_LONGEST_REFIT_SLOTS", 800)
    assert differences(RECORDINGS["time-limit"]) == []
    assert any(".ears." in difference for difference in differences(RECORDINGS["long"]))
