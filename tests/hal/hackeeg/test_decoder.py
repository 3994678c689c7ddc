import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.hackeeg import frames
from hal.hackeeg.decoder import SETTLING_FRAMES, Decoder
from hal.interface import Gap
from hal.sim.emulators import wire
from tests.support.events import assert_accounted_for, gaps, joined, pieces, samples
from tests.support.twins.hackeeg import scan_twin, trusted_runs_twin

CHANNELS = [1, -1, 83886, -83886, 8388607, -8388608, 0, 10]
FRAME = bytes.fromhex(
    "82A143CCC8A144C423 40420F00 07000000 C00001 000001 FFFFFF 0147AE FEB852 7FFFFF 800000 000000 00000A"
)


def stream(
    conversions, *, period_us=62.5, late_us=0, first_us=0, numbers=None, status=0xC00000, n_channels=8
):
    """Each frame's EEG is its true sample number, so a misplaced frame shows."""
    conversions = np.asarray(conversions)
    time_us = (first_us + conversions * period_us + late_us).astype(np.int64)
    numbers = np.arange(len(conversions)) if numbers is None else numbers
    truth = (conversions - SETTLING_FRAMES).astype(np.int32)
    return wire.encode(wire.payloads(time_us, numbers, status, np.column_stack([truth, -truth]), n_channels))


def assert_placed_truly(events):
    assert_accounted_for(events)
    numbers, counts = samples(events)
    np.testing.assert_array_equal(counts, np.column_stack([numbers, -numbers]))


def test_the_encoder_gives_the_known_frame():
    rows = wire.payloads(1_000_000, 7, 0xC00001, np.array([CHANNELS], np.int32))
    assert wire.encode(rows) == FRAME
    assert msgspec.msgpack.decode(FRAME) == {"C": 200, "D": rows.tobytes()}
    assert (
        wire.encode(rows, "jsonlines")
        == b'{"C":200,"D":"QEIPAAcAAADAAAEAAAH///8BR67+uFJ///+AAAAAAAAAAAo="}\n'
    )


@pytest.mark.parametrize("scan", [frames.scan, scan_twin])
@pytest.mark.parametrize("first", [0, 2, 4, 6])
def test_the_known_frame_is_decoded(scan, first):
    rows, counts = np.zeros((2, frames.COLUMNS), np.int32), np.zeros((2, 2), np.int32)
    data = np.frombuffer(FRAME * 2, np.uint8)
    assert scan(data, frames.frame_prefix(8), 20 + 3 * first, 23 + 3 * first, 0, rows, counts) == (1, 44)
    assert rows[0].tolist() == [1_000_000, 7, 0xC00001 - 2**24, 0]
    assert counts[0].tolist() == [*CHANNELS[first : first + 2]]


@pytest.mark.parametrize("n_channels", [4, 6, 8])
def test_a_clean_stream_has_no_gap(n_channels):
    events = Decoder(16_000, n_channels).feed(stream(range(1000), n_channels=n_channels))
    assert_placed_truly(events)
    assert len(events) == 1 and len(events[0].counts) == 1000 - SETTLING_FRAMES - 5


@given(
    seed=st.integers(0, 10**6),
    rate_hz=st.sampled_from([8_000, 16_000]),
    clock_error=st.floats(-0.025, 0.025),
    lost=st.lists(st.sampled_from([1, 2, 3, 17, 255, 256, 4000, 30_000]), min_size=1, max_size=5),
)
def test_loss_on_the_board_is_counted_exactly(seed, rate_hz, clock_error, lost):
    """The counter runs on unbroken, the stamps jitter, the clock wraps, and reads after a stall are late."""
    rng = np.random.default_rng(seed)
    period_us = 1e6 / rate_hz / (1 + clock_error)
    steps = np.ones(6000 + 500 * len(lost), int)
    late_us = rng.uniform(0, 15, len(steps))
    for i, n_lost in enumerate(lost):
        steps[6000 + 500 * i] += n_lost
        late_us[6000 + 500 * i :][:3] = rng.uniform(0, period_us) * np.array([1, 0.6, 0.3])
    data = stream(
        np.cumsum(steps) - 1, period_us=period_us, late_us=late_us, first_us=2**32 - rng.uniform(0, 1e6)
    )
    events = Decoder(rate_hz).feed(data)
    assert_placed_truly(events)
    assert len(gaps(events)) == len(lost)
    assert all(8 <= gap.n_lost - n_lost <= 11 for gap, n_lost in zip(gaps(events), lost, strict=True))


def test_the_period_follows_a_drifting_oscillator():
    conversions = np.r_[0:600_000, 604_000:604_100]
    drift_us = 0.5 * 62.5 * 0.001 / 600_000 * conversions**2.0
    assert_placed_truly(Decoder(16_000).feed(stream(conversions, late_us=drift_us)))


