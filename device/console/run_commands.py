"""Commands that start and stop screenings, or use the equipment."""

import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager
from functools import partial

import numpy as np

from device.calibration import answers
from device.calibration.guide import Guide, describe
from device.calibration.sound import SoundKind
from device.console import reports
from device.console.plots import plot
from device.console.session import Session, chosen_ears, whole_number
from device.doctor.spectrum import BAND_HZ, measure_spectrum
from device.exam.chains import load_kernels
from device.recording.calibration import ZERO_RANGE_DB
from device.recording.subjects import parse_gestation, spell_gestation
from device.service.decisions import StartRequest
from device.service.electrodes import judge
from device.service.equipment import Equipment
from device.service.flow import IDLE, RUNNING, Phase, Signal
from device.service.monitor import KEEP_S
from device.service.requests import EquipmentLease
from device.service.scans import Code, Kind, read_identifier
from dsp.types import Floats
from wavefive_base.errors import InputError, OperationError

REPLY_S = 120.0
SETTLE_S = 10.0


def start(session: Session, *words: str) -> None:
    named = set(words) - {"again", "control"}
    ears = chosen_ears(words, "again", "control") if named else None
    request = StartRequest(ears, beyond_limit="again" in words, control="control" in words)
    if request.beyond_limit:
        session.require_pin()
    service = session.service
    _let_settle(session)
    if service.status.phase is Phase.FAULT:
        raise _busy(session)
    _accepted(session, service.request(Signal.PRESS, request))
    deadline_mono_s = time.monotonic() + REPLY_S
    while (now := service.status).phase is Phase.CHECKING and time.monotonic() < deadline_mono_s:
        time.sleep(0.05)
    if now.message:
        session.catch_up()
        raise OperationError(reports.phase(now))
    if now.phase is Phase.ELECTRODES and now.contact:
        session.catch_up()
        session.say(now.contact.advice, "The screening starts by itself when the contact is good.")
    else:
        started = f"Started{reports.marked(now.simulated)}{reports.whose(now.baby) if now.baby.ears else ''}"
        session.say(f"{started}. `watch` follows it.")


def stop(session: Session) -> None:
    phase = session.service.status.phase
    _accepted(session, session.service.request(Signal.HOLD))
    session.say(
        "Nothing was running. The identifier and the result lights are cleared."
        if phase in IDLE
        else "Stopped."
    )


def identify(session: Session, *words: str) -> None:
    service = session.service
    if not words:
        session.require_pin()
        session.say(service.status.identifier or "No identifier is held.")
        return
    _let_settle(session)
    if service.status.phase in RUNNING:  # typed for the next baby, which is no reason to stop this one
        raise _busy(session)
    # Handed over before it is judged: a bad identifier must still displace the one before it.
    reply = service.request(Signal.SCAN, Code(Kind.BABY, " ".join(words)))
    wait([reply], REPLY_S)
    session.catch_up()
    read_identifier(" ".join(words))
    _accepted(session, reply)
    session.say(f"Held for the next screening, for {service.settings.limits.identifier_seconds:g} s.")


def gestation(session: Session, weeks: str) -> None:
    spelt = spell_gestation(parse_gestation(weeks))
    _let_settle(session)
    _accepted(session, session.service.request(Signal.SCAN, Code(Kind.GESTATION, weeks)))
    session.say(f"{spelt} weeks, held for the next screening.")


def badge(session: Session, *words: str) -> None:
    text = read_identifier(" ".join(words))
    _let_settle(session)
    _accepted(session, session.service.request(Signal.SCAN, Code(Kind.BADGE, text)))
    session.say("Recorded with the next screenings.")


def self_test(session: Session) -> None:
    with borrowed(session) as lease:
        checks = lease.call(Equipment.self_test)
    session.say(f"Self-test{reports.marked(session.service.status.simulated)}", *reports.checks(checks))
    if not all(check.ok for check in checks):
        raise OperationError("the self-test failed")


def impedance(session: Session) -> None:
    service = session.service
    now = service.status
    contact = now.contact if now.phase in (Phase.ELECTRODES, *RUNNING) else None
    if contact is None:
        with borrowed(session) as lease:
            contact = judge(lease.call(Equipment.impedance), service.settings.limits)
    when = " before this screening" if now.phase in RUNNING else ""
    session.say(f"Impedance{when}{reports.marked(now.simulated)}: {contact.readings()}", contact.advice)


