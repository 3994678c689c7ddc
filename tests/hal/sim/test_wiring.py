import numpy as np
import pytest

from hal.errors import SourceError
from hal.interface import RIGHT_LOOPBACK
from hal.sources import open_rig, simulated_world
from tests.support.playing import BARE, Player, record, train, wave_v

PINNED = f"sim:normal?{BARE}&amplitude_uv=0.3&latency_ms=8.3"
AT = 4800


def loopbacks(options, ear, at=AT):
    """The left and right loop-backs for a loud chirp in one channel."""
    world = simulated_world(f"{PINNED}&{options}", 1)
    world.sound.start(Player(train([at], ear=ear, db_nhl=75)))
    _, summed, right = world.advance_channels(12_000).astype(float)
    return np.stack([summed - right, right])


def currents(options, at=AT):
    """As the loop-backs show them, against sound wiring: rows are earphones, columns are sound channels."""
    chirp = loopbacks("", 0, at)[0]
    found = np.array([loopbacks(options, ear, at) @ chirp for ear in (0, 1)]).T
    return found / (chirp @ chirp) * [[1], [2]]


def size_uv(options, ear=0, db_nhl=35):
    world, eeg_uv, _ = record(f"{PINNED}&{options}", train([AT], ear=ear, db_nhl=db_nhl), 0.25)
    return wave_v(world, eeg_uv, AT)[0] if eeg_uv.any() else 0


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", [[1, 0], [0, 1]]),
        ("leak_db=-20", [[1, 0.1], [0.1, 1]]),
        ("leak_to_right_db=-20&leak_inverted=1", [[1, 0], [-0.1, 1]]),
        ("leak_db=-20&leak_to_left_db=-40", [[1, 0.01], [0.1, 1]]),
        ("mono=1", [[0.5, 0.5], [0.5, 0.5]]),
        # 30 Ω in series with 5 Ω and 30 Ω side by side draws 7/8 of the current; 1/7 of that goes astray.
        ("return_ohm=5", [[7 / 8, -1 / 8], [-1 / 8, 7 / 8]]),
        ("return_ohm=5&earphone_ohm=50", [[15 / 16, -1 / 16], [-1 / 16, 15 / 16]]),
        ("return_open=1", [[0.5, -0.5], [-0.5, 0.5]]),
        ("return_open=1&earphone_open=left", [[0, 0], [0, 0]]),
        ("leak_db=-20&earphone_open=left", [[0, 0], [0.1, 1]]),
        ("left_impedance=1.1&right_impedance=0", [[30 / 31, 0], [0, 1.5]]),
        ("swapped=1", [[0, 1], [1, 0]]),
        ("loopback_swapped=1", [[0, 1], [1, 0]]),
        ("loopback_open=right", [[1, 0], [0, 0]]),
        ("loopback_crosstalk_db=-40", [[0.99, 0], [0.02, 1]]),
        ("earphones_swapped=1&off_ear=left&sensitivity_db=20&interaural_db=10", [[1, 0], [0, 1]]),
    ],
)
def test_the_loopbacks_show_the_currents(options, expected):
    np.testing.assert_allclose(currents(options), expected, atol=1e-3)


@pytest.mark.parametrize(("at_s", "leak"), [(0.2, 0), (0.35, 0.1), (0.45, 0)])
def test_a_fault_lasts_from_one_time_to_another(at_s, leak):
    options, at = "leak_db=-20&fault_s=0.3&fault_to_s=0.4", round(at_s * 48_000)
    assert currents(options, at)[1, 0] == pytest.approx(leak, abs=1e-3)
    assert record(f"{PINNED}&left=deaf&{options}", train([at]), 0.75)[1].any() == bool(leak)


@pytest.mark.parametrize("at_s", [0.2, 0.35, 0.45])
@pytest.mark.parametrize(
    ("fault", "during"), [("swapped=1", [[0, 1], [1, 0]]), ("silent=left", [[0, 0], [0, 1]])]
)
def test_so_does_a_fault_of_the_sound_card(fault, during, at_s):
    found = currents(f"{fault}&fault_s=0.3&fault_to_s=0.4", round(at_s * 48_000))
    np.testing.assert_allclose(found, during if at_s == 0.35 else np.eye(2), atol=1e-3)


