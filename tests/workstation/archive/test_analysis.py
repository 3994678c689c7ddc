"""The analysis, the worker that runs it unasked, and `reprocess`."""

import importlib.util
import json
import re
import signal
import socket
import subprocess
import sys
import time
from itertools import islice

import numpy as np
import psutil
import pytest
from msgspec.structs import replace

from device.recording.protocol import load_protocol
from device.recording.reader import Recording
from device.recording.results import Outcome
from dsp.denoise.sweep_image import group_rows
from tests.support.environment import require
from tests.support.server_rig import copy_onto, enrol, fabricate
from tests.support.serving import client_of, flip_a_byte, send, sign_in
from wavefive_base.errors import OperationError
from workstation.archive import pool, reprocess
from workstation.archive.cards import find_on_card, import_recordings
from workstation.archive.rows import read_row
from workstation.archive.stored_analysis import (
    AnalysisOutput,
    Findings,
    read_findings,
    read_traces,
    store_analysis,
)
from workstation.archive.worker import CRASHES, MAX_CRASHES, Worker
from workstation.server import demo
from workstation.server.pages.ears import image_scale_uv
from workstation.server.simulate import record


def analysed(archive, folder):
    import_recordings(archive, [folder])
    assert Worker(archive).step()
    return read_findings(archive, folder.name), read_traces(archive, folder.name)


def until(condition):
    deadline_mono_s = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < deadline_mono_s
        time.sleep(0.05)
    return found


def test_a_response_is_found_where_it_was_planted_and_none_is_made_of_noise(archive, screened):
    findings, traces = analysed(archive, screened)
    stored = Recording(screened).result
    assert (findings.failure, findings.differences, findings.replayed) == (None, [], stored)
    assert findings.ears["right"].peaks["V"].latency_ms == pytest.approx(8.3, abs=0.5)
    assert findings.ears["left"].peaks == {} and "left_denoised_uv" not in traces
    assert len(traces["gaps_s"]) == stored.gaps > 0
    assert np.diff(traces["gaps_s"]).sum() * 16_000 == pytest.approx(stored.lost_samples)
    average = traces["right_average_uv"]
    raw, nlm = (np.std(traces[f"right_{name}_uv"] - average) for name in ("image", "nlm"))
    assert nlm < raw / 2
    assert np.corrcoef(traces["right_denoised_uv"], average)[0, 1] > 0.8
    assert not Worker(archive).step()


@pytest.mark.parametrize("change", [{"outcome": Outcome.PASS}, {"sweeps": 7}, {"fsp": 9.0}])
def test_a_result_that_the_samples_do_not_bear_out_is_flagged(archive, store, screened, reader, change):
    true = Recording(screened).result
    claimed = replace(true, ears=true.ears | {"left": replace(true.ears["left"], **change)})
    folder = copy_onto(store, screened, result=claimed)
    findings, _ = analysed(archive, folder)
    assert len(findings.differences) == 1 and "the replay gives REFER" in findings.differences[0]
    assert folder.name in reader.get("/?status=flagged").text
    for page in ("", "/report"):
        assert "do not rely on it" in reader.get(f"/recordings/{folder.name}{page}").text


def test_last_digits_of_another_processor_are_no_difference(archive, store, screened):
    true = Recording(screened).result
    nudged = replace(
        true, ears={ear: replace(one, fsp=one.fsp * (1 + 1e-6)) for ear, one in true.ears.items()}
    )
    assert analysed(archive, copy_onto(store, screened, result=nudged))[0].differences == []


def interrupted(store, screened, n_blocks):
    recording = Recording(screened)
    with store.begin(recording.header.setup, wait=True) as writer:
        for block in islice(recording.blocks(), n_blocks):
            writer.add_samples(block)
    store.recover()
    return writer.path


def monitored(store, _):
    protocol = load_protocol("assr")
    brief = replace(protocol, decision=replace(protocol.decision, max_seconds=16))
    return record(store, "sim:normal", seed=1, ears=("left",), protocol=brief)


