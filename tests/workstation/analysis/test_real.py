import numpy as np
import pytest

from tests.support import real
from workstation.analysis import analyze


def test_the_human_series(real_data):
    found = real.series(real.human(real_data), "adult", lambda sweeps: sweeps)
    assert abs(found.threshold_db - 10) <= 5
    for level, latency_ms in real.HUMAN_WAVE_V_MS.items():
        assert found.levels[level].peaks_ms["V"] == pytest.approx(latency_ms, abs=0.1)
    assert found.levels[0].response != "present"

    # No setting depends on this rate, on all the runs, or on knowing the level and the age.
    loud = next(sweeps for sweeps in real.human(real_data) if sweeps.level_db == 40)
    for changed in (real.resampled(loud, 2, 5), real.rows(loud, slice(12)), real.two_replicates(loud)):
        for profile in ("adult", "newborn"):
            assert analyze(changed, profile).peaks_ms["V"] == pytest.approx(6.75, abs=0.1)


def test_the_mouse_series(real_data):
    found = real.series(real.mouse(real_data), "mouse", lambda sweeps: sweeps)
    assert abs(found.threshold_db - 20) <= 10
    assert found.levels[0].response != "present"
    assert all(found.levels[level].response == "present" for level in range(30, 90, 10))
    for wave in ("I", "V"):  # both come sooner as the level rises
        assert np.all(np.diff([found.levels[level].peaks_ms[wave] for level in range(40, 90, 10)]) < 0)


def test_real_noise_with_its_signs_shuffled_gives_no_response(real_data):
    rng, loud = np.random.default_rng(0), real.mouse(real_data)[0]
    responses = []
    for _ in range(20):
        uv = loud.uv[rng.permutation(len(loud.uv))[:200]] * rng.choice((-1, 1), (200, 1))
        responses.append(analyze(type(loud)(uv, loud.rate_hz), "mouse").response)
    assert "present" not in responses