def test_a_reader_that_slips_a_period_by_small_steps_is_caught():
    late_us = np.zeros(399)
    late_us[198:200] = 21, 42
    events = Decoder(16_000).feed(stream(np.r_[0:200, 201:400], late_us=late_us))
    assert_placed_truly(events)
    assert len(gaps(events)) == 1


def test_loss_on_the_host_and_a_wrapping_counter():
    conversions = np.r_[0:200, 500:900]
    assert gaps(Decoder(16_000).feed(stream(conversions, numbers=conversions))) == [Gap(180, 308)]
    decoder = Decoder(16_000)
    events = decoder.feed(stream(conversions, numbers=conversions + 2**31 - 300))
    assert gaps(events)[-1].n_lost == 308


@pytest.mark.parametrize("byte", range(20))
def test_any_damaged_header_byte_costs_a_few_frames_and_shifts_none(byte):
    data = bytearray(stream(range(400)))
    data[200 * 44 + byte] ^= 0x41
    events = Decoder(16_000).feed(bytes(data))
    assert_placed_truly(events)
    assert [gap.n_lost <= 10 for gap in gaps(events)] == [True] * (byte < 18)


def test_a_board_that_starts_again_gives_a_gap_and_never_goes_back():
    events = Decoder(16_000).feed(stream(range(300), first_us=10**9) + stream(range(300)))
    assert_accounted_for(events)
    assert gaps(events) == [Gap(280, 8)]


@pytest.mark.parametrize(("bit", "off"), [(14, True), (6, True), (12, False), (4, False)])
def test_only_the_eeg_channels_lead_off_bits_split_blocks(bit, off):
    status = np.full(300, 0xC00000)
    status[100:200] |= 1 << bit
    events = Decoder(16_000, eeg=3, loopback=1).feed(stream(range(300), status=status))
    expected = [(0, False), (84, True), (184, False)] if off else [(0, False)]
    assert [(block.first_sample, block.lead_off) for block in events] == expected


def test_junk_alone_gives_nothing_and_is_not_hoarded():
    decoder = Decoder(16_000)
    assert decoder.feed(np.random.default_rng(0).bytes(1 << 20)) == []
    assert len(decoder._bytes) < 53
    assert_placed_truly(decoder.feed(stream(range(100))))


@st.composite
def damaged_streams(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    conversions = np.cumsum(1 + (rng.random(700) < 0.005) * rng.integers(1, 300, 700))
    status = 0xC00000 | np.cumsum(rng.random(700) < 0.01) % 2 << 12
    late_us = rng.uniform(0, 12, 700) + 40 * (rng.random(700) < 0.005)
    data = bytearray(stream(conversions, late_us=late_us, status=status, first_us=2**32 - 20_000))
    junk = st.binary(max_size=60) | st.sampled_from([FRAME, FRAME[:9] * 8, b'{"STATUS_CODE":200}\r\n'])
    for at, n_cut, inserted in draw(
        st.lists(st.tuples(st.integers(0, len(data)), st.integers(0, 200), junk), max_size=6)
    ):
        data[at : at + n_cut] = inserted
    return bytes(data)


@given(damaged_streams(), st.lists(st.integers(0, 10**5), max_size=40), st.integers(1, 300))
def test_chunking_never_changes_the_events(data, cuts, size):
    whole = Decoder(16_000).feed(data)
    assert_accounted_for(whole)
    for chunks in (pieces(data, cuts), pieces(data, range(0, len(data), size))):
        decoder = Decoder(16_000)
        assert joined([event for chunk in chunks for event in decoder.feed(chunk)]) == joined(whole)


def test_chunking_never_changes_the_fitted_period():
    conversions = np.r_[0:70_000, 99_000:99_100]
    data = stream(
        conversions, period_us=62.61, late_us=np.random.default_rng(1).uniform(0, 9, len(conversions))
    )
    whole, chunked = Decoder(16_000), Decoder(16_000)
    events = [event for chunk in pieces(data, range(0, len(data), 7001)) for event in chunked.feed(chunk)]
    assert joined(events) == joined(whole.feed(data))
    assert chunked.rate_hz == whole.rate_hz == pytest.approx(1e6 / 62.61, rel=1e-5)


@given(damaged_streams(), st.integers(0, 31_000), st.sampled_from([0, 23]))
def test_the_kernels_match_their_twins(data, length, right_at):
    arguments = np.frombuffer(data[:length], np.uint8), frames.frame_prefix(8), 20, 41, right_at
    rows, twin_rows = np.zeros((2, 800, frames.COLUMNS), np.int32)
    counts, twin_counts = np.zeros((2, 800, 2), np.int32)
    n, n_used = frames.scan(*arguments, rows, counts)
    assert scan_twin(*arguments, twin_rows, twin_counts) == (n, n_used)
    np.testing.assert_array_equal(counts, twin_counts)
    np.testing.assert_array_equal(rows, twin_rows)
    runs = frames.trusted_runs(rows[:n], 62.5, 0x1010)
    np.testing.assert_array_equal(runs, trusted_runs_twin(rows[:n], 62.5, 0x1010))
