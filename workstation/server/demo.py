"""The demonstration: three simulated boxes, with a month in their logs, screen today's babies and upload."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from device.common.atomic import write_atomic
from device.common.sealed import seal
from device.outbox.enrolment import Enrolment
from device.outbox.upload import upload
from device.recording.reader import Recording
from device.recording.results import Outcome
from device.storage.clock import iso_utc
from device.storage.ledger import Summary
from device.storage.store import BOX, BoxIdentity, Store
from wavefive_base.errors import InputError, OperationError
from workstation.archive.boxes import Boxes, new_token
from workstation.archive.identity import baby_id
from workstation.archive.index import Index
from workstation.archive.layout import Archive, write_record
from workstation.archive.reviews import Entry as Review
from workstation.archive.reviews import ReviewsFile
from workstation.archive.rows import Stage
from workstation.programme.records import Details, Entry, Record, record_path
from workstation.programme.register import Register
from workstation.server.demo_month import SCREENERS, Life, Screened, invent_month, newborn
from workstation.server.run import Server
from workstation.server.simulate import record
from workstation.server.users import Role, Users, new_password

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
        names = dict.fromkeys([*(box for box, _, _ in BABIES), *SCREENERS])
        stores = {name: Store(folder / "boxes" / name) for name in names}
        if not any(store.ids() for store in stores.values()):
            _lay_down_the_month(archive, stores)
        for name, store in stores.items():
            _work_a_box(name, store, server, say)
        say("Analysing ...")
        Register(archive).catch_up()
        _await_analyses(archive)
        Users(archive).set_password(USER, password := new_password(), Role.ADMINISTRATOR)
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


def _lay_down_the_month(archive: Archive, stores: dict[str, Store]) -> None:
    """Results go into the boxes' logs, from where the first greeting brings them. The rest goes on record."""
    lives, reviewed_until = invent_month(date.today()), datetime.now(UTC) - timedelta(3)
    screenings = [one for life in lives for one in life.screenings]
    ids: dict[Screened, str] = {}
    for name, store in stores.items():
        box_id, tries = store.box_id, Counter[str | None]()
        own = sorted((one for one in screenings if one.box == name), key=lambda one: one.moment)
        logged = {summary.id for summary in store.ledger}
        for sequence, one in enumerate(own, 1):
            ids[one] = f"{sequence:06d}-{box_id}"
            tries[one.identifier] += 1
            if ids[one] not in logged:
                store.ledger.append(_summary(one, ids[one], box_id, sequence, tries[one.identifier]))
            if any(ear.outcome != Outcome.PASS for ear in one.ears.values()) and one.moment < reviewed_until:
                review = Review(USER, one.moment.timestamp() + 86_400, True, "")
                write_record(archive.review(ids[one]), ReviewsFile(1, [review]))
        write_atomic(store.root / BOX, seal(BoxIdentity(1, box_id, len(own))))

    born = datetime.now(UTC) - timedelta(1)
    lives += [
        Life(name, events=[(born, newborn(name, born.date()), "")]) for name in {one[1] for one in BABIES}
    ]
    for life in lives:
        entries = [
            Entry(
                USER,
                moment.timestamp(),
                event,
                note,
                seen=tuple(ids[one] for one in life.screenings if one.moment <= moment),
                imported=isinstance(event, Details),
            )
            for moment, event, note in life.events
        ]
        path = record_path(archive, baby_id(archive, life.identifier, simulated=True))
        write_record(path, Record(1, life.identifier, True, entries))


def _summary(one: Screened, recording_id: str, box_id: str, sequence: int, attempt: int) -> Summary:
    return Summary(
        id=recording_id,
        box_id=box_id,
        sequence=sequence,
        started=iso_utc(one.moment.timestamp()),
        date_trusted=True,
        simulated=True,
        subject=one.identifier,
        attempt=attempt if one.identifier else None,
        protocol="newborn",
        recovered=False,
        ears=one.ears,
        screener=one.screener,
    )


def _work_a_box(name: str, store: Store, server: Server, say: Callable[[str], None]) -> None:
    store.recover()
    store.clock.set(datetime.now(UTC), anyway=True)
    screener = SCREENERS.get(name, (None,))[0]
    babies = [(seed, baby) for seed, baby in enumerate(BABIES, 1) if baby[0] == name]
    for seed, (_, subject, source) in babies[len(store.ids()) :]:
        result = Recording(record(store, source, seed=seed, subject=subject, screener=screener)).result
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
    say(f"{name}: uploaded {tally.results} recordings, and {tally.logged} made-up results from its log")


def _await_analyses(archive: Archive) -> None:
    deadline_mono_s = time.monotonic() + ANALYSIS_S
    while time.monotonic() < deadline_mono_s:
        with Index(archive).connection() as db:
            if not db.execute("SELECT 1 FROM recordings WHERE stage = ?", [Stage.QUEUED]).fetchone():
                return
        time.sleep(0.2)
    raise OperationError(f"the analysis did not finish in {ANALYSIS_S // 60} minutes")
