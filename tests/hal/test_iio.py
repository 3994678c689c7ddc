import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hal.errors import HardwareError, LinkLost
from hal.iio import route
from hal.iio.driver import BUFFER_SCANS, IioAmplifier, IioSettings
from hal.iio.scans import ScanDecoder, parse_type
from hal.iio.sysfs import find_device
from hal.sound import SoundCard
from hal.sources import open_rig, simulated_world
from tests.support.emulators.iio import SCALE_MV, EmulatedIio, emulated_iio_rig
from tests.support.events import assert_accounted_for, gaps, pieces, read_to_the_end, read_until, samples


@pytest.fixture
def device_for(tmp_path):
    made = []

    def make(options="", **keywords):
        made.append(EmulatedIio(tmp_path, simulated_world(f"sim:normal?{options}", 1), **keywords))
        return made[-1]

    yield make
    for device in made:
        device.unplug()


def true_counts(n):
    return np.column_stack(simulated_world("sim:normal", 1).advance(n)) / (1000 * SCALE_MV)


@pytest.mark.parametrize(
    ("eeg", "loopback", "scan", "expected"),
    [
        ((0, "le:s24/32>>0"), (1, "le:s24/32>>0"), "FFFFFF00 FFFF7F00", [-1, 2**23 - 1]),
        ((5, "be:s24/32>>8"), (2, "be:s24/32"), "AA800000 000002C0", [2, -(2**23)]),
        ((0, "le:u12/16>>4"), (3, "le:s20/32X1>>2"), "1F80 EEEE FCFFFFFF", [1, -1]),
        ((0, "le:s24/64>>40"), (1, "le:s8/8>>0"), "0000000000FEFFFF 80 EEEEEEEEEEEEEE", [-2, -128]),
    ],
)
def test_scan_layouts(eeg, loopback, scan, expected):
    decoder = ScanDecoder(*((index, parse_type(text)) for index, text in (eeg, loopback)))
    assert decoder.feed(bytes.fromhex(scan) * 3).tolist() == [expected] * 3


@pytest.mark.parametrize("text", ["", "le:f32/32>>0", "le:s16/16X4>>0", "le:s24/24>>0", "le:s24/32>>9"])
def test_unsupported_types_are_named(text):
    with pytest.raises(HardwareError, match="not supported"):
        parse_type(text)


@given(st.binary(max_size=400), st.lists(st.integers(0, 400)))
def test_chunking_never_changes_the_counts(data, cuts):
    whole, chunked = (
        ScanDecoder((1, parse_type("be:u14/16>>1")), (0, parse_type("le:s24/32"))) for _ in "ab"
    )
    counts = np.concatenate([chunked.feed(chunk) for chunk in pieces(data, cuts)])
    np.testing.assert_array_equal(counts, whole.feed(data))


def test_finding_a_device(device_for, tmp_path):
    device_for(name="iio:device1")
    for target in ("1", "device1", "iio:device1", "/dev/iio:device1", "ads1298"):
        assert find_device(target, tmp_path).name == "iio:device1"
    with pytest.raises(HardwareError, match=r"no IIO device '0'; present: device1 \(ads1298\)"):
        find_device("0", tmp_path)
    device_for(name="iio:device2")
    with pytest.raises(HardwareError, match="more than one"):
        find_device("ads1298", tmp_path)


@pytest.mark.parametrize("old_layout", [False, True])
def test_takes_over_a_device_left_running_with_other_channels(device_for, old_layout):
    device = device_for("clock_ppm=0", old_layout=old_layout)
    for attribute, value in [
        ("sampling_frequency", 16_000),
        (f"{device.channels}/in_voltage5_en", 1),
        (f"{device.buffer}/enable", 1),
    ]:
        device.write(attribute, value)
    device.run(0.01)
    device.world = simulated_world("sim:normal", 1)
    with emulated_iio_rig(device, IioSettings(16_000, eeg=1, loopback=(0,))) as rig:
        rig.amplifier.start()
        counts = samples(read_until(rig.amplifier, 4000))[1]
        rig.amplifier.stop()
        assert device.read(f"{device.buffer}/enable") == "0"
    assert counts.min() < 0
    np.testing.assert_allclose(counts[:, ::-1], true_counts(len(counts)), atol=0.51)


