"""A day in miniature: two simulated boxes screen babies, upload them, and the workstation analyses them."""

import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

from device.outbox.enrolment import Enrolment
from device.outbox.upload import upload
from device.recording.reader import Recording
from device.storage.store import Store
from wavefive_base.errors import InputError, OperationError
from workstation.archive.boxes import Boxes, new_token
from workstation.archive.index import Index
from workstation.archive.layout import Archive
from workstation.archive.rows import Stage
from workstation.server.run import Server
from workstation.server.simulate import record
from workstation.server.users import Users, new_password

USER = "demo"
ANALYSIS_S = 900
BABIES = (
    ("postnatal-ward", "DEMO-0001", "sim:normal"),
    (
        "postnatal-ward",
        "DEMO-0002",
        "sim:normal?left=deaf&right_amplitude_uv=0.24&latency_ms=8.3&noise_uv=1.2",
    ),
    ("postnatal-ward", "DEMO-0003", "sim:normal?amplitude_uv=0.4&gaps_per_s=0.3"),
    ("outpatient-clinic", "DEMO-0004", "sim:normal?amplitude_uv=0.2&noise_uv=2.5&electrode_off_s=9"),
    ("outpatient-clinic", "DEMO-0004", "sim:normal?amplitude_uv=0.35&noise_uv=1.6"),
    ("outpatient-clinic", "DEMO-0005", "sim:deaf?noise_uv=1.1"),
)


def run_demo(folder: Path, port: int, say: Callable[[str], None], *, keep_serving: bool = True) -> None:
    """Run again on the same folder, it screens only what is missing."""
    if folder.exists() and not (folder / "boxes").is_dir() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} holds other things; give the demonstration a folder of its own")
    (folder / "boxes").mkdir(parents=True, exist_ok=True)
    archive = Archive.open_or_create(folder / "archive")
    server = Server(archive, "127.0.0.1", port)
    serving = threading.Thread(target=server.run, name="server", daemon=True)
    serving.start()
    try:
        for name in dict.fromkeys(box for box, _, _ in BABIES):
            _work_a_box(name, Store(folder / "boxes" / name), server, say)
        say("Analysing ...")
        _await_analyses(archive)
        Users(archive).set_password(USER, password := new_password())
        say(f"\nSign in as:   {USER}\nPassword:     {password}")
        if keep_serving:
            say(f"Review pages: {server.url}\nCtrl-C stops the server.")
            while serving.is_alive():
                time.sleep(0.5)
        else:
            say(f"Review pages: wavefive-lab serve --archive {archive.root}")
    finally:
        server.uvicorn.should_exit = True
        serving.join(20)


def _work_a_box(name: str, store: Store, server: Server, say: Callable[[str], None]) -> None:
    store.recover()
    store.clock.set(datetime.now(UTC))
    babies = [(seed, baby) for seed, baby in enumerate(BABIES, 1) if baby[0] == name]
    for seed, (_, subject, source) in babies[len(store.ids()) :]:
        result = Recording(record(store, source, seed=seed, subject=subject)).result
        said = ", ".join(f"{ear} {one.outcome}" for ear, one in (result.ears if result else {}).items())
        say(f"{name}: simulated baby {subject}: {said}")
    enrolment = Enrolment(url=server.url, token=new_token())
    Boxes(server.archive).enrol(name, enrolment.token, box_id=store.box_id, again=True)
    outcome = upload(store, enrolment, again=True)
    if outcome is None:
        raise OperationError(f"another demonstration is using {store.root}")
    tally, _ = outcome
    if problem := tally.stopped or next(iter(tally.problems.values()), None):
        raise OperationError(f"{name} could not upload: {problem}")
    say(f"{name}: uploaded {tally.results} results and {tally.blocks} blocks")


def _await_analyses(archive: Archive) -> None:
    deadline_mono_s = time.monotonic() + ANALYSIS_S
    while time.monotonic() < deadline_mono_s:
        with Index(archive).connection() as db:
            if not db.execute("SELECT 1 FROM recordings WHERE stage = ?", [Stage.QUEUED]).fetchone():
                return
        time.sleep(0.2)
    raise OperationError(f"the analysis did not finish in {ANALYSIS_S // 60} minutes")
