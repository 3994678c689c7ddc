"""Every console command, in one table. Nothing else can be run: no word reaches a shell or names a file."""

import inspect
import time
from collections.abc import Callable
from dataclasses import dataclass

from device.common.terminal import EXIT_BAD_INPUT, EXIT_FAILED
from device.common.version import VERSION
from device.console import admin_commands, doctor_command, reports, run_commands, upload, view_commands
from device.console.editor import MAX_LINE_CHARS, Key
from device.console.line import Hangup, Line
from device.console.session import ConsoleContext, Session
from device.service.flow import PHASES_OF_ONE_BABY, RUNNING
from wavefive_base.errors import InputError, OperationError

WATCH_EVERY_S = 1.0
WATCH_LONGEST_S = 300.0
WATCHABLE = ("status", "eeg", "average", "spectrum", "impedance", "timing", "losses")


@dataclass(frozen=True)
class Command:
    run: Callable[..., None]
    """Takes the session, then one argument for each word."""
    arguments: str
    summary: str
    more: str = ""


def _help(session: Session, name: str = "") -> None:
    if name:
        command = _find(name)
        session.say(f"{name} {command.arguments}".strip(), f"{command.summary}. {command.more}".strip())
    else:
        session.say(*(f"{f'{name} {one.arguments}':<24} {one.summary}" for name, one in COMMANDS.items()))


def _watch(session: Session, name: str = "", *words: str) -> None:
    if not name:
        return _follow(session)
    if name not in WATCHABLE:
        raise InputError(f"watch takes one of {', '.join(WATCHABLE)}")
    end_mono_s = time.monotonic() + WATCH_LONGEST_S
    while time.monotonic() < end_mono_s:
        _call(session, name, list(words))
        session.say("(any key stops)" if session.terminal else "")
        if session.pause(WATCH_EVERY_S):
            break
    return None


def _follow(session: Session) -> None:
    """Until the screening under way has been stored, or has failed to start."""
    while (now := session.service.status).phase in PHASES_OF_ONE_BABY:
        if now.phase in RUNNING and now.progress:
            session.say(*(reports.ear_progress(*item) for item in now.progress.ears.items()))
        else:
            session.say(reports.phase(now))
        if session.pause(WATCH_EVERY_S):
            return
    session.catch_up()
    if now.announcing and now.announcement:
        session.say(reports.announcement(now.announcement))
    session.say(reports.phase(now))


def _leave(session: Session) -> None:
    session.leaving = True


