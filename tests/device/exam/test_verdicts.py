import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy import signal, stats

from device.exam.session import replay
from device.exam.trial import screen_baby
from device.exam.views import State
from device.recording.protocol import load_protocol
from device.recording.results import Outcome, Reason
from hal.interface import SampleBlock
from tests.support.screening import NEWBORN, QUIET, deciding, run, said

PASS, REFER = (Outcome.PASS, Reason.RESPONSE), (Outcome.REFER, Reason.NO_RESPONSE)
LOUD = f"sim:normal?{QUIET}&amplitude_uv=0.7"


def ears(source, n_babies, protocol=NEWBORN):
    return [ear for seed in range(n_babies) for ear in screen_baby(source, protocol, seed).ears.values()]


@pytest.mark.parametrize("rate", [8000, 16_000])
def test_each_ear_gets_its_own_verdict_and_then_falls_silent(rate):
    result, _, tape = run(f"sim:normal?{QUIET}&left=deaf&right_amplitude_uv=2&rate={rate}")
    assert said(result) == [REFER, PASS]
    assert result.ears["left"].wave_v_ms is None
    assert result.ears["right"].false_pass_bound == 1e-4
    rows = np.concatenate(tape.rows)
    for side, ear in enumerate(result.ears.values()):
        assert rows["used"][rows["ear"] == side].sum() == ear.sweeps
    last_right_s = rows["onset_sample"][rows["ear"] == 1].max() / rate
    assert last_right_s - result.ears["right"].seconds == pytest.approx(1, abs=0.2)


def test_reference_ears_pass():
    assert sum(ear.outcome is Outcome.PASS for ear in ears("sim:normal", 20)) >= 38


def test_preterm_ears_pass():
    assert sum(ear.outcome is Outcome.PASS for ear in ears("sim:preterm?noise_uv=1.2", 5)) >= 9


def test_deaf_ears_in_band_limited_noise_are_referred(tmp_path):
    white = np.random.default_rng(0).standard_normal(200_000)
    np.save(
        tmp_path / "noise.npy", 2 * signal.sosfilt(signal.butter(12, 900, fs=16_000, output="sos"), white)
    )
    found = ears(f"sim:deaf?artefact_uv=0&noise={tmp_path / 'noise.npy'}", 2)
    assert [ear.outcome for ear in found] == [Outcome.REFER] * 4


def test_the_real_human_response_passes(real_data):
    found = ears(f"sim:normal?response={real_data / 'human-p3-35db-response.npy'}", 15)
    assert sum(ear.outcome is Outcome.PASS for ear in found) >= 27
    assert np.median([ear.wave_v_ms for ear in found if ear.wave_v_ms]) == pytest.approx(7.06, abs=0.2)


@pytest.mark.parametrize("latency_ms", [7.2, 8.3, 9.6])
def test_wave_v_is_where_it_was_planted(latency_ms):
    found = ears(f"{LOUD}&latency_ms={latency_ms}", 3, deciding(min_sweeps=600))
    assert np.mean([ear.wave_v_ms for ear in found]) == pytest.approx(latency_ms, abs=0.1)


@pytest.mark.parametrize(
    "query", ["", "&tone_uv=2&tone_harmonic=5", "&artefact_uv=10&artefact_asymmetry=0.03"]
)
def test_deaf_passes_stay_within_the_bound_with_the_gate_off(query):
    found = ears(f"sim:deaf?rate=8000{query}", 40, deciding(alpha=0.1, fsp_gate=0, max_seconds=10))
    assert sum(ear.outcome is Outcome.PASS for ear in found) <= stats.binom.ppf(0.99, len(found), 0.1)


def test_a_rate_locked_tone_fools_the_classic_protocol_but_not_the_default():
    tone = f"sim:deaf?{QUIET}&tone_uv=0.6&tone_harmonic=6"
    classic = run(f"{tone}&slot_frames=1019", load_protocol("classic"), ("left",))[0]
    assert said(classic) == [PASS]
    assert classic.ears["left"].false_pass_bound is None
    assert "no false-pass bound" in classic.ears["left"].test
    assert said(run(tone)[0]) == [REFER, REFER]


def test_a_hearing_ear_passes_under_a_rate_locked_tone():
    assert said(run(f"{LOUD}&tone_uv=5&tone_harmonic=5")[0]) == [PASS, PASS]


def test_classic_takes_one_ear_after_the_other():
    result, _, tape = run(f"{LOUD}&right=deaf", load_protocol("classic"))
    assert said(result) == [PASS, REFER]
    rows = np.concatenate(tape.rows)
    assert rows["slot"][rows["ear"] == 0].max() < rows["slot"][rows["ear"] == 1].min()


def test_the_fsp_gate_holds_back_a_pass():
    result = run(LOUD, deciding(fsp_gate=12))[0]
    assert said(result) == [PASS, PASS]
    assert all(ear.fsp >= 12 and ear.log10_evidence > 8 for ear in result.ears.values())


def test_a_gate_that_is_never_met_does_not_turn_strong_evidence_into_a_refer():
    result = run(LOUD, deciding(fsp_gate=100, max_seconds=20, refer_response_uv=0.5))[0]
    assert said(result) == [(Outcome.INCOMPLETE, Reason.TOO_NOISY)] * 2


def test_a_stimulus_too_soft_to_hear_does_not_pass():
    soft = replace(NEWBORN, stimulus=replace(NEWBORN.stimulus, level_db_nhl=15))
    assert said(run(f"sim:normal?{QUIET}&loss_db=40", soft)[0]) == [REFER, REFER]


def test_it_pauses_in_noise_and_resumes():
    result, _, tape = run(f"{LOUD}&noisy_from_s=1&noisy_to_s=6&noisy_gain=30")
    assert said(result) == [PASS, PASS]
    states = [shown["left"] for shown in tape.shown]
    assert states.index(State.AVERAGING) < states.index(State.PAUSED) < states.index(State.PASS)
    assert result.ears["left"].rejected > 250


@pytest.fixture(scope="module")
def recorded():
    return run("sim:normal?noise_uv=1.5&amplitude_uv=0.5&gaps_per_s=0.7")


@settings(max_examples=10)
@given(st.lists(st.integers(1, 5000), min_size=1, max_size=6).filter(lambda sizes: sum(sizes) > 200))
def test_the_size_of_the_blocks_never_changes_a_result(recorded, sizes):
    result, setup, tape = recorded
    pieces = []
    for block in tape.blocks:
        starts = np.cumsum([0, *sizes * 25])
        for start, stop in zip(starts, [*starts[1:], None], strict=True):
            if start < len(block.counts):
                pieces.append(SampleBlock(block.first_sample + int(start), block.counts[start:stop]))
    assert result.gaps > 0
    assert replay(setup, pieces, None).result == result


def test_a_review_holds_the_sweeps_and_the_history(recorded):
    result, setup, tape = recorded
    for name, review in replay(setup, tape.blocks, None, keep=True).ears.items():
        ear = result.ears[name]
        assert review.sweeps_uv.shape == (ear.sweeps, len(review.time_ms))
        assert review.history[-1] == pytest.approx(
            [ear.seconds, ear.sweeps, ear.log10_evidence, ear.fsp, ear.residual_nv]
        )
        assert np.corrcoef(review.halves_uv.mean(axis=0), review.average_uv)[0, 1] > 0.99