UNUSUAL = {
    "interrupted": (lambda store, screened: interrupted(store, screened, 1), "Half-averages"),
    "no samples": (lambda store, screened: interrupted(store, screened, 0), "interrupted"),
    "one ear": (lambda s, _: record(s, "sim:normal?amplitude_uv=1", seed=1, ears=("left",)), "not screened"),
    "silent": (lambda store, _: record(store, "sim:normal?silent=both", seed=1), "no stimulus"),
    "electrode off": (
        lambda store, _: record(store, "sim:deaf?electrode_off_s=1", seed=1),
        '<rect class="lead',
    ),
    "steady state": (monitored, "Steady-state amplitude"),
}


@pytest.mark.parametrize("kind", UNUSUAL)
def test_unusual_recordings_are_analysed_and_shown(archive, store, screened, reader, kind):
    make, words = UNUSUAL[kind]
    folder = make(store, screened)
    findings, _ = analysed(archive, folder)
    assert (findings.failure, findings.differences) == (None, [])
    page = reader.get(f"/recordings/{folder.name}").text
    assert words in page and not re.search(r"\b(nan|None|inf)\b", page)
    for path in ("/", "/boxes", "/worklist.csv", f"/recordings/{folder.name}/report"):
        assert reader.get(path).status_code == 200


def test_a_noisy_spell_takes_few_rows_and_does_not_wash_out_the_image():
    sweeps = np.random.default_rng(0).normal(size=(1000, 144)).astype(np.float32)
    sweeps[300:600] *= 20
    sweeps[:, 70] += 1
    image, per_row = group_rows(sweeps)
    assert (image.shape, per_row) == ((96, 144), 10)
    assert image.std(axis=1).max() < 0.6
    assert image[:, 70].mean() == pytest.approx(1, abs=0.15)
    assert image_scale_uv({"left_nlm_uv": sweeps}) < 6
    assert all(np.isfinite(group_rows(np.zeros((n, 144), np.float32))[0]).all() for n in (1, 2, 9))


def test_a_result_that_rots_in_the_queue_is_flagged_and_blocks_nothing(archive, store, reader):
    rotten, sound = fabricate(store, 1, left=Outcome.REFER), fabricate(store, 1)
    import_recordings(archive, [rotten, sound])
    flip_a_byte(archive.recording(rotten.name) / "result.json")
    worker = Worker(archive, lambda _: AnalysisOutput(Findings()))
    assert [worker.step() for _ in range(3)] == [True, True, False]
    assert rotten.name in reader.get("/?status=flagged").text
    assert "result.json: checksum" in reader.get(f"/recordings/{rotten.name}").text


def test_the_worker_takes_the_urgent_first_and_waits_for_missing_blocks(archive, store):
    passed, referred, partial = (
        fabricate(store, 1),
        fabricate(store, 1, left=Outcome.REFER),
        fabricate(store, 2),
    )
    (partial / "block-000001.npz").unlink()
    import_recordings(archive, find_on_card(store.root))
    seen = []
    worker = Worker(archive, lambda folder: seen.append(folder.name) or AnalysisOutput(Findings()))
    assert [worker.step() for _ in range(3)] == [True, True, False]
    assert seen == [referred.name, passed.name]


def test_a_recording_that_keeps_killing_the_worker_is_set_aside(archive, store):
    folder = fabricate(store, 1)
    import_recordings(archive, [folder])
    counter, left_by_a_crash = archive.analysis(folder.name) / CRASHES, b""

    def die(_):
        nonlocal left_by_a_crash
        left_by_a_crash = counter.read_bytes()
        raise SystemExit

    for _ in range(MAX_CRASHES):
        with pytest.raises(SystemExit):
            Worker(archive, die).step()
        counter.write_bytes(left_by_a_crash)  # a killed process tidies nothing
    assert Worker(archive, die).step()
    assert "crashed" in read_findings(archive, folder.name).failure
    assert read_row(archive, folder.name).traits.flagged


