import json
import tracemalloc

import numpy as np
import pytest

import wavefive
from tests.support import made
from workstation.analysis import analyze

RATE = ("--rate", "16000")


def save(path, size_uv=0.5, n_sweeps=256, seed=0):
    np.save(
        path, 0.1 * made.noise("pink", np.random.default_rng(seed), n_sweeps) + made.response(size_uv=size_uv)
    )
    return path


def said(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_analyze_reports_and_draws(lab, tmp_path):
    path = save(tmp_path / "a.npy")
    found = said(lab("analyze", path, *RATE, "--json", "--plot", tmp_path / "a.PNG"))
    assert (found["response"], found["sweeps"], found["test"]) == ("present", 256, "noise-weighted sign-flip")
    assert found["peaks_ms"] == pytest.approx({"I": 3.3, "III": 6.0, "V": 8.3}, abs=0.1)
    assert found["i_v_ms"] == pytest.approx(5.0, abs=0.15)
    assert found["intervals"]["V"]["mean_ms"] == pytest.approx(8.3, abs=0.1)
    assert found["fsp"] > 20
    assert (tmp_path / "a.PNG").read_bytes().startswith(b"\x89PNG")
    done = lab("analyze", path, *RATE, "--profile", "Newborn")
    assert f"Wave V:       {found['peaks_ms']['V']:.2f} ms" in done.stdout
    assert "taken as µV" in done.stderr


def test_the_unit_scales_the_noise_and_nothing_else(lab, tmp_path):
    np.save(tmp_path / "volts.npy", 1e-6 * np.load(save(tmp_path / "a.npy")))
    plain = said(lab("analyze", tmp_path / "a.npy", *RATE, "--json"))
    volts = said(lab("analyze", tmp_path / "volts.npy", *RATE, "--unit", "V", "--json"))
    mistaken = said(lab("analyze", tmp_path / "volts.npy", *RATE, "--json"))
    assert volts["residual_nv"] == pytest.approx(plain["residual_nv"], rel=1e-3)
    assert mistaken["peaks_ms"] == pytest.approx(plain["peaks_ms"], abs=1e-3)
    assert "implausible scale" in mistaken["warnings"][0]


@pytest.mark.parametrize(
    ("n_sweeps", "flags", "cause"),
    [
        (5, RATE, "a.npy: too few sweeps"),
        (64, (), "--rate"),
        (64, ("--rate", "0"), "sample rate"),
        (64, (*RATE, "--profile", "cat"), "newborn, adult, mouse"),
        (64, (*RATE, "--window", "0,4"), "at least 4 ms"),
        (64, (*RATE, "--plot", "a.npy"), "must end in .png"),
        (64, (*RATE, "--plot", "no/such/a.png"), "no folder"),
    ],
)
def test_analyze_names_what_is_wrong(lab, tmp_path, n_sweeps, flags, cause):
    done = lab("analyze", save(tmp_path / "a.npy", n_sweeps=n_sweeps), *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr


def test_threshold_of_a_series(lab, tmp_path):
    sizes_uv = {40: 0.4, 10: 0, 30: 0.2, 20: 0}
    paths = [save(tmp_path / f"ear-{level}db.npy", size, seed=level) for level, size in sizes_uv.items()]
    found = said(lab("threshold", *paths, *RATE, "--json", "--plot", tmp_path / "t.svg"))
    assert found["threshold_db"] == 30
    assert [level["level_db"] for level in found["levels"]] == [10, 20, 30, 40]
    assert "Threshold: 30 dB" in (tmp_path / "t.svg").read_text()
    assert "Threshold: 25 dB" in lab("threshold", *paths, *RATE, "--levels", "35,-5,25,15").stdout
    assert said(lab("threshold", *paths[1::2], *RATE, "--json"))["threshold_db"] is None
    for levels in ("1,2,3", "1,2,3,4,5"):
        done = lab("threshold", *paths, *RATE, "--levels", levels)
        assert done.returncode == 2
        assert f"--levels has {levels[-1]} levels" in done.stderr


def test_a_recording_keeps_the_boxs_verdict_for_each_ear(box, lab, tmp_path):
    source = "sim:normal?amplitude_uv=1&noise_uv=1.2&rate=8000&right=deaf"
    brief = tmp_path / "brief.toml"  # it ends before the deaf ear can be referred
    brief.write_text('name = "brief"\n[decision]\nmax_seconds = 6\n')
    screened = json.loads(
        box(
            "screen",
            "--source",
            source,
            "--fast",
            "--seed",
            1,
            "--protocol",
            brief,
            "--data",
            tmp_path,
            "--json",
        ).stdout
    )
    path, left = screened["recording"], screened["ears"]["left"]
    assert (left["outcome"], screened["ears"]["right"]["outcome"]) == ("PASS", "INCOMPLETE")

    found = said(lab("analyze", path, "--json", "--plot", tmp_path / "r.png"))
    assert (found["response"], found["ear"], found["simulated"]) == ("inconclusive", "right", True)
    assert found["peaks_ms"] == {"I": None, "III": None, "V": None}
    alone = said(lab("analyze", path, "--ear", "left", "--json"))
    assert alone.pop("ears") == {"left": alone, "right": None}
    assert found["ears"]["left"] == alone
    assert [alone[key] for key in ("response", "sweeps", "fsp")] == ["present", left["sweeps"], left["fsp"]]
    assert alone["peaks_ms"]["V"] == pytest.approx(left["wave_v_ms"], abs=1e-3)

    loaded = wavefive.detect(wavefive.load(path, ear="left"))
    assert (loaded.response, loaded.test, loaded.fsp) == ("present", left["test"], left["fsp"])


def test_working_memory_is_far_below_a_copy_of_the_sweeps():
    analyze(made.sweeps(made.noise("white", np.random.default_rng(0), 64)))
    uv = np.random.default_rng(0).standard_normal((30_000, made.N_SAMPLES), dtype=np.float32)
    sweeps = wavefive.Sweeps(uv, made.RATE_HZ)
    peaks = []
    for n_sweeps in (3_000, 30_000):
        tracemalloc.start()
        analyze(wavefive.Sweeps(sweeps.uv[:n_sweeps], made.RATE_HZ))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.2 * uv.nbytes
