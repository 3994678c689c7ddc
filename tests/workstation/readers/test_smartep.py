import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from wavefive_base.errors import InputError
from workstation.readers import ReadOptions, load, load_levels

RUN = {
    "Ear:": "R",
    "Channel:": 1,
    "Intensity:": 40,
    "Sweeps:": 500,
    "Smp. Period:": "50.00",
    "Zero Position:": 530,
}
NOISE = np.random.default_rng(0).normal(0, 1, (8, 1024)).round(4)
COLUMNS = "Average:,Average(uV):,Buffer1:,Buffer1(uV):,Buffer2:,Buffer2(uV):,"


def export(*changes):
    """Each buffer holds its own noise, plus the latency in ms."""
    runs = [RUN | change for change in changes]
    lines = [key + "".join(f",{run[key]},,,,," for run in runs) for key in RUN]
    lines.append("Data Pnt:," + COLUMNS * len(runs))
    for point in range(1, 1025):
        lines.append(f"{point:4d},")
        for number, run in enumerate(runs):
            ms = (point - run["Zero Position:"]) * 0.05
            first, second = (
                ms + NOISE[2 * number : 2 * number + 2, round(ms / 0.05) + 44] if ms > -2.21 else (0, 0)
            )
            lines[-1] += f"0, {(first + second) / 2:.4f}, 0, {first:.4f}, 0, {second:.4f},"
    return "\n".join(lines) + "\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "TEMP-99db.TXT"


def test_runs_are_aligned_and_carry_their_sweep_counts(path):
    path.write_text(export({}, {"Zero Position:": 512, "Sweeps:": 2001}))
    sweeps = load(path)
    assert (sweeps.rate_hz, sweeps.start_ms, sweeps.level_db, sweeps.ear) == (20_000, -2.2, 40, "right")
    assert sweeps.counts.tolist() == [250, 250, 1001, 1000]
    assert_allclose(sweeps.uv, sweeps.time_ms + NOISE[:4, : len(sweeps.time_ms)], atol=1e-4)


def test_levels_ears_and_channels_stay_apart(path):
    path.write_text(export({}, {"Intensity:": 20}, {"Ear:": "L"}, {"Channel:": 2}))
    with pytest.raises(InputError, match=r"with channel=\.\.\.; the file has: 1, 2"):
        load(path)
    with pytest.raises(InputError, match=r"with ear=\.\.\.; the file has: right, left"):
        load(path, ReadOptions(channel="1"))
    levels = load_levels(path, ReadOptions(channel="1", ear="right"))
    assert [(one.level_db, one.n_sweeps) for one in levels] == [(20, 500), (40, 500)]
    assert_allclose([one.uv[0, 44] for one in levels], NOISE[[2, 0], 44], atol=1e-4)


def test_resaved_by_a_european_spreadsheet(path):
    text = export({}, {})
    path.write_text(text)
    clean = load(path)
    resaved = "Résultats\n\n" + text.upper().replace(",", ";").replace(".", ",")
    path.write_bytes(resaved.replace("\n", "\r\n").encode("utf-16"))
    assert_array_equal(load(path).uv, clean.uv)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda lines: lines[:900], "ends after point 893 of 1024"),
        (lambda lines: lines[:4] + lines[5:], "no `Smp. Period` line"),
        (lambda lines: lines[:600] + lines[601:], "line 601 holds point 595, where 594 is due"),
        (lambda lines: [*lines[:600], lines[600][:20]], "line 601 has 5 values, not 7"),
        (lambda lines: lines[:6], "cut short"),
    ],
)
def test_damage_is_named(path, damage, message):
    path.write_text("\n".join(damage(export({}).splitlines())))
    with pytest.raises(InputError, match=message):
        load(path)


@pytest.mark.parametrize(("level_db", "wave_v_ms"), [(60, 6.0), (50, 6.3), (35, 7.05)])
def test_real_exports(real_data, level_db, wave_v_ms):
    sweeps = load(real_data / "human-p3" / f"TEMP-03-{level_db}db.TXT")
    assert (len(sweeps.uv), sweeps.n_sweeps, sweeps.level_db, sweeps.warnings) == (18, 10_500, level_db, ())
    average = np.average(sweeps.uv, axis=0, weights=sweeps.counts)
    smooth = signal.filtfilt(*signal.butter(2, 1500, fs=sweeps.rate_hz), average)
    within = (sweeps.time_ms >= 5) & (sweeps.time_ms <= 9)
    assert sweeps.time_ms[within][np.argmax(smooth[within])] == pytest.approx(wave_v_ms, abs=0.051)
