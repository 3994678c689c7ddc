"""Continuous files, with the faults that users of other EEG tools have met."""

import codecs
from datetime import UTC, datetime

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.sample_files import (
    RATE_HZ,
    laid_out,
    make_raw,
    make_sweeps,
    pulses,
    write_brainvision,
    write_edf,
)
from wavefive_base.errors import InputError
from workstation.readers import ReadOptions, limits, load, load_levels
from workstation.readers.continuous import cutting, source
from workstation.readers.continuous.triggers import find_onsets

SWEEPS = make_sweeps(120)
EEG_UV, ONSETS = laid_out(SWEEPS)
N = len(EEG_UV)
CLICKS = [(onset, "click") for onset in ONSETS]


def read(path, expected=SWEEPS, **options):
    sweeps = load(path, ReadOptions(**options))
    assert_allclose(sweeps.uv, expected, atol=1e-5)
    return sweeps


def bdf(tmp_path, **settings):
    return write_edf(tmp_path / "a.bdf", {"Cz": EEG_UV}, **settings)


def patch(path, offset, content):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(content)


def test_a_status_channel_is_not_scaled_and_its_high_bits_are_not_triggers(tmp_path):
    amplifier_state = -(1 << 23) + (1 << 20) + ((np.arange(N) // 777 % 2) << 17)
    read(bdf(tmp_path, status=pulses(N, ONSETS, 32) + amplifier_state), event="32")


def test_triggers_use_all_16_bits(tmp_path):
    path = bdf(tmp_path, status=pulses(N, ONSETS, np.resize([1, 257, 32769], len(ONSETS))))
    for first, code in enumerate(["1", "257", "32769"]):
        read(path, SWEEPS[first::3], event=code)
    read(path, event="all")
    read(path, np.delete(SWEEPS, np.s_[2::3], axis=0), event="1, 257")
    with pytest.raises(InputError, match=r"with event.*'1' \(40\), '257' \(40\), '32769' \(40\)"):
        load(path)


def test_a_slowly_rising_trigger_takes_its_settled_value_and_its_first_sample(tmp_path):
    status = pulses(N, ONSETS, 7)
    status[ONSETS], status[ONSETS + 1], status[ONSETS + 8] = 1, 5, 2
    assert read(bdf(tmp_path, status=status)).notes == ()


@pytest.mark.parametrize(
    "status",
    [
        pulses(N, ONSETS, length=1),
        pulses(N, ONSETS, length=300),
        pulses(N, ONSETS) | pulses(N, ONSETS + 10),
        pulses(N, ONSETS, length=200) | 0xFF00,
        255 - pulses(N, ONSETS),
    ],
    ids=["one sample", "long", "bouncing", "open lines", "inverted"],
)
def test_shapes_of_trigger(tmp_path, status):
    read(bdf(tmp_path, status=status), event="1")


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_codes_that_a_writer_stretched_over_the_digital_range(tmp_path, suffix):
    codes = pulses(N, ONSETS, np.resize([1, 3], len(ONSETS))).astype(float)
    stretched = (edfio.EdfSignal if suffix == ".edf" else edfio.BdfSignal)(codes, RATE_HZ, label="TRIGGER")
    read(write_edf(tmp_path / f"a{suffix}", {"Cz": EEG_UV}, extra=[stretched]), SWEEPS[::2], event="1")


def test_an_analogue_trigger_of_either_polarity(tmp_path):
    loopback = 400.0 * pulses(N, ONSETS, np.resize([1, -1], len(ONSETS)), length=2)
    loopback += np.random.default_rng(0).normal(20, 5, N)
    path = write_edf(tmp_path / "a.bdf", {"Cz": EEG_UV, "Erg1": loopback})
    assert "analogue" in " ".join(read(path, trigger="erg1").notes)
    with pytest.raises(InputError, match="no triggers or annotations"):
        load(path)


@given(
    st.lists(st.tuples(st.integers(20, 60), st.integers(1, 9), st.integers(1, 65535)), min_size=1), st.data()
)
def test_triggers_are_found_wherever_the_pieces_part(events, data):
    status, expected = [], {}
    for wait, length, code in events:
        expected.setdefault(str(code), []).append(len(status) + wait)
        status += [0] * wait + [code] * length
    cuts = sorted(data.draw(st.sets(st.integers(1, len(status) - 1), max_size=6)))
    parts = list(zip([0, *cuts], np.split(np.array(status, float), cuts), strict=True))
    found = find_onsets(lambda: parts, lambda values: values, RATE_HZ)
    assert {code: onsets.tolist() for code, onsets in found.items()} == expected


def test_no_trigger_is_lost_or_moved_at_a_fractional_rate(tmp_path):
    raw = make_raw(EEG_UV, status=pulses(N, ONSETS, length=1), rate_hz=24414.0625)
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    assert read(tmp_path / "a_raw.fif", window_ms=(0, 9.83), rate_hz=24414).rate_hz == 24414.0625


@pytest.mark.parametrize("date", [None, datetime(2020, 1, 2, tzinfo=UTC)])
@pytest.mark.parametrize("marks", [{"onsets": ONSETS}, {"status": pulses(N, ONSETS)}], ids=["notes", "stim"])
def test_a_fif_that_does_not_start_at_sample_zero(tmp_path, date, marks):
    raw = make_raw(EEG_UV, first_samp=5100, **marks)
    raw.set_meas_date(date).save(tmp_path / "a_raw.fif", verbose="error")
    read(tmp_path / "a_raw.fif")


def test_late_fif_annotations_are_flagged_as_imprecise(tmp_path):
    make_raw(EEG_UV, onsets=ONSETS, first_samp=3000 * RATE_HZ).save(tmp_path / "a_raw.fif", verbose="error")
    assert "single precision" in load(tmp_path / "a_raw.fif").warnings[0]


def test_brainvision_markers_count_from_one(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", EEG_UV, ONSETS, 12)
    assert f"S 12,{ONSETS[0] + 1}," in path.with_suffix(".vmrk").read_text()
    for event in ("12", "s12", "Stimulus/S 12"):
        read(path, event=event)
    read(path.with_suffix(".eeg"))


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.partition("\n")[2].encode(),
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
        lambda text: text.lower().encode(),
    ],
    ids=["no first line", "notepad", "utf-16", "cp1252", "lower case"],
)
def test_brainvision_text_files_edited_and_renamed(tmp_path, resave):
    write_brainvision(tmp_path / "a.vhdr", EEG_UV, ONSETS)
    for suffix in (".vhdr", ".vmrk"):
        (tmp_path / f"Bébé{suffix.upper()}").write_bytes(resave((tmp_path / f"a{suffix}").read_text("utf-8")))
        (tmp_path / f"a{suffix}").unlink()
    (tmp_path / "a.eeg").rename(tmp_path / "Bébé.EEG")
    read(tmp_path / "Bébé.VHDR")


def test_brainvision_faults_are_named(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", EEG_UV, ONSETS)
    markers = path.with_suffix(".vmrk")
    markers.write_text(markers.read_text()[:-9])
    with pytest.raises(InputError, match=r"a\.vmrk, line \d+: the marker is damaged"):
        load(path)
    for suffix, what in ((".vmrk", "marker"), (".eeg", "data")):
        path.with_suffix(suffix).unlink()
        with pytest.raises(InputError, match=f"{what} file 'a{suffix}' is not beside it"):
            load(path)


@pytest.mark.parametrize(
    ("unit", "uv"),
    [
        (b"uV", 1),
        (b"UV", 1),
        (b"\xb5V", 1),
        ("μV".encode(), 1),
        (b"mV", 1e3),
        (b"nV", 1e-3),
        (b"V", 1e6),
        (b"", 1),
    ],
)
def test_edf_units(tmp_path, unit, uv):
    path = bdf(tmp_path, status=pulses(N, ONSETS))
    patch(path, 256 + 2 * 96, unit.ljust(8))
    sweeps = load(path)
    assert_allclose(sweeps.uv / uv, SWEEPS, atol=1e-5)
    assert bool(sweeps.notes) == (unit == b"")
    read(path, unit="uV")


def test_microvolts_saved_as_volts_are_flagged(tmp_path):
    make_raw(EEG_UV * 1e6, onsets=ONSETS).save(tmp_path / "a_raw.fif", verbose="error")
    assert "implausible scale" in load(tmp_path / "a_raw.fif").warnings[0]
    assert read(tmp_path / "a_raw.fif", unit="uV").warnings == ()


def test_an_edf_whose_size_disagrees_with_its_header(tmp_path):
    path = bdf(tmp_path, status=pulses(N, ONSETS))
    patch(path, 236, b"-1      ")
    assert "states -1 records but the file holds 3" in read(path).warnings[0]
    patch(path, 236, b"3       ")
    path.write_bytes(path.read_bytes()[:-1000])
    assert "cut short at byte 287,768: read 2 s of a stated 3 s" in read(path, SWEEPS[:99]).warnings[0]
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="byte 300, inside its header"):
        load(path)


def test_a_discontinuous_edf_is_refused_only_if_it_has_pauses(tmp_path):
    path = bdf(tmp_path, annotations=CLICKS)
    patch(path, 192, b"BDF+D")
    read(path)
    path.write_bytes(path.read_bytes().replace(b"+2\x14\x14", b"+7\x14\x14"))
    with pytest.raises(InputError, match="pauses of 5 s"):
        load(path)


def test_channel_and_reference(tmp_path):
    common = np.round(50 * np.sin(np.arange(N) / 51))
    channels = {"Fz": EEG_UV + common, "M1": common + 3, "M2": common - 3}
    path = write_edf(tmp_path / "a.bdf", channels, status=pulses(N, ONSETS))
    read(path, channel="FZ", reference="m1,M2")
    read(path, SWEEPS - 3, channel="Fz", reference="M1")
    for options in ({}, {"channel": "Cz"}, {"channel": "Fz", "reference": "A1"}):
        with pytest.raises(InputError, match=r"the file has: Fz, M1, M2$"):
            load(path, ReadOptions(**options))
    with pytest.raises(InputError, match="flat"):
        load(path, ReadOptions(channel="Fz", reference="Fz"))


def test_channels_of_other_rates_do_not_resample_the_eeg(tmp_path):
    fast = edfio.BdfSignal(np.repeat(pulses(N, ONSETS), 2).astype(float), 2 * RATE_HZ, label="Trigger")
    slow = edfio.BdfSignal(np.arange(N / 1000), RATE_HZ / 1000, label="SpO2")
    assert read(bdf(tmp_path, extra=[fast, slow])).rate_hz == RATE_HZ


def test_remarks_bad_spans_and_ends(tmp_path):
    others = [(0, "Début"), (ONSETS[3] + 239, "BAD_movement", 82), (ONSETS[9], "boundary"), (N - 5, "click")]
    path = bdf(tmp_path, annotations=CLICKS + others)
    sweeps = read(path, np.delete(SWEEPS, [3, 4], axis=0))
    assert [warning.split(" sweeps")[0] for warning in sweeps.warnings] == [
        "left out 1 of 121",
        "left out 2 of 121",
    ]
    with pytest.raises(InputError, match=r"no event 'tone'; the file has: 'Début' \(1\), 'click' \(121\)"):
        load(path, ReadOptions(event="tone"))


def test_stimuli_marked_twice_count_once(tmp_path):
    path = bdf(tmp_path, status=pulses(N, ONSETS), annotations=CLICKS)
    for options in ({}, {"event": "click"}, {"event": "all"}, {"trigger": "annotations"}):
        read(path, **options)


def test_markers_that_name_levels(tmp_path):
    path = bdf(
        tmp_path, annotations=[(onset, f"click {70 - i % 2 * 40} dB") for i, onset in enumerate(ONSETS)]
    )
    assert [(one.level_db, one.n_sweeps) for one in load_levels(path)] == [(30, 60), (70, 60)]
    read(path, SWEEPS[1::2], level_db=30)


def test_a_long_recording_is_grouped_and_read_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "GROUP_ABOVE_VALUES", SWEEPS.size // 13)
    monkeypatch.setattr(cutting, "PIECE_SAMPLES", 1000)
    monkeypatch.setattr(source, "PIECE_SAMPLES", 1001)
    path = bdf(tmp_path, status=pulses(N, ONSETS))
    sweeps = read(path, [SWEEPS[i : i + 14].mean(axis=0) for i in range(0, 120, 14)])
    assert_array_equal(sweeps.counts, [14] * 8 + [8])
    assert read(path, group=1).counts is None