@pytest.mark.parametrize(
    ("options", "like_loss_db"),
    [
        ("left=deaf&mono=1", 6.02),
        ("left=deaf&leak_to_right_db=-15", 15),
        ("left=deaf&leak_to_left_db=-15", 100),
        ("left=deaf&return_ohm=5", 18.06),
        ("left=deaf&return_open=1", 6.02),
        ("left=deaf&earphones_swapped=1", 0),
        ("left=deaf&earphones_swapped=1&swapped=1", 100),
        ("left=deaf&loopback_swapped=1", 100),
        ("left=deaf&interaural_db=40", 100),
        ("left=deaf&interaural_db=40&sensitivity_db=30", 10),
        ("off_ear=left&off_ear_db=12", 12),
        ("off_ear=right", 0),
        ("earphone_open=left", 100),
        ("first_day=1", 11),
        ("left_loss_db=7&right_loss_db=50", 7),
        ("cochlear_loss_db=16", 13.75),
    ],
)
def test_the_left_channel_evokes_what_reaches_a_hearing_ear(options, like_loss_db):
    expected_uv = 0.3 * (max(25 - like_loss_db, 0) / 25) ** 0.7
    assert size_uv(options) == pytest.approx(expected_uv, rel=0.03)


def test_a_cochlear_loss_catches_up_at_high_levels():
    assert size_uv("cochlear_loss_db=40", db_nhl=45) == 0
    assert size_uv("cochlear_loss_db=40", db_nhl=70) == pytest.approx(size_uv("", db_nhl=50), rel=0.01)


def test_a_calibration_can_take_a_fault_for_right():
    def told(options):
        return simulated_world(f"sim:normal?{options}").earphones

    assert told("return_open=1") == told("")
    assert told("return_open=1&calibrated=faulty").loopback_uv == pytest.approx((125_000, 125_000))
    assert told("mono=1&calibrated=faulty").full_scale_db_pespl == pytest.approx((106, 106), abs=0.03)
    assert told("loopback_db=20").loopback_uv == pytest.approx((5e6, 2.5e6))


@pytest.mark.parametrize("ring_ms", [3, 4, 6])
def test_the_microphonic_of_a_deaf_ear_rings_and_nearly_flips(ring_ms):
    source = f"sim:deaf?{BARE}&microphonic_uv=2&microphonic_ms={ring_ms}&microphonic_asymmetry=0.2"
    (world, one, _), (_, other, _) = (record(source, train([AT], polarities=(p,)), 0.25) for p in (1, -1))
    flipping, left_over = np.abs(one - other) / 2, np.abs(one + other) / 2
    assert flipping.max() == pytest.approx(2, rel=0.3)
    assert left_over.max() == pytest.approx(0.2 * flipping.max(), rel=0.01)
    last = np.flatnonzero(flipping > 0.1 * flipping.max())[-1]
    peak = flipping.argmax()
    assert 0 < (peak - world.sample_of_frame(AT + 43)) / 16 < 1.5
    assert (last - peak) / 16 == pytest.approx(ring_ms, abs=0.7)


def test_the_two_builds_differ_only_in_the_right_loopback():
    blocks = []
    for build in ("each", "summed"):
        with open_rig(f"sim:normal?loopback={build}", seed=3, fast=True, wire=False) as rig:
            assert rig.amplifier.info.separate_loopbacks == (build == "each")
            rig.amplifier.start()
            blocks += rig.amplifier.read(1)
    each, summed = blocks
    assert summed.right_loopback is None and np.array_equal(each.counts, summed.counts)
    _, both, right = each.channels().T
    assert right.std() == pytest.approx(both.std(), rel=0.1)
    assert abs(np.corrcoef(both, each.channels()[:, RIGHT_LOOPBACK])[0, 1]) < 0.1


@pytest.mark.parametrize(
    "options",
    ["fault_s=3", "leak_inverted=1", "mono=1&leak_db=-3", "mono=1&fault_s=3&fault_to_s=2", "lateness_ms=2"],
)
def test_options_that_cannot_act_are_refused(options):
    with pytest.raises(SourceError, match=r"does nothing|contradict|later than"):
        simulated_world(f"sim:normal?{options}")
