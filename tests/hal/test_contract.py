"""What every route owes its caller, with the same simulated baby behind each."""

import gc
import os
import threading
from contextlib import contextmanager

import numpy as np
import pytest

from device.exam.session import examine, plan, screen
from device.recording.protocol import load_protocol
from device.recording.results import EARS, Outcome, Reason
from hal.errors import LinkLost, SourceError
from hal.interface import EEG, LOOPBACK, SOUND_RATE_HZ
from hal.sim.emulators.standalone import StandaloneHackEEG
from hal.sources import open_rig, simulated_world
from tests.support.emulators.iio import EmulatedIio, emulated_iio_rig
from tests.support.emulators.soundcard import EmulatedCard, emulated_alsa_rig
from tests.support.events import assert_accounted_for, end_of, gaps, read_to_the_end, read_until, samples

CLEAR = "amplitude_uv=1&noise_uv=1&latency_ms=8"


@pytest.fixture(params=["direct", "hackeeg", "hackeeg 8000", "standalone", "alsa", "iio", "iio 8000"])
def route(request):
    return request.param


@pytest.fixture
def rig_for(route, tmp_path):
    kind, _, rate = route.partition(" ")

    @contextmanager
    def make(options=""):
        source = f"sim:normal?rate={rate or 16000}&{options}" + "&clock_ppm=0" * (kind == "alsa")
        world = simulated_world(source, 1)
        if kind == "standalone":
            with (
                StandaloneHackEEG(tmp_path / "tty", world, fast=True) as board,
                open_rig(board.source) as rig,
            ):
                yield rig
            return
        if kind == "alsa":
            rig = emulated_alsa_rig(EmulatedCard(world))
        elif kind == "iio":
            rig = emulated_iio_rig(EmulatedIio(tmp_path, world))
        else:
            rig = open_rig(source, seed=1, fast=True, wire=kind == "hackeeg")
        with rig:
            yield rig

    return make


def tone(amplitudes):
    played = 0

    def render(n):
        nonlocal played
        played += n
        wave = np.sin(2 * np.pi * 500 / SOUND_RATE_HZ * np.arange(played - n, played))
        return np.outer(wave, amplitudes).astype(np.float32)

    return render


def screened(rig, **callbacks):
    return screen(rig, examine(plan(rig, load_protocol("newborn"), EARS, seed=1)), **callbacks)


