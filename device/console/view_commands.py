"""Commands that only look. They work in every phase, and keep no hold on the equipment."""

from device.common.version import VERSION
from device.console import reports
from device.console.plots import plot
from device.console.session import Session, chosen_ears, whole_number
from device.outbox import queue as outbox
from device.outbox.approved import short
from device.service.flow import RUNNING, Phase
from wavefive_base.errors import OperationError

MAX_LISTED = 200


def status(session: Session) -> None:
    service = session.service
    now, stamp, choice = service.status, service.store.clock.now(), service.choice
    protocol, approval = choice.protocol, f", approved as {short(choice.digest)}" if choice.digest else ""
    failed = [check.name for check in now.checks if not check.ok]
    date = now.calibration and now.calibration.date
    amplifier = now.amplifier and f"{now.amplifier.name}, {now.amplifier.rate_hz} Hz"
    identifier = now.identifier if session.unlocked else "(hidden)"
    rows = {
        "state": reports.phase(now),
        "amplifier": amplifier or "not available",
        "source": f"{service.settings.base.source}{reports.marked(now.simulated)}",
        "self-test": f"FAILED: {', '.join(failed)}" if failed else "passed" if now.checks else "not run",
        "calibration": date or ("the simulation's own" if now.simulated else "none read"),
        "protocol": f"{protocol.name}, {protocol.stimulus.level_db_nhl:g} dB nHL{approval}",
        "baby": "no identifier" if now.identifier is None else identifier,
        "screener": "no badge" if now.screener is None else now.screener if session.unlocked else "(hidden)",
        "clock": stamp.time + ("" if stamp.trusted else " NOT TRUSTED: see `help clock`"),
        **{name: accessory.trouble or "open" for name, accessory in session.box.accessories.items()},
        "software": f"wavefive {VERSION}",
    }
    session.say(*(f"{name:<12} {value}" for name, value in rows.items()))
    if choice.refusal:
        session.say(f"{'WARNING':<12} approved protocol {choice.refusal}")
    if now.calibration_due:
        session.say(f"{'WARNING':<12} {now.calibration_due.message}")
    if now.phase is Phase.ELECTRODES and now.contact:
        session.say(f"{'electrodes':<12} {now.contact.readings()}", now.contact.advice)
    elif now.phase in RUNNING and now.progress:
        session.say(f"{'running':<12} {now.progress.seconds:.0f} s")
        session.say(*(reports.ear_progress(*item) for item in now.progress.ears.items()))
    elif now.announcing and now.announcement:
        session.say(reports.announcement(now.announcement))


def average(session: Session, *words: str) -> None:
    wanted, smooth = chosen_ears(words, "smooth"), "smooth" in words
    now = session.service.status
    ears = {ear: one for ear, one in now.progress.ears.items() if ear in wanted} if now.progress else {}
    if not ears:
        raise OperationError("there is no average yet: `start` a screening")
    when = "Running" if now.phase in RUNNING else "Last"
    how = "denoised for the eye only" if smooth else "not denoised"
    session.say(f"{when} average in uV, {how}{reports.marked(now.simulated)}")
    for ear, one in ears.items():
        session.say(reports.ear_progress(ear, one))
        if one.sweeps:
            shown_uv = one.enhanced_uv() if smooth else one.average_uv
            session.say(plot(one.time_ms, shown_uv, "ms", rows=7 if len(ears) == 2 else 17))


def timing(session: Session) -> None:
    service = session.service
    session.say(*reports.timing(service.monitor.timing, service.settings.protocol.stimulus.rate_hz))


def losses(session: Session) -> None:
    now, totals = session.service.status, session.service.monitor
    if now.progress:
        when = "This" if now.phase in RUNNING else "Last"
        session.say(f"{when} screening: {now.progress.lost_samples} samples lost in {now.progress.gaps} gaps")
    session.say(
        f"Since the start: {totals.lost_samples} of {totals.samples} samples lost in {totals.gaps} gaps"
    )


def storage(session: Session) -> None:
    service = session.service
    store, amplifier = service.store, service.status.amplifier
    needed = store.bytes_needed(service.settings.protocol, amplifier.rate_hz if amplifier else 16_000)
    session.say(
        f"Data directory: {store.root}",
        f"Free: {store.free_bytes() // 10**6} MB; a screening needs {-(-needed // 10**6)} MB",
        f"Recordings on the card: {len(store.ids())}",
    )
    session.say(*outbox.status(store).lines())


def results(session: Session, count: str = "5") -> None:
    found = session.service.store.recent(_count(count))[::-1]
    session.say(*(reports.summary(one, identify=session.unlocked) for one in found))
    if not found:
        session.say("No results yet.")
    if not all(one.date_trusted for one in found):
        session.say("? marks a date taken from a clock that had not been set.")


def log(session: Session, count: str = "20") -> None:
    session.say(*session.service.journal.log.recent(_count(count)))


def _count(text: str) -> int:
    return whole_number(text, "the count", 1, MAX_LISTED)
