import gc
import tracemalloc
from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from device.exam.session import examine, plan, replay, screen
from device.exam.steady_state.ear import TREND_ROW
from device.recording.results import EARS, Outcome, Reason
from dsp.steady_state.tone import TonePlayer
from hal.interface import SampleBlock
from hal.sources import open_rig
from tests.support.steady_state import STRONG, STRONG_UV, protocol
from wavefive_base.errors import InputError


@dataclass
class Kept:
    failure: str | None = None
    blocks: list = field(default_factory=list)
    rows: list = field(default_factory=list)

    def add_samples(self, block):
        self.blocks.append(block)

    def add_rows(self, table, rows):
        assert table == "trend"
        self.rows.append(rows)

    @property
    def trend(self):
        return np.concatenate([np.empty(0, TREND_ROW), *self.rows])


def run(source, ears=("left",), seed=1, **options):
    with open_rig(source, seed=seed, fast=True, wire=False) as rig:
        setup, kept = plan(rig, protocol(**options), ears, seed=seed), Kept()
        return screen(rig, examine(setup), kept), kept, setup


def fed(setup, blocks):
    monitor = examine(setup)
    rows = [rows for block in blocks for _, rows in monitor.feed(block)]
    return monitor.finish(None), np.concatenate([np.empty(0, TREND_ROW), *rows])


@pytest.fixture(scope="module")
def gappy():
    return run(f"{STRONG}&gaps_per_s=0.7&clock_ppm=-4000", seconds=10)


@pytest.mark.parametrize(
    ("options", "stimulus"),
    [
        ("clock_ppm=5000", {}),
        ("clock_ppm=-24000&rate=8000&offset_mv=50", {"carrier_hz": 3000}),
        ("clock_ppm=300", {"rate_hz": 83, "carrier_hz": 500}),
        ("clock_ppm=0&mains_hz=60&mains_uv=30", {"rate_hz": 15.5, "carrier_hz": 250, "seconds": 12}),
    ],
)
def test_both_ears_read_the_true_amplitude_on_a_drifting_clock(options, stimulus):
    result, kept, setup = run(f"{STRONG}&{options}", EARS, **stimulus)
    assert [ear.outcome for ear in result.ears.values()] == [Outcome.MONITORED] * 2
    ppm = float(options.split("&")[0].split("=")[1])
    assert result.true_rate_hz == pytest.approx(setup.amplifier.rate_hz * (1 + ppm / 1e6), rel=5e-5)
    assert set(kept.trend["ear"]) == {0, 1} and (np.diff(kept.trend["ear"].astype(int)) >= 0).all()
    np.testing.assert_allclose(kept.trend["amplitude_uv"], STRONG_UV, rtol=0.12)
    assert kept.trend["noise_uv"].max() < 0.1 * STRONG_UV


def test_a_deaf_ear_reads_like_noise_and_gets_no_verdict():
    result, kept, _ = run("sim:normal?right=deaf&assr_uv=2&mains_hz=60&mains_uv=5", EARS, seconds=25)
    left, right = (kept.trend[kept.trend["ear"] == side] for side in (0, 1))
    assert result.ears["right"].outcome is Outcome.MONITORED
    assert np.median(right["average_uv"]) < 1.6 * np.median(right["noise_uv"])
    assert right["amplitude_uv"].max() < 0.25 * left["amplitude_uv"].min()


def test_a_response_near_the_noise_is_not_read_low():
    # Weighting epochs by their own narrow-band variance would give about 0.45 here.
    trends = [
        run("sim:normal?assr_uv=0.2&rate=8000", seed=seed, seconds=18, cycles=8)[1].trend for seed in range(5)
    ]
    assert np.mean([trend["amplitude_uv"].mean() for trend in trends]) == pytest.approx(
        STRONG_UV / 10, rel=0.15
    )


def test_the_trend_follows_a_fall_within_one_window():
    trend = run(f"{STRONG}&assr_fade_s=7", seconds=14)[1].trend
    before, after = trend[trend["seconds"] < 7], trend[trend["seconds"] - trend["window_s"] > 7.3]
    assert after["amplitude_uv"].mean() / before["amplitude_uv"].mean() == pytest.approx(0.25, abs=0.04)
    assert trend["window_s"] == pytest.approx(3.2, abs=0.2)


def test_gaps_cost_epochs_but_not_the_lock(gappy):
    result, kept, _ = gappy
    assert result.ears["left"].outcome is Outcome.MONITORED
    assert result.gaps >= 3 and result.ears["left"].dropped > 2 * result.gaps + 10
    np.testing.assert_allclose(kept.trend["amplitude_uv"], STRONG_UV, rtol=0.12)


