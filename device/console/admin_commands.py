"""Commands that need the PIN, and those that look after it."""

from datetime import datetime

from device.console.run_commands import borrowed
from device.console.session import UNLOCKED_S, Session
from device.outbox.identity import renew
from device.storage.clock import ImplausibleDate, network_time
from wavefive_base.errors import InputError, OperationError


def unlock(session: Session) -> None:
    session.lock()
    session.require_pin()
    session.say(f"Unlocked for {UNLOCKED_S / 60:g} minutes.")


def lock(session: Session) -> None:
    session.lock()
    session.say("Locked.")


def pin(session: Session) -> None:
    guard = session.box.guard
    # Whoever first found the cable could otherwise choose the PIN, so the first one takes a login.
    if guard.is_set() or not session.local:
        session.lock()
        session.require_pin()
    new = session.ask("New PIN, 4 to 12 digits:", secret=True).strip()
    if new != session.ask("The same again:", secret=True).strip():
        raise InputError("the two differ, so the PIN is unchanged")
    guard.set(new)
    session.service.journal.event("pin_set")
    session.say("The PIN is set.")


def settings(session: Session) -> None:
    live = session.service.settings
    for key, value in live.values().items():
        if isinstance(value, bool):
            shown = "yes" if value else "no"
        else:
            shown = f"{value:g}" if isinstance(value, float) else str(value)
        note = "  (set at the console)" if key in live.changes else ""
        session.say(f"{key:<20} {shown}{note}")
    if live.trouble:
        session.say(f"Note: {live.trouble}")


def change(session: Session, key: str, value: str) -> None:
    session.require_pin()
    live = session.service.settings
    live.change(key, value)
    session.service.journal.event("setting_changed", key=key, value=live.values()[key])
    settings(session)


def identity(session: Session, what: str = "") -> None:
    store = session.service.store
    if what not in ("", "new"):
        raise InputError("usage: identity [new]")
    if not what:
        session.say(f"This box is {store.box_id}.")
        return
    session.require_pin()
    with borrowed(session):  # no screening starts meanwhile, and the calibration is read again afterwards
        lines = renew(store)
    session.service.journal.event("identity_renewed")
    session.say(*lines)


def clock(session: Session, *words: str) -> None:
    box_clock = session.service.store.clock
    if words:
        anyway = len(words) > 1 and words[-1] == "anyway"
        moment = _moment(words[:-1] if anyway else words)
        if network_time():
            raise OperationError("the box has network time, which takes precedence")
        session.require_pin()
        try:
            box_clock.set(moment, anyway=anyway)
        except ImplausibleDate as error:
            raise InputError(f"{error}. If it is right, give it again and add the word `anyway`") from None
        session.service.journal.event("clock_set", to=moment.isoformat(), anyway=anyway)
    stamp = box_clock.now()
    trust = f"trusted, from the {box_clock.source()}" if stamp.trusted else "NOT TRUSTED: see `help clock`"
    session.say(f"{stamp.time} {trust}")


def _moment(words: tuple[str, ...]) -> datetime:
    text = f"{words[0]} {''.join(words[1:])}".strip().upper().replace("UTC", "Z")
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None:
        raise InputError("give the date, time and zone, as in: clock YYYY-MM-DD 14:05 +01:00")
    return moment
