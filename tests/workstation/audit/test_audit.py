import json
import math
import shutil
from dataclasses import replace

import numpy as np
import pytest

from device.exam import session
from device.exam.chains import CHAINS
from device.exam.screening.screener import Screener
from device.exam.trial import screen_baby
from device.recording.protocol import load_protocol
from device.recording.results import EARS, Reason
from device.storage.store import Store
from hal.sources import open_rig, simulated_world
from tests.support.screening import deciding
from tests.support.serving import flip_a_byte
from tests.support.wrong_evidence import WRONG_WAYS
from workstation.audit.background import Background
from workstation.audit.findings import sum_up
from workstation.audit.rescreen import Draw, rescreen
from workstation.audit.response import KnownResponse
from workstation.audit.study import Audited, Plan, audit_recording
from workstation.server.simulate import record

QUIET = "sim:term?noise_uv=0.9&rate=8000&amplitude_uv=1"
BRIEF = deciding(max_seconds=12)


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("ward"))
    return [record(store, QUIET, seed=seed, protocol=BRIEF) for seed in range(8)]


def audit(folders, draws, sizes_uv=()):
    plan = Plan(1, draws, sizes_uv)
    return sum_up(plan, [audit_recording(plan, folder) for folder in folders], {})


def record_control(store, source):
    with open_rig(source, seed=1, fast=True, wire=False) as rig:
        setup = session.plan(rig, BRIEF, EARS, seed=1)
        with store.begin(setup, control=True, wait=True) as writer:
            writer.finish(session.screen(rig, session.examine(setup), writer))
    return writer.path


def test_the_bound_is_kept_and_every_draw_runs_on_to_a_verdict_of_its_own(recordings):
    found = audit(recordings, 16, sizes_uv=(0.01, 1.0))
    assert (found.bound, found.draws, found.false_passes.count) == ("kept", 128, 0)
    assert found.reused == 128 and found.levels[0].reached.count > found.levels[0].before_reuse
    assert [one.passed.count for one in found.power] == [0, 16]
    assert found.power[0].median_seconds is None and found.power[1].median_seconds < 6


@pytest.mark.parametrize("mistake", WRONG_WAYS)
def test_wrong_evidence_breaks_it(recordings, mistake):
    with mistake():
        assert audit(recordings, 8).bound == "broken"


def test_the_added_response_is_what_the_simulated_baby_puts_in_the_eeg():
    source = "sim:preterm?amplitude_uv=20&noise_uv=0.9&rate=8000&burst_share=0&heart_uv=0&mains_uv=0"
    with open_rig(source, seed=2, fast=True, wire=False) as rig:
        setup, cuts = session.plan(rig, deciding(min_sweeps=200), EARS, seed=2), []
        screener = Screener(setup, CHAINS[setup.chain].screener, tap=cuts.append)
        session.screen(rig, screener)
    response = KnownResponse(simulated_world(source, 2).baby, 20, setup)
    batches = [cut.batch for cut in cuts[5:15]]
    real = np.vstack([batch.eeg_uv for batch in batches])
    added = [
        response.in_slots(screener._schedule, one.slots.first_slot, *one.eeg_uv.shape) for one in batches
    ]
    assert np.std(real - np.vstack(added)) < 0.2 * np.std(real)


def test_with_the_played_draws_a_deaf_twin_passes_when_the_hearing_baby_did():
    """A seed's noise is the same whether or not the ears hear, so only the audit itself could differ."""
    source, cuts = "sim:preterm?amplitude_uv=0.4&noise_uv=0.9&rate=8000&burst_share=0", []
    real = [ear.seconds for ear in screen_baby(source, BRIEF, 3).ears.values()]
    with open_rig(f"{source}&left=deaf&right=deaf", seed=3, fast=True, wire=False) as rig:
        setup = session.plan(rig, BRIEF, EARS, seed=3)
        session.screen(rig, Screener(setup, CHAINS[setup.chain].screener, tap=cuts.append))
    first = cuts[0].batch
    unscored = np.full((first.slots.first_slot, first.eeg_uv.shape[1]), 1e3)
    twin = Background(setup, np.vstack([unscored, *(cut.batch.eeg_uv for cut in cuts)]), {})
    response = KnownResponse(simulated_world(source, 3).baby, 0.4, setup)
    draws = rescreen(twin, bytes.fromhex(setup.schedule_key), response)
    assert [draw.reason for draw in draws] == [Reason.RESPONSE] * 2
    assert [draw.seconds for draw in draws] == pytest.approx(real, rel=0.1)


def test_a_fault_in_one_recording_is_not_lost_among_the_rest():
    def audited(number, n_reached):
        peaks = [math.log(11)] * n_reached + [0.0] * (10 - n_reached)
        deaf = [Draw(Reason.NO_RESPONSE, 100, peak, peak, True) for peak in peaks]
        return Audited(str(number), str(number), "newborn", 1e-4, False, 20, deaf)

    sound = [audited(number, number % 2) for number in range(100)]
    assert sum_up(Plan(1, sizes_uv=()), sound, {}).bound == "kept"
    found = sum_up(Plan(1, sizes_uv=()), [*sound, audited("odd", 10)], {})
    assert (found.bound, found.suspects, found.levels[0].finding) == ("broken", ["odd"], "kept")
    assert sum_up(Plan(1, sizes_uv=()), [replace(one, baby="one") for one in sound], {}).bound == "undecided"


def test_the_command_sums_up_controls_and_names_what_it_leaves_out(lab, recordings, store, tmp_path):
    record_control(store, f"{QUIET}&off_ear=both")
    loose = record_control(store, f"{QUIET}&off_ear=left")
    classic = record(
        store, QUIET, seed=1, ears=("left",), protocol=deciding(load_protocol("classic"), min_sweeps=99)
    )
    damaged = shutil.copytree(recordings[1], tmp_path / "damaged")
    flip_a_byte(damaged / "block-000000.npz")
    inputs = (store.root, recordings[0], recordings[0], damaged)
    options = ("--simulated", "--draws", 2, "--size", 1, "--jobs", 1, "--seed", 1)
    done = lab("audit", *inputs, *options, "--json", "--plot", tmp_path / "audit.png")
    found = json.loads(done.stdout)
    assert (done.returncode, found["bound"], found["recordings"], found["simulated"]) == (
        1,
        "undecided",
        3,
        True,
    )
    assert (found["controls"]["ears"], found["controls"]["passed"]) == (4, [f"{loose.name} right"])
    assert found["left_out"].keys() == {str(classic), str(damaged)} and (tmp_path / "audit.png").exists()


@pytest.mark.parametrize(
    ("flags", "why"),
    [
        ((), "simulated"),
        (("--simulated", "--size", "nan"), "--size"),
        (("--simulated", "--response", "sim:deaf"), "both ears"),
        (("--simulated", "--response", "baby.npy"), "baby.npy"),
    ],
)
def test_bad_input_is_refused_before_any_work(lab, recordings, flags, why):
    done = lab("audit", recordings[0], *flags)
    assert done.returncode == 2 and why in done.stderr
