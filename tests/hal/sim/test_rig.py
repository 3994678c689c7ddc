import inspect
import time
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.errors import HardwareError, LinkLost, SourceError
from hal.interface import EEG, LOOPBACK, Gap, SampleBlock
from hal.sim.faults import Faults
from hal.sim.options import Options
from hal.sources import open_rig, simulated_world, split_source


def started(source, fast=True):
    amplifier = open_rig(source, seed=1, fast=fast, wire=False).amplifier
    amplifier.start()
    return amplifier


def events_of(source, reads=8):
    amplifier = started(source)
    return [event for _ in range(reads) for event in amplifier.read(1)]


def test_counts_are_the_worlds_microvolts():
    amplifier = started("sim:normal")
    (block,) = amplifier.read(1)
    eeg_uv, loopback_uv = simulated_world("sim:normal", 1).advance(4000)
    assert block.counts.dtype == np.int32 and block.counts.flags.c_contiguous
    np.testing.assert_allclose(block.counts[:, EEG] * 0.0223517, eeg_uv, atol=0.0115)
    np.testing.assert_allclose(
        block.counts[:, LOOPBACK] * amplifier.info.loopback_uv_per_count, loopback_uv, atol=0.27
    )


def test_gaps_hide_samples_without_moving_the_others():
    whole = np.concatenate([block.counts for block in events_of("sim:normal", 40)])
    at = lost = 0
    for event in events_of("sim:normal?gaps_per_s=20&gap_ms=4", 40):
        assert event.first_sample == at
        if isinstance(event, Gap):
            at, lost = at + event.n_lost, lost + event.n_lost
        else:
            np.testing.assert_array_equal(event.counts, whole[at : at + len(event.counts)])
            at += len(event.counts)
    assert at == len(whole) and lost / at == pytest.approx(0.077, rel=0.25)


@given(st.lists(st.integers(0, 50_000), max_size=6))
def test_lost_spans_do_not_depend_on_how_they_are_asked_for(cuts):
    faults = Faults(gaps_per_sample=0.002, gap_samples=300, gap_seed=4)

    def lost(edges):
        spans = [span for piece in pairwise(edges) for span in faults.lost_between(*piece)]
        return [sample for first, n in spans for sample in range(first, first + n)]

    assert lost([0, *sorted(cuts), 50_000]) == lost([0, 50_000]) != []


def test_a_pulled_cable_delivers_everything_before_it():
    amplifier = started("sim:normal?unplug_s=0.3")
    assert sum(len(amplifier.read(1)[0].counts) for _ in range(2)) == 4800
    with pytest.raises(LinkLost):
        amplifier.read(1)


def test_saturated_flat_and_open_inputs_begin_when_asked():
    saturated, flat = (
        np.concatenate([block.counts[:, EEG] for block in events_of(f"sim:normal?{fault}=0.3")])
        for fault in ("saturate_s", "flat_s")
    )
    assert (saturated[4800:] == 2**23 - 1).all() and np.abs(saturated[:4800]).max() < 2**16
    assert not flat[4800:].any() and flat[4700:4800].any()
    blocks = events_of("sim:normal?electrode_off_s=0.3", 2)
    assert [(b.first_sample, b.lead_off) for b in blocks] == [(0, False), (4000, False), (4800, True)]


def test_impedances():
    def measured(options):
        return open_rig(f"sim:normal?{options}", wire=False).amplifier.measure_impedance()

    assert measured("forehead_ohm=14000&nape_ohm=2000").pair_ohm == 16_000
    assert measured("electrode_off_s=0").positive_ohm > 1e7 > measured("electrode_off_s=5").positive_ohm


def test_without_fast_samples_never_come_before_their_time():
    began_s = time.monotonic()
    amplifier, samples = started("sim:normal?clock_ppm=0", fast=False), 0
    while samples < 4000:
        samples += sum(len(event.counts) for event in amplifier.read(1) if isinstance(event, SampleBlock))
        assert samples <= (time.monotonic() - began_s) * 16_000
    amplifier.stop()
    with pytest.raises(HardwareError, match="stopped"):
        amplifier.read(1)


