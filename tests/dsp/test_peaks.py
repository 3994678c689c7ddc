import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.errors import SignalError
from dsp.peaks import find_peaks, wave_v_ms
from dsp.peaks.candidates import slope_code
from tests.support.made import response

TIME_MS = np.arange(-16, 128) / 8


def bump(at_ms, width_ms=0.3, time_ms=TIME_MS):
    return np.exp(-0.5 * ((time_ms - at_ms) / width_ms) ** 2)


def test_slope_code_is_the_papers_example():
    assert slope_code(np.array([0.25, 0.10, 0.002, -0.10, -0.05, 0.02]), 0.01) == "110221"


@given(latency_ms=st.floats(7.0, 9.6), rate_hz=st.sampled_from([8000, 11025, 24414.0625]))
def test_all_three_waves_are_found_between_samples(latency_ms, rate_hz):
    time_ms = np.arange(round(0.016 * rate_hz)) * 1000 / rate_hz
    peaks = find_peaks(response(time_ms, latency_ms), time_ms, 0.005, "newborn", 35)
    found = [peaks[wave].latency_ms for wave in ("I", "III", "V")]
    assert found == pytest.approx([latency_ms - 5, latency_ms - 2.3, latency_ms], abs=0.04)
    assert peaks["V"].amplitude_uv == pytest.approx(0.3, rel=0.05)
    assert peaks["V"].trough_ms == pytest.approx(latency_ms + 2, abs=0.15)


def test_latency_is_finer_than_a_sample():
    for latency_ms in (8.0, 8.03, 8.06, 8.1):
        assert wave_v_ms(bump(latency_ms), TIME_MS, 0.01) == pytest.approx(latency_ms, abs=0.005)


@pytest.mark.parametrize("trace", [TIME_MS, -TIME_MS, np.exp(-TIME_MS), 0 * TIME_MS + 0.1, bump(13.5, 3)])
def test_the_highest_point_of_a_range_is_no_peak(trace):
    assert find_peaks(trace, TIME_MS, 0.0, "newborn", 35) == {"I": None, "III": None, "V": None}


def test_amplitude_runs_to_a_trough_that_stays_above_zero():
    peak = find_peaks(5 + response(TIME_MS), TIME_MS, 0.01)["V"]
    assert peak.amplitude_uv == pytest.approx(0.3, rel=0.05)


def test_wave_v_is_the_peak_before_the_deep_trough_even_if_wave_iv_is_higher():
    trace = 1.2 * bump(7.0) + bump(8.1) + 0.8 * bump(7.5, 1.0) - bump(9.6, 0.6)
    assert wave_v_ms(trace, TIME_MS, 0.01) == pytest.approx(8.05, abs=0.1)


def test_a_clipped_top_is_a_peak():
    assert wave_v_ms(np.minimum(bump(8.3, 0.8), 0.9), TIME_MS, 0.01) == pytest.approx(8.3, abs=0.1)


def test_a_peak_within_the_noise_is_not_named():
    assert wave_v_ms(0.1 * bump(8.3), TIME_MS, 0.01) is not None
    assert wave_v_ms(0.1 * bump(8.3), TIME_MS, 0.05) is None


def test_wave_i_can_stand_alone():
    peaks = find_peaks(bump(1.8) - 0.5 * bump(2.6), TIME_MS, 0.01, "adult", 80)
    assert peaks["I"].latency_ms == pytest.approx(1.8, abs=0.05)
    assert peaks["III"] is peaks["V"] is None


def test_a_mouses_wave_i_is_not_its_larger_wave_ii():
    time_ms = np.arange(300) / 25
    trace = sum(size * bump(at, 0.15, time_ms) for at, size in ((1.5, 1), (2.2, 3), (3.2, 1), (5.1, 1)))
    assert find_peaks(trace, time_ms, 0.02, "mouse")["I"].latency_ms == pytest.approx(1.5, abs=0.02)


def test_the_range_follows_the_level():
    assert wave_v_ms(bump(5.7), TIME_MS, 0.01, level_db=80) == pytest.approx(5.7, abs=0.01)
    assert wave_v_ms(bump(5.7), TIME_MS, 0.01, level_db=35) is None


def test_a_huge_artefact_hides_nothing():
    trace = response(TIME_MS) + 500 * bump(0, 0.1)
    assert wave_v_ms(trace, TIME_MS, 0.01) == pytest.approx(8.3, abs=0.05)


def test_the_real_response_as_the_box_sees_it(real_data):
    trace = np.pad(np.load(real_data / "human-p3-35db-response.npy")[::2], (16, 0))
    assert wave_v_ms(trace, TIME_MS, 0.02) == pytest.approx(7.06, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((TIME_MS * np.nan, TIME_MS, 0.01), "NaN"),
        ((TIME_MS[1:], TIME_MS, 0.01), "a latency for each"),
        ((TIME_MS, TIME_MS[::-1], 0.01), "even steps"),
        ((TIME_MS, TIME_MS, -1), "residual"),
        ((TIME_MS, TIME_MS, 0.01, "cat"), "newborn, adult, mouse"),
        ((TIME_MS, TIME_MS, 0.01, "adult", np.nan), "level"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(SignalError, match=cause):
        find_peaks(*arguments)


def test_it_imports_nothing_heavy():
    code = "import sys, dsp.peaks; sys.exit(bool({'scipy', 'numba', 'pywt'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
