import ast
import doctest
import re
from pathlib import Path

import numpy as np
import pytest

import wavefive

PAGE = Path(__file__).parents[2] / "docs" / "python.md"


def test_the_manuals_examples_run_as_printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = PAGE.read_text(encoding="utf-8").replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, PAGE.name, str(PAGE), 0)
    results = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples)
    assert results.attempted > 15
    assert not results.failed


def test_every_public_name_is_documented_and_typed():
    text = PAGE.read_text(encoding="utf-8")
    assert [name for name in wavefive.__all__ if f"`{name}" not in text] == []
    assert (Path(wavefive.__file__).parent / "py.typed").is_file()


def test_the_callers_array_is_left_alone():
    uv = np.random.default_rng(0).normal(size=(32, 240)).astype(np.float32)
    before = uv.copy()
    sweeps = wavefive.load(uv, rate_hz=16000)
    wavefive.detect(sweeps)
    wavefive.denoise(sweeps, "afw")
    assert uv.flags.writeable
    assert np.array_equal(uv, before)


def test_mistakes_are_named():
    uv = np.random.default_rng(0).normal(size=(32, 240))
    sweeps = wavefive.load(uv, rate_hz=16000)
    mistakes = {
        "no option 'rate'.*rate_hz": lambda: wavefive.load(uv, rate=16000),
        "give rate_hz": lambda: wavefive.load(uv),
        "no option 'power'": lambda: wavefive.denoise(sweeps, "nlm", power=2),
        "no method": lambda: wavefive.denoise(sweeps, "magic"),
        "no profile": lambda: wavefive.find_peaks(sweeps, "cat"),
        "stimulus level": lambda: wavefive.threshold([sweeps]),
        r"missing--rate\.npy": lambda: wavefive.load("missing--rate.npy"),
    }
    for cause, call in mistakes.items():
        with pytest.raises(ValueError, match=cause) as raised:
            call()
        assert isinstance(raised.value, wavefive.Error)


def test_a_wrong_type_is_our_error_and_a_type_error():
    uv = np.random.default_rng(0).normal(size=(32, 240))
    sweeps = wavefive.load(uv, rate_hz=np.int64(16000), window_ms=np.array([0, 14]))
    mistakes = {
        r"wavefive\.load": lambda: wavefive.detect(uv),
        "rate_hz takes float": lambda: wavefive.load(uv, rate_hz="16000"),
        "ear takes str": lambda: wavefive.load(uv, rate_hz=16000, ear=0),
        "window_ms takes": lambda: wavefive.load(uv, rate_hz=16000, window_ms=15),
        "band takes": lambda: wavefive.denoise(sweeps, "afw", band="30,3000"),
        "series takes": lambda: wavefive.threshold(sweeps),
        "levels in dB": lambda: wavefive.threshold({"loud": sweeps}),
    }
    for cause, call in mistakes.items():
        with pytest.raises(TypeError, match=cause) as raised:
            call()
        assert isinstance(raised.value, wavefive.Error)


def test_python_is_told_keywords_and_a_command_flags(lab, tmp_path):
    path = tmp_path / "a --unit b.npy"
    np.save(path, 1e-6 * np.random.default_rng(0).normal(size=(32, 240)))
    assert "a --unit b.npy: it does not state its sample rate: give --rate" in lab("analyze", path).stderr
    with pytest.raises(wavefive.Error, match=r"a --unit b\.npy: .* give rate_hz$"):
        wavefive.load(path)
    sweeps = wavefive.load(path, rate_hz=16000, channel="Cz")
    remarks = " ".join(sweeps.notes + sweeps.warnings)
    assert ("check unit" in remarks, "ignored channel" in remarks, "--" in remarks) == (True, True, False)
    with pytest.raises(wavefive.Error, match=r"^time_step belongs to method diffusion"):
        wavefive.denoise(sweeps, "afw", time_step=0.1)


def test_no_message_behind_the_api_spells_out_a_flag():
    folders = ("dsp", "workstation/readers", "workstation/analysis", "workstation/denoising")
    files = [path for folder in folders for path in (PAGE.parents[1] / folder).rglob("*.py")]
    spelled = [
        (path.name, node.value)
        for path in files
        if path.name not in ("levels.py", "trend.py")  # only commands reach these
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and re.search(r"(^|\s)--([a-z]|$)", str(node.value))
    ]
    assert len(files) > 30
    assert spelled == []
