import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dsp.denoise.nlm import nlm
from dsp.denoise.quality import snr_db
from tests.support.signals import RATE_HZ, drifting, response, white
from workstation.denoising import METHODS, DenoiseSettings, denoise
from workstation.readers import ReadOptions


@pytest.fixture
def run(lab, tmp_path):
    """Saves the sweeps and denoises them; gives the finished command, with `.uv` if it wrote a result."""

    def run(sweeps, method, *flags, rate=RATE_HZ):
        source, output = tmp_path / "in.npy", tmp_path / "out.npy"
        np.save(source, sweeps)
        output.unlink(missing_ok=True)
        done = lab(
            "denoise", source, "--method", method, "-o", output, *(["--rate", rate] if rate else []), *flags
        )
        done.uv = np.load(output) if output.exists() else None
        return done

    return run


@pytest.fixture(scope="module")
def sweeps():
    return response() + 0.5 * white((128, 256))


@pytest.mark.parametrize("method", METHODS)
def test_each_method_beats_the_average_and_agrees_with_the_function(run, sweeps, method):
    done = run(sweeps, method, "--json")
    assert done.returncode == 0
    assert done.uv.shape == (sweeps.shape if method in ("nlm", "diffusion") else (256,))
    assert (
        snr_db(np.atleast_2d(done.uv).mean(axis=0), response()) > snr_db(sweeps.mean(axis=0), response()) + 2
    )
    summary = json.loads(done.stdout)
    assert (summary["method"], summary["sweeps"], summary["shape"]) == (method, 128, list(done.uv.shape))
    assert_array_equal(done.uv, denoise(sweeps, method, options=ReadOptions(rate_hz=RATE_HZ)).uv)


def test_wave_v_is_followed_sweep_by_sweep_and_drawn(run, tmp_path):
    image, _, latency_ms = drifting()
    summary = json.loads(run(image, "nlm", "--json", "--plot", tmp_path / "p.png").stdout)
    assert np.sqrt(np.mean((summary["wave_v"]["latency_ms"] - latency_ms) ** 2)) < 0.06
    assert summary["denoised"]["alpha_uv2"] < summary["raw"]["alpha_uv2"]
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert not summary["warnings"]
    assert "mostly noise" in run(image + white(image.shape, 1), "nlm", "--wave-v", 7).stderr
    assert "Wave V in 300 of 300 rows" in run(image, "nlm").stdout


@pytest.mark.parametrize("method", ["nlm", "diffusion"])
def test_pure_noise_gets_no_wave_v(run, method):
    done = run(white((200, 256)), method, "--json")
    assert json.loads(done.stdout)["wave_v"] is None
    assert "wave V is not followed" in done.stderr


def test_parameters_reach_the_method_and_output_is_in_microvolts(run, sweeps):
    done = run(sweeps * 1e-6, "nlm", "--unit", "V", "--lambda", 0.3, "--search", "9x5", "--patch", 15)
    assert_allclose(done.uv, nlm(sweeps, 0.3, search=(9, 5)), atol=1e-5)


def test_a_rate_is_asked_for_only_where_it_matters(run, sweeps, tmp_path):
    assert_array_equal(run(sweeps, "nlm", rate=None).uv, run(sweeps, "nlm").uv)
    assert run(sweeps, "cstd", "--plot", tmp_path / "p.svg", rate=None).returncode == 0
    assert "Sample" in (tmp_path / "p.svg").read_text()
    for arguments in (["atrous"], ["nlm", "--band", "100,3000"], ["nlm", "--window", "0,10"]):
        done = run(sweeps, *arguments, rate=None)
        assert (done.returncode, "--rate" in done.stderr) == (2, True)


def test_single_middle_latency_sweeps_are_enhanced(run):
    truth = 10 * response(np.arange(1600) / 100)  # 100 ms
    noisy = truth + white((6, 1600))
    each = run(noisy, "atrous", "--each").uv
    assert each.shape == noisy.shape
    assert np.std(each - truth) < 0.3
    assert np.std(run(noisy[0], "atrous").uv - truth) < 0.8


@pytest.mark.parametrize("method", ["diffusion", "wavelet"])
def test_one_trace_gives_one_trace(run, method):
    assert np.std(run(response() + 0.04 * white(256), method).uv - response()) < 0.025