def test_each_start_counts_from_zero_and_the_scales_are_true(rig_for, route):
    with rig_for("mains_uv=0&heart_uv=0&offset_mv=3") as rig:
        info = rig.amplifier.info
        assert info.rate_hz % 8000 == 0
        for side, amplitudes in enumerate([(0.01, 0), (0, 0.01)]):
            rig.sound.start(tone(amplitudes))
            rig.amplifier.start()
            events = read_until(rig.amplifier, info.rate_hz)
            rig.sound.stop()
            rig.amplifier.stop()
            assert_accounted_for(events)
            assert not gaps(events)
            counts = samples(events)[1][info.rate_hz // 2 :]
            loopback_uv = np.sqrt(2) * counts[:, LOOPBACK].std() * info.loopback_uv_per_count
            assert loopback_uv == pytest.approx(0.01 * rig.earphones.loopback_uv[side], rel=0.03)
            assert info.separate_loopbacks == (route != "alsa")
            if info.separate_loopbacks:
                right = np.concatenate([block.right_loopback for block in events])[info.rate_hz // 2 :]
                right_uv = np.sqrt(2) * right.std() * info.loopback_uv_per_count
                assert right_uv == pytest.approx(side * loopback_uv, abs=50)
            assert counts[:, EEG].mean() * info.eeg_uv_per_count == pytest.approx(3000, rel=0.02)


def test_saturation_shows(rig_for):
    with rig_for("saturate_s=0.1") as rig:
        rig.amplifier.start()
        clipped = abs(samples(read_until(rig.amplifier, 4000))[1][:, EEG]) >= rig.amplifier.info.clip_counts
        assert clipped[2000:].all() and not clipped[:700].any()


def test_lost_samples_are_gaps(rig_for, route):
    with rig_for("gaps_per_s=5") as rig:
        rig.amplifier.start()
        events = read_until(rig.amplifier, 2 * rig.amplifier.info.rate_hz)
    assert_accounted_for(events)
    assert bool(gaps(events)) != route.startswith("iio")  # IIO cannot know of a missed interrupt


def test_a_pulled_cable_keeps_what_came_before(rig_for):
    with rig_for("unplug_s=0.55") as rig:
        events = []
        rig.amplifier.start()
        with pytest.raises(LinkLost):
            read_to_the_end(rig.amplifier, events)
        assert 0.53 < end_of(events[-1]) / rig.amplifier.info.rate_hz <= 0.55
        rig.amplifier.stop()
        rig.amplifier.stop()


def test_diagnostics_while_stopped(rig_for, route):
    with rig_for("forehead_ohm=4000&nape_ohm=2500") as rig:
        rig.amplifier.stop()
        rig.sound.stop()
        checks, impedance = rig.amplifier.self_test(), rig.amplifier.measure_impedance()
        assert checks and all(check.ok is True and check.detail for check in checks)
        measures = not route.startswith(("alsa", "iio"))
        assert impedance.positive_ohm == (pytest.approx(4000, abs=50) if measures else None)
        assert impedance.pair_ohm == (pytest.approx(6500, abs=50) if measures else None)
        rig.amplifier.start()
        assert_accounted_for(read_until(rig.amplifier, 1000))


def test_closing_twice_leaves_no_thread_or_file(rig_for):
    gc.collect()
    files, threads = set(os.listdir("/proc/self/fd")), set(threading.enumerate())
    with rig_for() as rig:
        rig.sound.start(tone((0, 0)))
        rig.amplifier.start()
        read_until(rig.amplifier, 1000)
        rig.close()
    assert len(os.listdir("/proc/self/fd")) <= len(files)
    assert set(threading.enumerate()) <= threads


def test_both_ears_are_screened_at_once(rig_for, route):
    options = f"{CLEAR}&right=deaf"
    with rig_for(options) as rig:
        result = screened(rig)
    assert [result.ears[ear].outcome for ear in EARS] == [Outcome.PASS, Outcome.REFER]
    assert result.gaps == 0
    source = f"sim:normal?{options}&rate={rig.amplifier.info.rate_hz}" + "&clock_ppm=0" * (route == "alsa")
    with open_rig(source, seed=1, fast=True, wire=False) as direct:
        assert result.ears["left"].wave_v_ms == pytest.approx(
            screened(direct).ears["left"].wave_v_ms, abs=0.05
        )


@pytest.mark.parametrize("gap_ms", [0.1, 16.4])
def test_loss_reported_or_not_costs_sweeps_and_moves_nothing(rig_for, gap_ms):
    """One slot is 16.4 ms, so losing that much leaves the slots where they were expected."""
    with rig_for(f"{CLEAR}&left=deaf&gaps_per_s=0.4&gap_ms={gap_ms}") as rig:
        result = screened(rig)
    assert [result.ears[ear].outcome for ear in EARS] == [Outcome.REFER, Outcome.PASS]
    assert result.ears["right"].wave_v_ms == pytest.approx(8, abs=0.6)
    assert result.ears["left"].dropped > 0


def test_heavy_loss_reported_or_not_refers_no_ear(rig_for):
    with rig_for(f"{CLEAR}&left=deaf&gaps_per_s=40&gap_ms=1") as rig:
        result = screened(rig)
    assert result.ears["left"].outcome is Outcome.INCOMPLETE
    assert result.ears["right"].outcome is not Outcome.REFER


def test_swapped_inputs_of_a_sound_card_are_noticed():
    card = EmulatedCard(simulated_world(f"sim:normal?{CLEAR}&clock_ppm=0", 1), swapped=True)
    with emulated_alsa_rig(card) as rig:
        ears = screened(rig).ears.values()
    assert [(ear.outcome, ear.reason) for ear in ears] == [(Outcome.INCOMPLETE, Reason.CHANNELS_SWAPPED)] * 2


@pytest.mark.parametrize("seconds", [0.013, 0.5])
def test_a_screening_outlives_an_underrun_that_moves_the_sound(seconds):
    card = EmulatedCard(simulated_world(f"sim:normal?{CLEAR}&clock_ppm=0", 1))

    def stumble(block, _):
        if block.first_sample <= 16_000 < end_of(block):
            card.underrun(seconds)

    with emulated_alsa_rig(card) as rig:
        result = screened(rig, on_samples=stumble)
    assert result.gaps == 1
    for ear in result.ears.values():
        assert (ear.outcome, ear.wave_v_ms) == (Outcome.PASS, pytest.approx(8, abs=0.6))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("hackeeg:none?lead_off_na=6000", "microamperes"),
        ("hackeeg:none?lead_off_na=24000", "microamperes"),
        ("hackeeg:none?rate=16384", "8000 or 16000"),
        ("hackeeg:none?rate=fast", "whole number"),
        ("hackeeg:none?eeg=2", "different channels"),
        ("hackeeg:none?loopback=2,2", "different channels"),
        ("hackeeg:none?loopback=2,9", "from 1 to 8"),
        ("hackeeg:none?loopback=2,3,4", "two as in 2,3"),
        ("iio:none?loopback=1,0", "different channels"),
        ("hackeeg:none?bias=maybe", "on or off"),
        ("hackeeg:none?series_ohm=nan", "from 0 to"),
        ("hackeeg:none?gain=12", "no option 'gain'"),
        ("alsa:none", "full_scale_uv, which is never guessed"),
        ("alsa:none?full_scale_uv=100", "needs the option loopback_full_scale_uv"),
        ("alsa:none?full_scale_uv=1,5", "a number from"),
        ("alsa:none?full_scale_uv=100&loopback_full_scale_uv=100&eeg=3", "inputs 1 and 2"),
        ("iio:none?rate=250", "8000 or 16000"),
        ("iio:none?loopback=0", "different channels"),
    ],
)
def test_bad_options_are_refused_before_any_device_is_touched(source, message):
    with pytest.raises(SourceError, match=message):
        open_rig(source)