COMMANDS = {
    "status": Command(view_commands.status, "", "What the box is doing"),
    "start": Command(
        run_commands.start,
        "[EAR] [OPTION]",
        "Screen the ears that are due, or left, right, both",
        "\nWith `again` and the PIN, it goes past the attempt limit.\n"
        "With `control`, it is marked as a run with the sound tubes clamped.",
    ),
    "stop": Command(run_commands.stop, "", "Stop, as holding the button does"),
    "id": Command(
        run_commands.identify,
        "[TEXT]",
        "Give the next baby's identifier, or see it (PIN)",
        "\nIt serves one screening. `stop` clears it.",
    ),
    "age": Command(run_commands.gestation, "WEEKS", "Give the next baby's gestational age, as 34+2"),
    "badge": Command(run_commands.badge, "TEXT", "Say who is screening"),
    "watch": Command(
        _watch,
        "[COMMAND]",
        "Follow a screening, or repeat a command",
        f"Any key stops it.\nIt repeats {', '.join(WATCHABLE)}.",
    ),
    "selftest": Command(run_commands.self_test, "", "Test the amplifier"),
    "doctor": Command(
        doctor_command.doctor,
        "[quick]",
        "Check the whole box, and say what to fix",
        "\nIt plays chirps: keep the earphones out of ears.\n"
        "`quick` leaves out the two checks that need your hands.",
    ),
    "impedance": Command(run_commands.impedance, "", "Electrode contact, and which lead to fix"),
    "eeg": Command(run_commands.eeg, "[MS]", "Plot the last MS milliseconds of live EEG"),
    "average": Command(view_commands.average, "[EAR] [smooth]", "Plot the running average"),
    "spectrum": Command(run_commands.spectrum, "[HZ]", "Noise spectrum up to HZ, and the mains level"),
    "timing": Command(view_commands.timing, "", "Time per sweep against the budget"),
    "losses": Command(view_commands.losses, "", "Lost samples"),
    "storage": Command(view_commands.storage, "", "Free space, recordings and the outbox"),
    "upload": Command(upload.upload, "", "Send waiting results to the workstation now"),
    "results": Command(view_commands.results, "[N]", "The last results", "Identifiers show after `unlock`."),
    "log": Command(view_commands.log, "[N]", "The last events"),
    "clock": Command(
        admin_commands.clock,
        "[DATE TIME ZONE]",
        "See the time, or set it (PIN)",
        "It holds until the box is switched off.\nThe form: clock YYYY-MM-DD 14:05 +01:00\n"
        "An implausible date is refused, unless you add the word `anyway`.",
    ),
    "settings": Command(admin_commands.settings, "", "The settings that `set` can change"),
    "set": Command(
        admin_commands.change, "KEY VALUE", "Change a setting (PIN)", "The value `default` undoes that."
    ),
    "calibrate": Command(
        run_commands.calibrate,
        "[OPTION]",
        "Calibrate the earphones (PIN), or `show` the figures",
        "\nWith `chirp`, it plays chirps in place of a tone, and you type dB peSPL.\n"
        "click-zero=DB, chirp-zero=DB and tone-zero=DB say what 0 dB nHL is, in\n"
        "dB peSPL. They carry over to later calibrations.",
    ),
    "identity": Command(admin_commands.identity, "[new]", "See the box's id, or renew a cloned card's (PIN)"),
    "unlock": Command(admin_commands.unlock, "", "Give the PIN once for five minutes"),
    "lock": Command(admin_commands.lock, "", "Ask for the PIN again from now on"),
    "pin": Command(admin_commands.pin, "", "Set or change the PIN"),
    "help": Command(_help, "[COMMAND]", "This list, or more on one command"),
    "quit": Command(_leave, "", "Lock and leave"),
}
_OTHER_NAMES = {"?": "help", "exit": "quit", "self-test": "selftest", "outbox": "storage"}


def converse(line: Line, box: ConsoleContext, *, local: bool, terminal: bool, once: bool = False) -> int:
    """Obey lines until the person leaves. Gives the exit status of the first command that failed."""
    session = Session(line, box, tuple(COMMANDS), local=local, terminal=terminal)
    if terminal and not once:
        session.say(f"wavefive {VERSION}, a research instrument and not a medical device. Type help.")
    status = 0
    try:
        while not session.leaving:
            entered = session.next_command(quietly=once)
            failed = _obey(session, entered)
            status = status or failed
            session.leaving |= once
            line.rest()
    except Hangup:
        if not local:
            raise
    return status if once or not terminal else 0


def _obey(session: Session, entered: str | Key) -> int:
    try:
        if entered is Key.OVERFLOW:
            raise InputError(f"a line holds at most {MAX_LINE_CHARS} characters")
        if entered is Key.LEAVE:
            session.leaving = True
        elif isinstance(entered, str) and entered.strip():
            name, *words = entered.split()
            name = _OTHER_NAMES.get(name.lower(), name.lower())
            if name not in ("id", "badge"):  # an identifier keeps its case, and stays out of the history
                words = [word.lower() for word in words]
            _call(session, name, words, remember="" if name in ("id", "badge") else entered)
        return 0
    except Hangup:  # the next read will find it too
        return EXIT_FAILED
    except (InputError, OperationError, OSError) as error:
        session.say(f"error: {error}")
        return EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED
    except Exception as error:  # a bug in a diagnostic must not cost the box its only console
        session.service.journal.event("console_bug", kind=type(error).__name__)
        session.say(f"error: a bug in wavefive: {error!r}")
        return EXIT_FAILED


def _call(session: Session, name: str, words: list[str], remember: str = "") -> None:
    command = _find(name)
    try:
        inspect.signature(command.run).bind(session, *words)
    except TypeError:
        raise InputError(f"usage: {name} {command.arguments}".strip()) from None
    session.editor.remember(remember)
    command.run(session, *words)


def _find(name: str) -> Command:
    if name not in COMMANDS:
        # The word is not repeated: it may be a PIN or an identifier typed at the wrong moment.
        raise InputError("no such command: `help` lists them")
    return COMMANDS[name]
