"""Exported signals, read back by MNE, edfio and mne-bids."""

import json
import re
from datetime import UTC, datetime
from decimal import Decimal

import edfio
import mne
import mne_bids
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from numpy.testing import assert_allclose, assert_array_equal

from device.recording.reader import Recording
from device.recording.results import STIMULUS_ROW
from hal.interface import AmplifierInfo, SampleBlock
from tests.support.recordings import RESULT, SETUP, record
from wavefive_base.errors import InputError
from workstation.export.bdf import plan_records
from workstation.readers import ReadOptions, load

TRUE_RATE_HZ = 15946.582619848772
STEPS_UV = np.array([4.5e6 / 24 / 2**23, 4.5e6 / 2**23])
AMPLIFIER = AmplifierInfo("made up", 16_000, *STEPS_UV.tolist(), 2**23 - 1)
N = 160_001
GAP, LEAD_OFF = slice(70_000, 81_003), slice(120_000, 121_000)
KEPT = np.r_[: GAP.start, GAP.stop : N]
COUNTS = np.random.default_rng(0).integers(-5000, 5000, (N, 2), dtype=np.int32) + np.int32(3_000_000)

STIMULI = np.zeros(1196, STIMULUS_ROW)
STIMULI["slot"], STIMULI["ear"] = np.divmod(np.arange(len(STIMULI)), 2)
STIMULI["polarity"], STIMULI["used"] = 1 - STIMULI["slot"] % 2 * 2, STIMULI["slot"] % 7 > 0
# Every third slot has both ears at one sample.
STIMULI["onset_sample"] = 100 + STIMULI["slot"] * 261.79 - STIMULI["ear"] * (STIMULI["slot"] % 3) * 20.3
ONSETS = np.round(STIMULI["onset_sample"]).astype(int)
NAMES = [
    f"chirp/35dB/{'right' if ear else 'left'}/{'positive' if sign > 0 else 'negative'}"
    + ("" if used else "/unused")
    for _, ear, _, sign, used, _ in STIMULI
]


def record_signal(store, counts=COUNTS, *, subject=None, finished=True, **changes):
    with store.begin(
        replace(SETUP, **{"amplifier": AMPLIFIER} | changes), subject=subject, wait=True
    ) as writer:
        writer.add_rows("stimuli", STIMULI)
        for first, stop in (
            (0, GAP.start),
            (GAP.stop, LEAD_OFF.start),
            (LEAD_OFF.start, LEAD_OFF.stop),
            (LEAD_OFF.stop, N),
        ):
            writer.add_samples(SampleBlock(first, counts[first:stop], lead_off=first == LEAD_OFF.start))
        if finished:
            writer.finish(replace(RESULT, true_rate_hz=TRUE_RATE_HZ))
    return writer.path


def assert_faithful(raw):
    assert raw.info["sfreq"] == pytest.approx(TRUE_RATE_HZ, rel=1e-8)
    assert_allclose(raw.get_data()[:, KEPT].T * 1e6 / STEPS_UV, COUNTS[KEPT], rtol=0, atol=0.01)
    events, codes = mne.events_from_annotations(raw, regexp="chirp", verbose="error")
    names = {code: name for name, code in codes.items()}
    assert sorted((sample, names[code]) for sample, _, code in events) == sorted(
        zip(ONSETS, NAMES, strict=True)
    )
    bad = {
        one["description"]: [
            round(t * raw.info["sfreq"]) for t in (one["onset"], one["onset"] + one["duration"])
        ]
        for one in raw.annotations
        if one["description"].startswith("BAD")
    }
    spans = {
        "gap": [GAP.start, GAP.stop],
        "lead_off": [LEAD_OFF.start, LEAD_OFF.stop],
        "padding": [N, raw.n_times],
    }
    assert bad == {f"BAD_{name}": span for name, span in spans.items()}
    assert "SIMULATED" in raw.annotations.description


def test_bdf_keeps_every_marker_the_signal_and_the_rate(store, export, tmp_path):
    done = export(record_signal(store), "-o", tmp_path / "a.bdf")
    assert "SIMULATED" in done.stderr
    assert_faithful(mne.io.read_raw_bdf(tmp_path / "a.bdf", verbose="error"))

    bdf = edfio.read_bdf(tmp_path / "a.bdf")
    assert bdf.patient.code == "SIMULATED"
    assert_array_equal(bdf.signals[0].digital[KEPT], COUNTS[KEPT, 0])
    assert (bdf.signals[0].digital[GAP] == COUNTS[GAP.start - 1, 0]).all()
    starts = re.findall(rb"\+([\d.]+)\x14\x14\0", (tmp_path / "a.bdf").read_bytes())
    duration = Decimal(str(bdf.data_record_duration))
    assert [Decimal(start.decode()) for start in starts] == [
        i * duration for i in range(bdf.num_data_records)
    ]


