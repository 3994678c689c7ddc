"""Continuous EEG in tables, arrays and EEGLAB datasets, and earphone delays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import io

from tests.support.layouts import write_eeglab
from tests.support.sample_files import RATE_HZ, csv_text, laid_out, make_sweeps, pulses, write_edf
from wavefive_base.errors import InputError
from workstation.readers import ReadOptions, load

SWEEPS = make_sweeps(20)
EEG_UV, ONSETS = laid_out(SWEEPS)
STATUS = pulses(len(EEG_UV), ONSETS)


def read(path, expected=SWEEPS, **options):
    sweeps = load(path, ReadOptions(**options))
    assert_allclose(sweeps.uv, expected, atol=1e-4)
    assert not any("ignored" in warning for warning in sweeps.warnings)
    return sweeps


def test_a_table_with_a_trigger_column_or_a_list_beside_it(tmp_path):
    path, rows = (
        tmp_path / "a.csv",
        np.column_stack([np.arange(len(EEG_UV)) / RATE_HZ, EEG_UV / 1000, STATUS]),
    )
    path.write_text(csv_text(rows, ["t", "Cz (mV)", "TTL"], ";").replace(".", ","))
    read(path)
    path.write_text(csv_text(rows[:, 1:] * [1000, 5]))
    read(path, rate_hz=RATE_HZ, trigger="2")
    path.write_text(csv_text(EEG_UV[:, None]))
    for onsets in (ONSETS, ONSETS / RATE_HZ):
        (tmp_path / "onsets.txt").write_text(csv_text(onsets[:, None]))
        read(path, rate_hz=RATE_HZ, trigger="onsets.txt")


def test_arrays_with_a_trigger_channel_or_a_list(tmp_path):
    io.savemat(tmp_path / "a.mat", {"eeg": EEG_UV, "fs": RATE_HZ, "stim_idx": ONSETS + 1})
    assert "counted from 1" in " ".join(read(tmp_path / "a.mat").notes)
    for marks in (ONSETS, STATUS):
        np.savez(tmp_path / "a.npz", eeg=[-EEG_UV, EEG_UV], fs=RATE_HZ, triggers=marks)
        read(tmp_path / "a.npz", channel="2")
    np.save(tmp_path / "a.npy", np.column_stack([EEG_UV, STATUS]))
    read(tmp_path / "a.npy", rate_hz=RATE_HZ, trigger="2")


def structs(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), [(name, object) for name in fields])


@pytest.mark.parametrize("beside", [False, True])
@pytest.mark.usefixtures("matlab_in_process")
def test_continuous_eeglab(tmp_path, beside):
    events = structs(type=["click"] * 20, latency=ONSETS + 1.0)
    uv = np.array([-EEG_UV, EEG_UV])
    read(
        write_eeglab(tmp_path / "a.set", uv, RATE_HZ, ("M1", "Cz"), beside=beside, flat=beside, event=events)
    )


@pytest.mark.parametrize("marked", [False, True])
def test_eeglab_epochs(tmp_path, marked):
    fields = {
        "event": structs(type=["click"] * 20, latency=17.0 + 240 * np.arange(20), epoch=1.0 + np.arange(20)),
        "epoch": structs(event=1.0 + np.arange(20), eventtype=["click"] * 20, eventlatency=[0.0] * 20),
    }
    path = write_eeglab(tmp_path / "a.set", SWEEPS.T[None], RATE_HZ, xmin=-0.001, **fields if marked else {})
    assert read(path).start_ms == pytest.approx(-1)


def test_a_delay_moves_the_window_along_with_the_latencies(tmp_path):
    path = write_edf(tmp_path / "a.bdf", {"Cz": EEG_UV}, status=pulses(len(EEG_UV), ONSETS - 16))
    assert read(path, delay_ms=1).start_ms == read(path, start_ms=-1).start_ms == 0
    assert read(path, -SWEEPS[:, 32:160], delay_ms=1, window_ms=(2, 10), invert=True).start_ms == 2


def test_a_sweep_across_a_biosemi_pause_is_left_out(tmp_path):
    status = STATUS | pulses(len(EEG_UV), np.array([0, ONSETS[4] + 50]), 1 << 16, length=400)
    read(write_edf(tmp_path / "a.bdf", {"Cz": EEG_UV}, status=status), np.delete(SWEEPS, 4, axis=0))


def test_a_long_signal_without_triggers_is_told_how_to_give_them(tmp_path):
    np.save(tmp_path / "a.npy", np.tile(EEG_UV, 5))
    with pytest.raises(InputError, match=r"continuous EEG.*trigger"):
        load(tmp_path / "a.npy", ReadOptions(rate_hz=RATE_HZ))
    (tmp_path / "onsets.csv").write_text(csv_text([ONSETS]))
    read(tmp_path / "a.npy", rate_hz=RATE_HZ, trigger="onsets.csv")