def test_a_target_may_hold_colons_and_a_path_stands_as_typed():
    assert split_source("alsa:hw:1,0?a=x+y%20=é&b=2") == ("alsa", "hw:1,0", {"a": "x+y%20=é", "b": "2"})


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("", "no source"),
        ("usb:1", "use hackeeg:PORT"),
        ("hackeeg:", "no source"),
        ("sim:loud", "sim:preterm or sim:deaf"),
        ("sim:normal?noise_v=2", "did you mean noise_uv"),
        ("sim:normal?noise_uv", "NAME=VALUE"),
        ("sim:normal?noise_uv=1&noise_uv=2", "twice"),
        ("sim:normal?noise_uv=-1", "from 0 to 1000"),
        ("sim:normal?noise_uv=nan", "from 0 to 1000"),
        ("sim:normal?noise_uv=2,5", "must be a number"),
        ("sim:normal?rate=44100", "8000 or 16000"),
        ("sim:normal?tone_hz=100", "nothing without tone_uv"),
        ("sim:normal?noisy_from_s=5&noisy_to_s=2", "later than"),
        ("sim:normal?noise=a.npy&noise_uv=2", "contradict"),
        ("sim:normal?response=missing.npy", "No such file"),
        ("sim:normal?noise=.", "not a regular file"),
    ],
)
def test_bad_sources_are_refused_with_the_cause(source, message):
    with pytest.raises(SourceError, match=message):
        open_rig(source, wire=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (np.ones((20, 20)), "one-dimensional"),
        (np.ones(3), "needs 16 to 3200"),
        (np.ones(4000), "needs 16 to 3200"),
        (np.full(100, np.nan), "NaN"),
        (np.full(100, 1e300), "must be µV"),
        (np.ones(100, complex), "real numbers"),
        (np.array([{}] * 20), "not a complete .npy"),
        (np.zeros(100), "no wave V"),
        (b"", "not a complete .npy"),
        (b"1,2,3\n" * 50, "not a complete .npy"),
    ],
)
def test_bad_files_are_refused_with_the_cause(tmp_path, content, message):
    path = tmp_path / "r.npy"
    path.write_bytes(content) if isinstance(content, bytes) else np.save(path, content)
    with pytest.raises(SourceError, match=message):
        simulated_world(f"sim:normal?response={path}&amplitude_uv=0.3")


def test_a_column_of_big_endian_integers_is_the_same_response(tmp_path):
    values = np.round(10 * np.sin(np.arange(256) / 9))
    np.save(tmp_path / "a.npy", values)
    np.save(tmp_path / "b.npy", values.astype(">i2")[:, None])
    a, b = (simulated_world(f"sim:normal?response={tmp_path / name}").baby for name in ("a.npy", "b.npy"))
    np.testing.assert_array_equal(a.ears[0].response_uv, b.ears[0].response_uv)


def test_every_option_works_at_both_ends_of_its_range():
    from tests.support.playing import record, train

    sound = train([1000, 2000], db_nhl=70) + train([1000, 2000], "click", ear=1)
    for name, option in Options.__dataclass_fields__.items():
        needs = option.metadata.get("needs")
        companion = f"&{needs}={'left' if needs == 'silent' else 1}" if needs else ""
        for value in option.metadata.get("range", ())[name == "noisy_to_s" :]:
            _, *signals = record(f"sim:normal?{name}={value}{companion}", sound, 0.5)
            assert np.isfinite(signals).all(), name


def test_every_option_is_documented():
    page = inspect.getmodule(Options).__doc__
    assert [name for name in Options.__dataclass_fields__ if f"`{name}`" not in page] == []


def test_a_seed_gives_the_samples_of_the_first_release():
    with open_rig("sim:normal", seed=7, fast=True, wire=False) as rig:
        rig.amplifier.start()
        counts = rig.amplifier.read(1)[0].counts[::1000]
    np.testing.assert_allclose(counts, [[-1203, -34], [-654, -17], [80, 6], [334, -10]], atol=1)
