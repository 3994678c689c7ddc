"""A learnt prior in a protocol file, on the box and in a recording."""

import dataclasses
import json
import re

import numpy as np
import pytest
from msgspec.structs import replace

import wavefive
from device.exam.screening.learnt import detector_prior
from device.exam.session import examine, replay, same_verdicts
from device.recording.format import HEADER, MAX_HEADER_BYTES
from device.recording.prior import MAX_FAMILIES, Maturing
from device.recording.protocol import load_protocol
from device.recording.reader import Recording
from device.service.status import Phase
from dsp.evidence.prior import TIME_MS
from dsp.evidence.shapes import newborn_prior
from hal import sources
from tests.support.bedside import PASSED, Bedside
from tests.support.learning import FAMILY, PRIOR, with_prior
from tests.support.screening import NEWBORN, QUIET, deciding, run
from wavefive_base.errors import InputError
from workstation.learning.protocol_file import as_toml

MATURING = Maturing(mean_weeks=37, sd_weeks=4, latency_ms_per_week=-0.3, log_size_per_week=0.03)
RINGING = f"sim:term?shape=ringing&latency_ms=11&amplitude_uv=0.4&rate=8000&{QUIET}"


def written(folder, protocol):
    (folder / "ward.toml").write_bytes(as_toml(protocol))
    return folder / "ward.toml"


def test_the_largest_prior_survives_its_file_and_fits_a_header_that_replays_alone(tmp_path, box):
    protocol = with_prior(families=(FAMILY,) * MAX_FAMILIES, maturing=MATURING)
    path = written(tmp_path, protocol)
    assert load_protocol(str(path)) == protocol
    flags = "--fast", "--seed", 1, "--json", "--data", tmp_path / "data", "--gestation", "33+4"
    said = box("screen", "--source", RINGING, "--protocol", path, *flags)
    path.unlink()
    recording = Recording(json.loads(said.stdout)["recording"])
    assert (recording.path / HEADER).stat().st_size < MAX_HEADER_BYTES / 4
    setup, stored = recording.header.setup, recording.result
    assert (setup.protocol, setup.gestational_weeks) == (protocol, 33.57)
    again = replay(setup, recording.blocks(), None).result
    assert same_verdicts(stored, again)
    assert again.ears["left"].log10_evidence == pytest.approx(stored.ears["left"].log10_evidence)
    older = replay(replace(setup, gestational_weeks=41), recording.blocks(), None).result
    assert older.ears["left"].log10_evidence != pytest.approx(stored.ears["left"].log10_evidence, abs=0.01)


def test_age_moves_the_family_within_the_ages_seen_and_no_age_widens_it():
    def peaks_ms(weeks):
        family = detector_prior(newborn_prior(), replace(PRIOR, maturing=MATURING), weeks).families[-1]
        return TIME_MS[family.shapes.argmax(axis=1)]

    assert [peaks_ms(weeks).mean() for weeks in (33, 37, 70)] == pytest.approx([12.2, 11, 8], abs=0.05)
    assert (peaks_ms(37).std(), peaks_ms(None).std()) == pytest.approx((0.3, 1.24), abs=0.05)


def test_no_shape_reaches_into_the_artefacts_window():
    early = replace(FAMILY, latency_ms=5, latency_sd_ms=3, shape=(1.0,) * 72 + (0.0,))
    shapes = detector_prior(newborn_prior(), replace(PRIOR, families=(early,)), None).families[-1].shapes
    assert not shapes[:, TIME_MS <= 3].any() and shapes[:, TIME_MS == 4].any()


def test_a_wild_prior_moves_no_limit_of_a_refer_and_a_usual_baby_still_passes():
    wild = replace(FAMILY, size_uv=2, rest=0.01, latency_ms=15, shape=tuple(np.arange(73) % 2 + 1.0))
    _, setup, tape = run(f"sim:deaf?rate=8000&{QUIET}", deciding(max_seconds=5))
    progress = []
    for protocol in (setup.protocol, with_prior(setup.protocol, families=(wild,))):
        examination = examine(replace(setup, protocol=protocol))
        for block in tape.blocks[: len(tape.blocks) // 2]:
            examination.feed(block)
        progress.append(examination.progress().ears["left"])
    assert 0 < progress[0].to_refer == progress[1].to_refer < 1
    assert progress[0].log10_evidence != progress[1].log10_evidence
    usual = f"sim:term?amplitude_uv=0.5&rate=8000&{QUIET}"
    shipped, misled = (run(usual, one)[0].ears.values() for one in (NEWBORN, with_prior(families=(wild,))))
    assert [ear.outcome for ear in misled] == ["PASS", "PASS"]
    assert sum(ear.seconds for ear in misled) < 1.6 * sum(ear.seconds for ear in shipped)


@pytest.mark.parametrize(
    ("pattern", "edited", "words"),
    [
        ("shipped_share = .*", "shipped_share = 0", "shipped_share"),
        ("size_uv = .*", "size_uv = nan", "size_uv"),
        ("latency_ms = .*", "latency_ms = 1", "latency_ms"),
        (r"shape = \[\n.*", "shape = [", "73 numbers"),
        (r"shape = \[\n[^,]*", "shape = [inf", "shape"),
        ("same_shape = .*", "same_shape = 0.9", "same_shape"),
        ("simulated = true\n", "", "simulated"),
        ("rest = ", "rests = ", "did you mean rest"),
        (r"(?s)(\[\[prior.*)", r"\1" * 5, "families"),
        (r"(?s)\]\s*$", "", "not closed"),
        ('rule = "evidence"', 'rule = "fsp"', "evidence"),
    ],
)
def test_a_damaged_prior_is_refused(tmp_path, pattern, edited, words):
    path = tmp_path / "ward.toml"
    path.write_text(re.sub(pattern, edited, as_toml(with_prior()).decode(), count=1))
    with pytest.raises(InputError, match=words):
        load_protocol(str(path))


def test_a_prior_from_simulated_babies_is_refused_on_real_ones(tmp_path, box, monkeypatch):
    path, ear = written(tmp_path, with_prior()), {"full_scale_db_pespl": 112, "loopback_uv": 500_000}
    calibration = {"left": ear, "right": ear | {"loopback_uv": 250_000}, "delay_ms": 0.9}
    with pytest.raises(InputError, match="learnt from simulated babies"):
        wavefive.Screening(path, calibration=calibration)
    open_rig = sources.open_rig
    monkeypatch.setattr(
        sources, "open_rig", lambda *a, **k: dataclasses.replace(open_rig(*a, **k), simulated=False)
    )
    said = box("screen", "--source", "sim:normal", "--fast", "--protocol", path, "--data", tmp_path / "data")
    assert (said.returncode, "learnt from simulated babies" in said.stderr) == (2, True)
    wavefive.Screening(written(tmp_path, with_prior(simulated=False)), calibration=calibration)


def test_the_service_refuses_it_too(tmp_path):
    with Bedside(tmp_path, real=True) as box:
        box.service.settings.protocol = with_prior()
        box.wait(lambda: box.lights == {"fault": "2-flash"})
        assert box.status.phase is Phase.FAULT
        assert "learnt from simulated babies" in box.say("start")[0]


def test_the_service_gives_the_prior_the_babys_age(tmp_path):
    with Bedside(tmp_path) as box:
        box.service.settings.protocol = with_prior(maturing=MATURING)
        box.ask("id B1", "age 34")
        assert box.screen() == PASSED
        assert Recording(box.store.path(box.store.ids()[0])).header.setup.gestational_weeks == 34
