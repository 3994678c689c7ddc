"""What is read from each of the sample files that lie beside the real recordings."""

import numpy as np
import pytest

from wavefive_base.errors import InputError
from workstation.readers import ReadOptions, load, load_conditions

TDT_HZ = 24414.0625
FOUR = [20, 40, 60, 80]
READ = {
    # The file: rate, first latency, traces and samples of the loudest level, levels, ears, frequencies.
    "deaf-a-b-and-their-mean.csv": (16_000, 0, (2, 240), [None], [None], [None]),
    "deaf-ipsi-contra.csv": (16_000, 0, (1, 240), [None], [None], [None]),
    "deaf-average-by-channel.txt": (8000, -2, (1, 136), [None], [None], [None]),
    "ears-R-L.csv": (16_000, 0, (2, 240), [80], ["left", "right"], [None]),
    "three-frequencies.csv": (25_000, 0, (2, 213), FOUR, [None], [8000, 16_000, 32_000]),
    "psi ABR average waveforms.csv": (25_000, 0, (2, 213), FOUR, [None], [8000, 16_000, 32_000]),
    "epl-hearing-from-55db": (25_000, 0, (1, 213), range(0, 85, 5), ["right"], [16_000]),
    "cfts-fast.tsv": (25_000, 0, (1, 213), range(20, 85, 5), ["right"], [16_000]),
    "custom-levels-as-heads.tsv": (25_000, 0, (1, 213), range(5, 85, 5), ["right"], [16_000]),
    "vertex-negative.csv": (16_000, 0, (2, 240), [None], [None], [None]),
    "adult-80db.csv": (16_000, 0, (2, 240), [None], [None], [None]),
    "mouse-early-wave-i.csv": (25_000, 0, (2, 213), [None], [None], [None]),
    "same-ringing-at-every-level.csv": (25_000, 0, (2, 213), [0, 20, 40, 60], [None], [None]),
    "tube-delay.edf": (8000, 0, (250, 120), [None], [None], [None]),
    "paused.bdf": (8000, 0, (238, 120), [None], [None], [None]),
    "one-average-per-level.csv": (16_000, 0, (1, 240), FOUR, [None], [None]),
    "replicates-near-threshold.csv": (16_000, 0, (1, 240), FOUR, [None], [None]),
    "tdt-biosigrz.csv": (TDT_HZ, 0, (1, 244), FOUR, [None], [8000, 16_000]),
    "tdt-biosigrz.arf": (TDT_HZ, 0, (1, 244), FOUR, [None], [8000, 16_000]),
    "tdt-biosig-ascii.txt": (TDT_HZ, 0, (1, 244), FOUR, [None], [8000]),
    "theatre-monitor.csv": (20_000, 0, (3, 200), [None], ["right"], [None]),
    "three-time-columns.csv": (16_000, -1, (2, 240), [None], [None], [None]),
    "wfdb_ave80_F4_R1.hea": (48_000, 0, (2, 2002), [80], ["right"], [4000]),
    "wfdb_ave80_F4_R2.hea": (48_000, 0, (2, 2002), [80], ["right"], [4000]),
    "continuous-with-trigger.csv": (8000, 0, (85, 120), [None], [None], [None]),
    "averaged.vhdr": (8000, -2, (1, 112), [None], [None], [None]),
    "commas.vhdr": (8000, 0, (250, 120), [None], [None], [None]),
    "smartep-two-sample-periods.TXT": (20_000, -2.2, (10, 292), [50], ["right"], [None]),
}
ASKED = {
    "deaf-two-channels-four-banks.csv": "channels are not replicates",
    "no-stimulus-16-channels.set": "16 channels with no events",
}


@pytest.fixture
def cases(real_data):
    return real_data.parent / "cases"


def test_no_file_is_forgotten(cases):
    others = (".md", ".eeg", ".vmrk", ".dat", ".toml", ".npy")
    assert {path.name for path in cases.iterdir() if path.suffix not in others} == {*READ, *ASKED}


@pytest.mark.parametrize("name", READ)
def test_what_is_read(cases, name):
    rate_hz, start_ms, shape, *facts = READ[name]
    found = load_conditions(cases / name)
    assert (found[-1].rate_hz, found[-1].start_ms, found[-1].uv.shape) == (rate_hz, start_ms, shape)
    assert len(found) == np.prod(list(map(len, facts)))
    for key, expected in zip(("level_db", "ear", "frequency_hz"), facts, strict=True):
        assert {getattr(one, key) for one in found} == set(expected)
    assert not [text for one in found for text in one.warnings if "sweeps that" not in text]


@pytest.mark.parametrize("name", ASKED)
def test_what_is_asked(cases, name):
    with pytest.raises(InputError, match=ASKED[name]):
        load(cases / name)


def test_of_four_banks_two_are_replicates(cases):
    path = cases / "deaf-two-channels-four-banks.csv"
    banks = np.loadtxt(path, delimiter=",", skiprows=1).T
    np.testing.assert_allclose(load(path, ReadOptions(channel="2")).uv, banks[5:7], atol=1e-6)


def test_the_three_tdt_files_agree(cases):
    options = ReadOptions(frequency_hz=8000, level_db=80)
    first, *others = (load(path, options) for path in sorted(cases.glob("tdt-*")))
    for other in others:
        np.testing.assert_allclose(other.uv, first.uv, atol=1e-4)
        assert other.n_sweeps == 512