def test_samples_lost_unannounced_do_not_smear_the_response():
    _, kept, setup = run(STRONG, seconds=16)
    counts = np.concatenate([block.counts for block in kept.blocks])
    half_cycles = [np.arange(at, at + 200) for at in (70_000, 110_000, 150_000)]
    _, trend = fed(setup, [SampleBlock(0, np.delete(counts, np.concatenate(half_cycles), axis=0))])
    assert len(trend) > 6
    np.testing.assert_allclose(trend["amplitude_uv"], STRONG_UV, rtol=0.12)


@settings(max_examples=5)
@given(st.lists(st.integers(0, 4000), max_size=4))
def test_chunking_changes_nothing(gappy, cuts):
    result, kept, setup = gappy
    blocks = [
        SampleBlock(block.first_sample + start, piece)
        for block in kept.blocks
        for start, piece in zip([0, *sorted(cuts)], np.split(block.counts, sorted(cuts)), strict=True)
        if len(piece)
    ]
    again, trend = fed(setup, blocks)
    assert again == result
    np.testing.assert_array_equal(trend, kept.trend)


def test_a_replay_gives_the_result_and_the_epochs(gappy):
    result, kept, setup = gappy
    review = replay(setup, kept.blocks, None, keep=True)
    assert review.result == result
    assert review.ears["left"].sweeps_uv.shape == (result.ears["left"].sweeps, 118)
    assert np.ptp(review.ears["left"].average_uv) == pytest.approx(STRONG_UV, rel=0.12)


@pytest.mark.parametrize(
    ("fault", "left", "right"),
    [
        ("silent=left", Reason.NO_STIMULUS, Reason.MONITORED),
        ("silent=right", Reason.MONITORED, Reason.NO_STIMULUS),
        ("silent=both&silent_s=6.5", Reason.NO_STIMULUS, Reason.NO_STIMULUS),
        ("swapped=1", Reason.CHANNELS_SWAPPED, Reason.CHANNELS_SWAPPED),
        ("earphone_db=-10", Reason.WRONG_LEVEL, Reason.WRONG_LEVEL),
        ("unplug_s=11", Reason.MONITORED, Reason.LINK_LOST),
        ("saturate_s=2", Reason.SATURATED, Reason.SATURATED),
        ("flat_s=2", Reason.FLAT, Reason.FLAT),
        ("electrode_off_s=2", Reason.ELECTRODE_OFF, Reason.ELECTRODE_OFF),
        ("gaps_per_s=20", Reason.GAPS, Reason.GAPS),
        ("noisy_from_s=0&noisy_gain=200", Reason.TOO_NOISY, Reason.TOO_NOISY),
    ],
)
def test_equipment_trouble_is_incomplete_with_its_cause(fault, left, right):
    ears = run(f"{STRONG}&{fault}", EARS)[0].ears.values()
    assert [ear.reason for ear in ears] == [left, right]
    assert all((ear.outcome is Outcome.INCOMPLETE) == (ear.reason is not Reason.MONITORED) for ear in ears)


def test_swapped_inputs_are_named(gappy):
    _, kept, setup = gappy
    result, trend = fed(setup, [SampleBlock(b.first_sample, b.counts[:, ::-1].copy()) for b in kept.blocks])
    assert result.ears["left"].reason is Reason.CHANNELS_SWAPPED and not len(trend)


def test_memory_does_not_grow():
    with open_rig(f"{STRONG}&rate=8000", seed=1, fast=True, wire=False) as rig:
        monitor = examine(plan(rig, protocol(seconds=600), ("left",)))
        rig.sound.start(monitor.render)
        rig.amplifier.start()
        used = []
        tracemalloc.start()
        for _ in range(2):
            for _ in range(60):
                monitor.feed(*rig.amplifier.read(1))
            gc.collect()
            used.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    assert used[1] - used[0] < 100_000  # keeping the epochs would add 300 kB


def test_the_tone_has_its_span_and_changes_ears_without_a_click_or_overlap():
    def player():
        made = TonePlayer(40, 1000, (0.1, 0.2), 48_000)
        made.play(0, 0), made.silence(0, 5000), made.play(1, 5000)
        return made

    sound, chunked = player().render(12_000), player()
    np.testing.assert_array_equal(np.concatenate([chunked.render(n) for n in (0, 1, 4999, 7000)]), sound)
    assert np.ptp(sound, axis=0) == pytest.approx([0.2, 0.4], rel=0.002)
    assert not (sound[:, 0] * sound[:, 1]).any() and np.abs(sound[5990:6010]).max() < 2e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate_hz": 12}, "at least 15"),
        ({"rate_hz": 50}, "50 Hz mains"),
        ({"rate_hz": 90.5}, "181 Hz"),
        ({"cycles": 3}, "must be even"),
        ({"cycles": 8}, "before the first reading"),
    ],
)
def test_settings_that_cannot_work_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        run(STRONG, **options)