@given(st.sampled_from([8000, 16_000, 48_000]), st.floats(0.99, 1.01))
def test_the_header_can_state_any_measured_rate(nominal_hz, ratio):
    assert plan_records(nominal_hz).rate_hz == nominal_hz
    # The worst case is a rate just off a round one; a clock is not measured to better than this anyway.
    assert plan_records(nominal_hz * ratio).rate_hz == pytest.approx(nominal_hz * ratio, rel=3e-6)


@pytest.mark.parametrize(("peak", "within"), [(2**23, 0.51), (2**25, 2.01)])
def test_a_signal_at_or_past_24_bits(store, export, tmp_path, peak, within):
    counts = COUNTS.copy()
    counts[5, 0], counts[6, 0] = -peak, peak - 1
    done = export(record_signal(store, counts), "-o", tmp_path / "a.bdf")
    eeg_v = mne.io.read_raw_bdf(tmp_path / "a.bdf", verbose="error").get_data()[0]
    assert_allclose(eeg_v[KEPT] * 1e6 / STEPS_UV[0], counts[KEPT, 0], rtol=0, atol=within)
    assert ("exceeds 24 bits" in done.stderr) == (peak > 2**23)


def test_bdf_gives_only_a_trusted_date(store, export, tmp_path, monkeypatch):
    for trusted, field in ((False, "Startdate X "), (True, "Startdate 02-MAR-2031 ")):
        stamp = store.clock.now()._replace(time="2031-03-02T04:05:06Z", trusted=trusted)
        monkeypatch.setattr(type(store.clock), "now", lambda _, stamp=stamp: stamp)
        export(record(store, simulated=False, subject="Zoë"), "-o", tmp_path / "a.bdf", "--overwrite")
        assert edfio.read_bdf(tmp_path / "a.bdf").local_recording_identification.startswith(field)
    raw = mne.io.read_raw_bdf(tmp_path / "a.bdf", verbose="error")
    assert raw.info["meas_date"] == datetime(2031, 3, 2, 4, 5, 6, tzinfo=UTC)
    assert b"SIMULATED" not in (tmp_path / "a.bdf").read_bytes()


def test_an_interrupted_recording_says_so(store, export, tmp_path):
    done = export(record_signal(store, finished=False), "-o", tmp_path / "a.bdf")
    assert "interrupted" in done.stderr and "nominal" in done.stderr
    assert mne.io.read_raw_bdf(tmp_path / "a.bdf", verbose="error").info["sfreq"] == 16_000


def test_epochs(store, export, tmp_path):
    path = record_signal(store)
    assert "choose with --ear" in export(path, "-o", tmp_path / "a-epo.fif", status=2).stderr
    export(path, "--format", "epochs", "-o", tmp_path / "out")
    for side, ear in enumerate(["left", "right"]):
        epochs = mne.read_epochs(tmp_path / "out" / f"{path.name}_{ear}-epo.fif", verbose="error")
        samples = ONSETS[:, None] + np.round(epochs.times * TRUE_RATE_HZ).astype(int)
        kept = (STIMULI["ear"] == side) & ~np.isin(samples, np.r_[GAP, LEAD_OFF]).any(axis=1)
        names = {code: name for name, code in epochs.event_id.items()}
        assert_array_equal(epochs.events[:, 0], ONSETS[kept])
        assert_array_equal([names[code] for code in epochs.events[:, 2]], np.array(NAMES)[kept])
        assert_allclose(
            epochs.get_data().transpose(0, 2, 1) * 1e6 / STEPS_UV, COUNTS[samples[kept]], rtol=0, atol=0.01
        )
        assert epochs.info["description"].startswith("SIMULATED")


