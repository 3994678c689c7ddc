import gc
import json
import subprocess
import sys
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import fftconvolve, find_peaks, resample_poly

import wavefive
from device.storage.calibration_file import save_calibration
from device.storage.store import Store
from dsp.stimulus import waveform
from hal.sources import simulated_world
from tests.support.environment import ROOT
from wavefive import _screening

EXAMPLE = ROOT / "examples" / "own_ear.py"
GAINS_UV = np.array([500_000, 250_000])
CALIBRATION = {
    "left": {"full_scale_db_pespl": 112, "loopback_uv": 500_000},
    "right": {"full_scale_db_pespl": 112, "loopback_uv": 250_000},
    "delay_ms": 0.9,
}


def recorded(sound, rate_hz=16_000, reply_uv=None):
    """The EEG of two ears with a large wave V at 8 ms, and the two loop-backs."""
    chirp, time_ms = waveform("chirp", 48_000), np.arange(900) / 48
    wave = np.exp(-(((time_ms - 8.9) / 0.7) ** 2)) - np.exp(-(((time_ms - 10.7) / 1.1) ** 2))
    onsets = np.zeros(len(sound) + 1000)
    for channel in sound.T:
        match = np.abs(fftconvolve(channel, chirp.samples[::-1]))[len(chirp.samples) - 1 :]
        onsets[find_peaks(match, height=0.7 * match.max() + 1e-9, distance=48)[0] + int(chirp.anchor)] += 1
    eeg = fftconvolve(onsets, 0.6 * wave if reply_uv is None else reply_uv)[: len(sound) : 48_000 // rate_hz]
    eeg += np.random.default_rng(0).normal(0, 1.5, len(eeg))
    return eeg, resample_poly(sound * GAINS_UV, rate_hz, 48_000)


@pytest.fixture(scope="module")
def signals():
    return recorded(wavefive.Screening(seed=1).sound(8 * 48_000))


def screened(eeg, loopback, **options):
    screening = wavefive.Screening(seed=1, **options)
    screening.feed(eeg, loopback)
    return screening.result()


def outcomes(result):
    return [ear and ear["outcome"] for ear in result["ears"].values()]


def test_the_example_passes_the_real_response_and_refers_the_deaf_ear(real_data, tmp_path, box):
    assert len(EXAMPLE.read_text().splitlines()) <= 30
    command = [sys.executable, EXAMPLE, real_data / "human-p3-35db-response.npy", tmp_path]
    left, right, recording = subprocess.check_output(command, text=True).splitlines()
    assert left.startswith("left: PASS")
    assert right.startswith("right: REFER")
    replayed = json.loads(box("replay", recording.removeprefix("recording: "), "--json").stdout)
    assert replayed["matches_stored"]
    assert outcomes(replayed) == ["PASS", "REFER"]


def test_the_real_responses_latency_is_found(real_data):
    """An early PASS leaves a noisy average, so one screening's latency is rough. Their median is not."""
    reply_uv = np.r_[np.zeros(43), resample_poly(np.load(real_data / "human-p3-35db-response.npy"), 3, 1)]
    latencies_ms = []
    for seed in range(1, 5):
        screening = wavefive.Screening(seed=seed)
        screening.feed(*recorded(screening.sound(20 * 48_000), reply_uv=reply_uv))
        latencies_ms += [ear["wave_v_ms"] for ear in screening.result()["ears"].values()]
    found_ms = [latency for latency in latencies_ms if latency is not None]
    assert len(found_ms) >= 6
    assert np.median(found_ms) == pytest.approx(7.06, abs=0.2)


def test_the_result_is_what_replay_prints(signals, tmp_path, box):
    result = screened(signals[0], signals[1].sum(axis=1), data=tmp_path)
    assert outcomes(result) == ["PASS", "PASS"]
    assert result["simulated"] is True
    assert json.loads(box("replay", result["recording"], "--json").stdout) == result | {
        "matches_stored": True
    }
    assert box("verify", tmp_path).returncode == 0


@settings(max_examples=8)
@given(st.lists(st.integers(0, 30_000), max_size=12))
def test_chunking_changes_nothing(signals, cuts):
    screening = wavefive.Screening(seed=1)
    for eeg, loopback in zip(*(np.split(each, sorted(cuts)) for each in signals), strict=True):
        if not screening.done:
            screening.feed(eeg, loopback)
    assert screening.result() == screened(*signals)


@pytest.mark.parametrize("rate_hz", [8000, 24_000, 48_000])
def test_every_rate(rate_hz):
    screening = wavefive.Screening(ears="right", rate_hz=rate_hz)
    screening.feed(*recorded(screening.sound(8 * 48_000), rate_hz))
    assert outcomes(screening.result()) == [None, "PASS"]
    assert screening.result()["ears"]["right"]["wave_v_ms"] == pytest.approx(8, abs=0.3)


def test_the_default_earphones_are_the_simulators():
    simulated = simulated_world("sim:normal").earphones
    assert replace(simulated, delay_ms=round(simulated.delay_ms, 1)) == _screening._EARPHONES


def test_a_calibration_of_ones_own_is_not_simulated_and_is_checked(signals):
    result = screened(*signals, calibration=CALIBRATION)
    assert (outcomes(result), result["simulated"]) == (["PASS", "PASS"], False)
    loud = screened(signals[0], 2 * signals[1], calibration=CALIBRATION)
    assert outcomes(loud) == ["INCOMPLETE", "INCOMPLETE"]


def test_a_calibration_file_says_whether_it_is_simulated(signals, tmp_path):
    calibration = msgspec.convert(CALIBRATION, _screening.Calibration)
    for simulated in (True, False):
        stored = _screening.StoredCalibration(
            simulated=simulated, source="", signal="", calibration=calibration
        )
        path = save_calibration(tmp_path, stored)
        assert screened(*signals, calibration=path)["simulated"] is simulated
    assert screened(*signals, calibration=tmp_path)["simulated"] is False


@pytest.mark.parametrize(("scale", "reason"), [(1e-6, "flat input"), (1e300, "input saturated")])
def test_eeg_in_the_wrong_unit_gives_no_verdict(signals, scale, reason):
    ears = screened(scale * signals[0], signals[1])["ears"]
    assert {ear["reason"] for ear in ears.values()} == {reason}


@pytest.mark.parametrize(
    ("eeg", "loopback", "words"),
    [
        (np.zeros((4, 2)), np.zeros(4), r"eeg_uv must have shape \(n,\)"),
        (0.0, 0.0, "eeg_uv must have shape"),
        (np.zeros(4), np.zeros(5), r"\(4,\) or \(4, 2\), not \(5,\)"),
        (np.zeros(4), np.zeros((2, 4)), r"not \(2, 4\)"),
        ([0, np.nan], [0, 0], "eeg_uv holds NaN"),
        ([0, 0], [np.inf, 0], "loopback_uv holds NaN, infinite"),
        (np.ma.masked_equal([0, 1], 1), [0, 0], "masked"),
        (["1"], [0], "real numbers"),
        ([1j], [0], "real numbers"),
        ([0, 0], [[0], [0, 0]], "unequal"),
    ],
)
def test_bad_samples_are_refused_and_nothing_is_taken(signals, eeg, loopback, words):
    screening = wavefive.Screening(seed=1)
    with pytest.raises(wavefive.Error, match=words):
        screening.feed(eeg, loopback)
    screening.feed(*signals)
    assert screening.result() == screened(*signals)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rate_hz": 44_100}, "resample"),
        ({"ears": ()}, "ears"),
        ({"ears": ("left", "left")}, "each once"),
        ({"ears": ("left", "middle")}, "ears"),
        ({"ears": None}, "ears"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"protocol": "nothing"}, "no protocol"),
        ({"calibration": {"left": 1}}, "calibration"),
        ({"calibration": "nowhere.json"}, "nowhere.json"),
        ({"data": __file__}, "must be a folder"),
        ({"data": 3}, "data must be a path"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(wavefive.Error, match=words):
        wavefive.Screening(**options)


def test_sound_is_refused_beyond_what_the_protocol_allows():
    for n_frames in (-1, 1.5, 10**12):
        with pytest.raises(wavefive.Error, match="frames"):
            wavefive.Screening().sound(n_frames)
    taking_turns = wavefive.Screening("classic")
    assert taking_turns.sound(48_000).shape == (48_000, 2)
    with pytest.raises(wavefive.Error, match="between one call of feed"):
        taking_turns.sound(1)


def test_use_before_and_after_the_end(tmp_path):
    with wavefive.Screening(data=tmp_path) as screening, pytest.raises(wavefive.Error, match="no result yet"):
        screening.result()
    assert [ear["reason"] for ear in screening.result()["ears"].values()] == ["stopped", "stopped"]
    for use in (lambda: screening.sound(1), lambda: screening.feed([0], [0])):
        with pytest.raises(wavefive.Error, match="is done"):
            use()


def test_an_abandoned_screening_is_recovered_as_interrupted(tmp_path):
    wavefive.Screening(data=tmp_path).feed(np.zeros(100), np.zeros(100))
    gc.collect()
    [summary] = Store(tmp_path).recover()
    assert {ear.reason for ear in summary.ears.values()} == {"interrupted"}