def test_band_and_rejection_come_first(run, sweeps):
    spoilt = sweeps + 1000 * white((128, 1))
    spoilt[[3, 70], 100:110] += 80
    assert "--band" in run(spoilt, "wavelet").stderr
    done = run(spoilt, "nlm", "--band", "30,3000", "--reject", 15, "--wave-v", 7, "--json")
    summary = json.loads(done.stdout)
    assert (summary["rejected"], len(done.uv), summary["wave_v"]["row"][:4]) == (2, 126, [0, 1, 2, 4])
    assert np.abs(done.uv).max() < 1


def test_steady_state_epochs_get_the_papers_filters(run):
    turn = 2 * np.pi * np.arange(400 * 120).reshape(400, 120) / 2400
    epochs = 0.5 * np.sin(40 * turn) + 5 * np.sin(200 * turn) + white(turn.shape)
    assert np.ptp(run(epochs, "cstd", "--modulation", 40, rate=2400).uv) == pytest.approx(1, abs=0.1)


def test_a_terminal_shows_a_bar_on_standard_error(run, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    done = run(white((400, 64)), "nlm", "--json")
    assert "Denoising" in done.stderr
    assert json.loads(done.stdout)["sweeps"] == 400


@pytest.mark.parametrize("method", METHODS)
def test_nan_and_flat_input_are_refused(run, sweeps, method):
    for bad, cause in ((np.where(sweeps > 1.5, np.nan, sweeps), "NaN"), (np.ones((64, 256)), "flat")):
        done = run(bad, method)
        assert (done.returncode, done.uv, done.stdout) == (2, None, "")
        assert cause in done.stderr


@pytest.mark.parametrize("method", ["nlm", "afw", "cstd"])
def test_too_few_sweeps_are_refused(run, sweeps, method):
    done = run(sweeps[:3], method)
    assert (done.returncode, "too few sweeps" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["median"], "choose one of nlm"),
        (["cstd", "--patch", "7"], "belongs to --method nlm"),
        (["nlm", "--patch", "big"], "whole numbers"),
        (["nlm", "--strength", "0"], "above 0"),
        (["nlm", "--sigma", "5"], "two numbers"),
        (["nlm", "--wave-v", "99"], "latency"),
        (["nlm", "--profile", "cat"], "no profile"),
        (["atrous", "--wave-v", "7"], "--each"),
        (["afw", "--band", "100,9000"], "half the sample rate"),
        (["afw", "--reject", "0.001"], "leaves no sweeps"),
        (["cstd", "--modulation", "40"], "whole cycles"),
        (["diffusion", "--time-step", "1"], "unstable"),
        (["wavelet", "--plot", "p.doc"], ".png"),
        (["wavelet", "--plot", "no/such/p.png"], "no folder"),
    ],
)
def test_impossible_requests_are_refused(run, sweeps, arguments, cause):
    done = run(sweeps, *arguments)
    assert (done.returncode, done.uv) == (2, None)
    assert cause in done.stderr


def test_the_input_is_never_overwritten(lab, sweeps, tmp_path):
    np.save(path := tmp_path / "in.npy", sweeps)
    assert lab("denoise", path, "--method", "cstd", "-o", path).returncode == 2
    assert_array_equal(np.load(path), sweeps)


@pytest.mark.parametrize("method", METHODS)
def test_a_real_wave_v_keeps_its_latency(real_data, method):
    settings = DenoiseSettings(average=method == "diffusion")
    result = denoise(real_data / "human-p3" / "TEMP-03-50db.TXT", method, settings)
    near = (result.time_ms > 5) & (result.time_ms < 9)
    waveform = np.atleast_2d(result.uv).mean(axis=0)
    assert result.time_ms[near][waveform[near].argmax()] == pytest.approx(6.30, abs=0.2)


def test_cstd_takes_its_algorithm(run, sweeps):
    usual, papers = (
        denoise(sweeps, "cstd", DenoiseSettings(algorithm=name), ReadOptions(rate_hz=RATE_HZ)).uv
        for name in (None, "paper")
    )
    assert not np.allclose(usual, papers)
    assert run(sweeps, "cstd", "--algorithm", "paper").returncode == 0
    assert run(sweeps, "cstd", "--algorithm", "best").returncode == 2