def test_bids_is_read_by_mne_bids_and_holds_no_identifier(store, export, tmp_path):
    first = record_signal(store, subject="MRN-7781 Zoë")
    for subject in ("mrn-7781 ZOË", "MRN-7781 Zoë", None):
        record(store, subject=subject, simulated=subject != "MRN-7781 Zoë")
    (tmp_path / "site.toml").write_text("mains_hz = 50")
    root = tmp_path / "bids"
    done = export(store.root, "--format", "bids", "-o", root, "--site", tmp_path / "site.toml", "--json")
    assert [one["file"].rpartition("/")[2] for one in json.loads(done.stdout)["exported"]] == [
        f"sub-{subject}_task-abr_run-0{run}_eeg.bdf"
        for subject, run in (("sim0001", 1), ("sim0001", 2), ("0002", 1), ("sim0003", 1))
    ]
    place = mne_bids.BIDSPath("sim0001", task="abr", run="01", datatype="eeg", root=root)
    raw = mne_bids.read_raw_bids(place, verbose="error")
    assert_faithful(raw)
    assert (raw.info["line_freq"], raw.get_channel_types()) == (50, ["eeg", "misc"])

    header = Recording(first).header
    date = datetime.fromisoformat(header.started)
    secrets = [
        "MRN-7781",
        "Zoë",
        header.id,
        header.box_id,
        f"{date:%Y-%m-%d}",
        f"{date:%d.%m.%y}",
        f"{date:%b-%Y}",
    ]
    everything = b"".join(path.read_bytes() for path in root.rglob("*") if path.is_file()).lower()
    assert [secret for secret in secrets if secret.lower().encode() in everything] == []
    assert (
        "not an empty folder" in export(first, "--format", "bids", "-o", root, "--overwrite", status=2).stderr
    )


def test_a_screening_reads_back_the_same_from_each_export(box, export, tmp_path):
    source = "sim:normal?amplitude_uv=1&noise_uv=1.2"
    said = json.loads(
        box("screen", "--source", source, "--fast", "--seed", 1, "--data", tmp_path, "--json").stdout
    )
    export(said["recording"], "-o", tmp_path / "a.bdf")
    export(said["recording"], "-o", tmp_path / "a-epo.fif", "--ear", "right")
    averages = []
    for path in (said["recording"], tmp_path / "a.bdf", tmp_path / "a-epo.fif"):
        sweeps = load(path, ReadOptions(ear="right", window_ms=(4, 12)))
        assert not any("/left/" in note for note in sweeps.notes)
        assert (sweeps.n_sweeps, sweeps.simulated, sweeps.level_db) == (
            said["ears"]["right"]["sweeps"],
            True,
            35,
        )
        averages.append(np.interp(np.arange(4, 12, 0.1), sweeps.time_ms, sweeps.uv.mean(axis=0, dtype=float)))
    assert_allclose(averages[1], averages[2], atol=0.01)
    assert np.corrcoef(averages[0], averages[1])[0, 1] > 0.8  # only the box's sweeps are filtered
    with pytest.raises(InputError, match=r"with ear=\.\.\.; the file has: left, right"):
        load(said["recording"])


def test_the_right_ears_loop_back_is_carried_and_a_folder_is_added_to(store, export, tmp_path):
    right = COUNTS[:, 1] // 3
    amplifier = AmplifierInfo("made up", 16_000, *STEPS_UV.tolist(), 2**23 - 1, separate_loopbacks=True)
    with store.begin(replace(SETUP, amplifier=amplifier), wait=True) as writer:
        writer.add_rows("stimuli", STIMULI[:40])
        writer.add_samples(SampleBlock(0, COUNTS[:9000], right_loopback=right[:9000]))
        writer.finish(RESULT)
    for kind in ("bdf", "bids", "epochs"):
        export(store.root, "--format", kind, "-o", tmp_path / kind)
    raw = mne.io.read_raw_bdf(next((tmp_path / "bdf").iterdir()), verbose="error")
    np.testing.assert_allclose(
        raw.get_data("LoopbackRight")[0, :9000] * 1e6, right[:9000] * STEPS_UV[1], 1e-6
    )
    epochs = mne.read_epochs(next((tmp_path / "epochs").iterdir()), verbose="error")
    np.testing.assert_allclose(epochs.get_data("LoopbackRight") * 3, epochs.get_data("Loopback"), 1e-5)
    assert "LoopbackRight\tMISC" in next((tmp_path / "bids").rglob("*channels.tsv")).read_text("utf-8")

    second = record(store)
    assert export(store.root, "--format", "bdf", "-o", tmp_path / "bdf").stdout.split() == [
        str(tmp_path / "bdf" / f"{second.name}.bdf")
    ]