def test_serve_needs_no_set_up_and_analyses_through_a_killed_worker(tmp_path, archive, store, screened):
    import_recordings(archive, [screened])  # it arrived while the server was down
    command = [sys.executable, "-m", "workstation.cli", "serve", "--archive", archive.root, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            said = {}
            while "Review pages" not in said:
                key, _, value = next(server.stdout).partition(":")
                said[key] = value.strip()
            server.url = said["Review pages"]
            assert server.url.startswith("http://127.0.0.1:")
            (first,) = until(psutil.Process(server.pid).children)
            first.kill()
            later = copy_onto(store, screened)
            send(store, enrol(archive, "ward", server.url))
            until(lambda: all(read_row(archive, one.name).stage == "analysed" for one in (screened, later)))
            with client_of(server) as client:
                assert sign_in(client, said["Sign in as"], said["Password"]).status_code == 303
                assert "Half-averages" in client.get(f"/recordings/{later.name}").text
            (second,) = psutil.Process(server.pid).children()
        finally:
            server.kill()

    def is_gone():
        try:
            return second.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert second.pid != first.pid and until(is_gone)


def test_reprocess_does_only_what_is_stale_and_names_what_fails(lab, archive, store, screened):
    current, old, new, rotten, partial = (copy_onto(store, screened).name for _ in range(5))
    (store.path(partial) / "block-000000.npz").unlink()
    expected, _ = analysed(archive, store.path(current))
    import_recordings(archive, find_on_card(store.root))
    store_analysis(archive, old, AnalysisOutput(replace(expected, method="0.0.1/1", ears={})))
    flip_a_byte(max(archive.recording(rotten).glob("block-*")))
    untouched = (archive.analysis(current) / "findings.json").stat().st_ino

    done = lab("reprocess", archive.root, "--jobs", 1, "--json")
    said = json.loads(done.stdout)
    assert (done.returncode, said["analysed"], said["skipped"], said["arriving"]) == (1, 2, 1, 1)
    assert list(said["failed"]) == [rotten] and "checksum" in done.stderr
    assert (
        read_findings(archive, old).ears.keys()
        == read_findings(archive, new).ears.keys()
        == {"left", "right"}
    )
    assert (archive.analysis(current) / "findings.json").stat().st_ino == untouched

    def asked_for(**options):
        asked = []
        reprocess.reprocess(
            archive, lambda folders, *_: asked.extend(f.name for f in folders) or (), **options
        )
        return asked

    assert asked_for() == [rotten]
    assert asked_for(force=True) == [current, old, new, rotten]


def test_a_crashed_process_fails_only_its_own_recording():
    # SIGWINCH and SIGCHLD are ignored, so those two tasks end well.
    tasks = [signal.SIGWINCH, signal.SIGKILL, signal.SIGCHLD]
    products = dict(pool.on_processes(tasks, signal.raise_signal, reprocess.CRASHED, jobs=1))
    assert products == {signal.SIGWINCH: None, signal.SIGKILL: reprocess.CRASHED, signal.SIGCHLD: None}


def test_reprocess_on_a_local_dask_cluster(lab, tmp_path, archive, store, screened, monkeypatch):
    require(importlib.util.find_spec("distributed"), "needs the extra `cluster`")
    import distributed

    expected, _ = analysed(archive, screened)
    other = copy_onto(store, screened)
    import_recordings(archive, [other])
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, **loopback, **quiet
    ) as cluster:
        address = cluster.scheduler_address
        done = lab("reprocess", "--archive", archive.root, "--scheduler", address, "--force", "--json")
        assert (done.returncode, json.loads(done.stdout)["analysed"]) == (0, 2)
        assert cluster.scheduler.n_tasks == 2
        with pytest.raises(OperationError, match="cannot see"):
            list(pool.on_cluster([tmp_path / "unmounted"], print, None, address))
    monkeypatch.setattr(pool, "CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for scheme, status, words in (("tcp", 1, "no Dask scheduler"), ("bogus", 2, "not an address")):
            address = f"{scheme}://127.0.0.1:{deaf.getsockname()[1]}"
            done = lab("reprocess", archive.root, "--scheduler", address, "--force")
            assert (done.returncode, words in done.stderr) == (status, True)
    assert read_findings(archive, other.name) == read_findings(archive, screened.name) == expected


def test_the_demonstration_screens_uploads_and_analyses(lab, tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "BABIES", [("ward", "DEMO-0001", "sim:normal?amplitude_uv=1&noise_uv=1.2")])
    first, again = (lab("demo", tmp_path / "demo", "--no-serve") for _ in range(2))
    assert (first.returncode, again.returncode) == (0, 0)
    assert "DEMO-0001: left PASS, right PASS" in first.stdout and "DEMO-0001" not in again.stdout
    archive = demo.Archive(tmp_path / "demo" / "archive")
    assert [read_row(archive, name).stage for name in archive.ids()] == ["analysed"]
    assert demo.Users(archive).check("demo", re.search(r"Password: +(\S+)", again.stdout)[1])