def test_a_full_buffer_is_a_gap_although_the_kernel_says_nothing(device_for):
    device = device_for()
    with emulated_iio_rig(device) as rig:
        rig.amplifier.start()
        events = read_until(rig.amplifier, 1600)
        device.run(1.5)
        events += rig.amplifier.read(0)
        assert not gaps(events)
        device.run(3)
        events += read_until(rig.amplifier, 100_000)
    assert_accounted_for(events)
    (gap,) = gaps(events)
    assert gap.first_sample == 1.7 * 16_000 + BUFFER_SCANS
    assert gap.n_lost == pytest.approx(3.1 * 16_000 - BUFFER_SCANS, abs=0.005 * 3.1 * 16_000)


def test_missed_interrupts_in_bulk_show_in_the_delivered_rate(device_for):
    with emulated_iio_rig(device_for("gaps_per_s=40&gap_ms=3")) as rig:
        rig.amplifier.start()
        with pytest.raises(HardwareError, match=r"delivers 1[34]\d\d\d samples a second"):
            read_to_the_end(rig.amplifier, [])


def test_a_silent_converter_is_a_lost_link(device_for):
    device = device_for()
    with emulated_iio_rig(device) as rig:
        rig.amplifier.start()
        device.write("buffer0/enable", 0)
        with pytest.raises(LinkLost, match="DRDY"):
            read_to_the_end(rig.amplifier, [])


@pytest.mark.parametrize(
    ("attribute", "text", "message"),
    [
        ("in_voltage0_scale", None, "has no in_voltage0_scale"),
        ("in_voltage0_scale", "0.000", "no scale"),
        ("in_voltage1_scale", "nan", "not a number"),
        ("buffer0/in_voltage1_en", None, "has no buffer0/in_voltage1_en"),
        ("buffer0/length", None, "cannot set buffer0/length"),
    ],
)
def test_a_device_that_will_not_do_is_refused(device_for, attribute, text, message):
    device = device_for()
    path = device.folder / attribute
    path.unlink() if text is None else path.write_text(text)
    with pytest.raises(HardwareError, match=message):
        IioAmplifier(device, IioSettings())


def test_a_rounded_rate_is_refused(device_for, monkeypatch):
    device = device_for()
    store = device._store
    monkeypatch.setattr(device, "_store", lambda name, value: store(name, min(value, 4000)))
    with pytest.raises(HardwareError, match="runs at 4000 Hz when asked for 16000"):
        IioAmplifier(device, IioSettings())


def test_a_dead_input_fails_the_self_test(device_for):
    with emulated_iio_rig(device_for("flat_s=0")) as rig:
        assert [check.name for check in rig.amplifier.self_test() if not check.ok] == ["EEG input"]


def test_the_source_string_reaches_the_device(device_for, monkeypatch):
    device = device_for("rate=8000")
    monkeypatch.setattr(route, "find_device", {"ads1298": device}.get)
    monkeypatch.setattr(route, "open_sound_card", lambda *_: SoundCard(None))
    with open_rig("iio:ads1298?rate=8000&eeg=4") as rig:
        assert (rig.source, rig.simulated, rig.earphones) == ("iio:ads1298?rate=8000&eeg=4", False, None)
        assert (device.read("sampling_frequency"), device.read("buffer0/in_voltage4_en")) == ("8000", "1")


@pytest.mark.parametrize("rate", [8000, 16000])
def test_with_no_rate_given_it_is_the_fastest_that_the_kernel_keeps_up_with(tmp_path, rate):
    device = EmulatedIio(tmp_path, simulated_world(f"sim:normal?rate={rate}", 1))
    with emulated_iio_rig(device, IioSettings()) as rig:
        assert rig.amplifier.info.rate_hz == int(device.read("sampling_frequency")) == rate