def eeg(session: Session, span_ms: str = "200") -> None:
    eeg_uv, rate_hz = _recent_eeg(session, whole_number(span_ms, "the span in ms", 20, 4000) / 1000)
    per_ms = rate_hz // 1000
    if len(eeg_uv) < 2 * per_ms:
        raise OperationError("no samples have arrived yet: try again")
    offset_uv = eeg_uv.mean()
    means_uv = eeg_uv[len(eeg_uv) % per_ms :].reshape(-1, per_ms).mean(axis=1)
    session.say(
        f"EEG in uV, the mean of each ms{reports.marked(session.service.status.simulated)}",
        plot(np.arange(float(len(means_uv))), means_uv - offset_uv, "ms", rows=15),
        f"Raw: {eeg_uv.std():.1f} uV rms, range {np.ptp(eeg_uv):.0f} uV, offset {offset_uv / 1000:.1f} mV",
    )


def spectrum(session: Session, top_hz: str = "500") -> None:
    highest_hz = whole_number(top_hz, "the highest frequency in Hz", 100, 4000)
    found = measure_spectrum(*_recent_eeg(session, KEEP_S))
    shown = (found.hz >= 5) & (found.hz <= highest_hz)
    level_db = 10 * np.log10(np.maximum(found.uv2_per_hz[shown], 1e-9))
    mains = f"{found.mains_uv:.2f} uV rms at {found.mains_hz} Hz" if found.mains_hz else "none stands out"
    session.say(
        f"Noise in dB re 1 uV^2/Hz{reports.marked(session.service.status.simulated)}",
        plot(found.hz[shown], level_db, "Hz", rows=15, bars=True),
        f"{BAND_HZ[0]:g}-{BAND_HZ[1]:g} Hz: {found.band_uv:.2f} uV rms. Mains: {mains}",
    )


def calibrate(session: Session, *words: str) -> None:
    service = session.service
    if words == ("show",):
        stored = service.status.calibration
        session.say(*(describe(stored) if stored else ["No calibration has been read."]))
        return
    signal, zeros = _calibration_options(words)
    session.require_pin()
    load_kernels()  # a box with no calibration has not, and the watchdog would not wait for it
    with borrowed(session) as lease:
        begin = partial(Guide, data_dir=service.store.root, signal=signal, zeros=zeros)
        guide = lease.call(lambda it: lease.cleanup.enter_context(begin(it.connect())))

        def answer(typed: str) -> None:
            lease.call(lambda _: guide.answer(typed))

        while not guide.done:
            answer(session.ask(guide.prompt))
    if guide.saved:
        service.journal.event("calibrated", date=guide.saved.date, simulated=service.status.simulated)
    session.say(guide.prompt)


def _calibration_options(words: tuple[str, ...]) -> tuple[SoundKind, dict[str, float]]:
    """What `wavefive calibrate` takes as flags. On an installed box the service has the equipment."""
    signal, zeros = SoundKind.TONE, {}
    for word in words:
        stimulus, is_zero, level = word.partition("-zero=")
        if word in list(SoundKind):
            signal = SoundKind(word)
        elif is_zero and stimulus in ("click", "chirp", "tone"):
            zeros[f"{stimulus}_zero_db_pespl"] = answers.number(level, "dB", *ZERO_RANGE_DB)
        else:
            raise InputError("no such option: `help calibrate` lists them")
    return signal, zeros


def _recent_eeg(session: Session, seconds: float) -> tuple[Floats, int]:
    """From the running screening if there is one; otherwise recorded now, in silence."""
    monitor = session.service.monitor
    if session.service.status.phase in RUNNING:
        return monitor.eeg_uv(seconds), monitor.rate_hz
    with borrowed(session) as lease:
        lease.call(lambda equipment: equipment.listen(seconds + 0.1))
        return monitor.eeg_uv(seconds), monitor.rate_hz


@contextmanager
def borrowed(session: Session) -> Iterator[EquipmentLease]:
    _let_settle(session)
    with closing(EquipmentLease()) as lease:
        _accepted(session, session.service.request(Signal.BORROW, lease))
        yield lease


def _let_settle(session: Session) -> None:
    """After a lease or a screening the box looks itself over. The next command should not fail for that."""
    passing, deadline_mono_s = (Phase.SERVICING, Phase.STORING, Phase.TESTING), time.monotonic() + SETTLE_S
    while session.service.status.phase in passing and time.monotonic() < deadline_mono_s:
        time.sleep(0.02)


def _accepted(session: Session, reply: Future[bool]) -> None:
    if not (wait([reply], REPLY_S).done and reply.result()):
        raise _busy(session)


def _busy(session: Session) -> OperationError:
    return OperationError(f"not now. {reports.phase(session.service.status)}")
