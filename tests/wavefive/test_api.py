import doctest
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
    with pytest.raises(TypeError, match=r"wavefive\.load"):
        wavefive.detect(uv)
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
        with pytest.raises(ValueError, match=cause):
            call()
