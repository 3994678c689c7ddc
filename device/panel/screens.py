"""What the display says for a status, as pages of text. No I/O."""

import math
from dataclasses import replace

from rich.cells import cell_len, chop_cells, set_cell_size

from device.exam.views import EarProgress, State
from device.panel.texts import Texts
from device.recording.results import EARS, Ear, Outcome, Reason
from device.recording.subjects import spell_gestation
from device.service.electrodes import LEADS, OPEN_KOHM, Contact
from device.service.flow import PHASES_OF_ONE_BABY, RUNNING, Phase
from device.service.status import Announcement, Baby, Reply, Status, fraction_done, is_measured
from hal.display import COLUMNS, EMPTY, FULL, ROWS, Page

PAGE_S = 3.0
BAR_CELLS = 7
Topic = list[str]
"""Paragraphs. Each topic begins a page."""


class Pager:
    """Turns the pages, from the first whenever the box has something new to say."""

    def __init__(self, texts: Texts) -> None:
        self._texts = texts
        self._subject: object = None
        self._since_s = 0.0

    def page(self, status: Status, now_s: float) -> Page:
        subject = (status.phase, status.reply, status.identifier, status.shown and status.shown.id)
        if subject != self._subject:
            self._subject, self._since_s = subject, now_s
        found = pages(status, self._texts)
        return found[int((now_s - self._since_s) / PAGE_S) % len(found)]


def pages(status: Status, say: Texts) -> list[Page]:
    heading, alert = _heading(status, say)
    mark = f" {say('heading.simulated')[:6]}" if status.simulated else ""
    room = COLUMNS - cell_len(mark)
    if cell_len(heading) > room and not alert:  # twins' identifiers differ at the end
        heading = "…" + heading[1 - room :]
    wrapped = ([line for text in topic for line in wrap(text)] for topic in _topics(status, say))
    bodies = [tuple(lines[at : at + ROWS]) for lines in wrapped for at in range(0, len(lines), ROWS)]
    first = Page(set_cell_size(heading, room) + mark, (), alert, count=len(bodies))
    return [replace(first, lines=lines, number=number) for number, lines in enumerate(bodies)]


def wrap(text: str) -> list[str]:
    """At spaces, and inside a word only if it is longer than a line."""
    if cell_len(text) <= COLUMNS:
        return [text]
    lines: list[str] = []
    for word in text.split():
        if lines and cell_len(f"{lines[-1]} {word}") <= COLUMNS:
            lines[-1] += f" {word}"
        else:
            lines += chop_cells(word, COLUMNS)
    return lines


def _heading(status: Status, say: Texts) -> tuple[str, bool]:
    baby = status.shown.baby if status.shown else status.baby
    if baby.control:
        return say("heading.control"), True
    if baby.identifier is not None:
        return baby.identifier, False
    if status.shown or status.phase in PHASES_OF_ONE_BABY:
        return say("heading.anonymous"), True
    names = {Phase.READY: "ready", Phase.FAULT: "fault", Phase.REFUSED: "refused"}
    return say(f"heading.{names.get(status.phase, 'wait')}"), status.phase in (Phase.FAULT, Phase.REFUSED)


def _topics(status: Status, say: Texts) -> list[Topic]:
    if status.reply not in (None, Reply.BABY) and not (status.shown and status.reply is Reply.CONFLICT):
        return [[say(f"scan.{status.reply.name.lower()}")]]
    topics = _result(status.shown, say) if status.shown else []
    if status.fault:
        return [*topics, [say(f"fault.{status.fault.name.lower()}")]]
    if topics:
        return topics
    if status.refusal:
        return [[say(f"refusal.{status.refusal.name.lower()}")]]
    if status.phase is Phase.READY:
        return _ready(status, say)
    if status.phase is Phase.ELECTRODES and status.contact:
        return [[*_contact(status.contact, say), say("contact.advice")]]
    if status.phase in RUNNING:
        return [_running(status, say)]
    return [[say(f"phase.{status.phase.name.lower()}")]]


def _ready(status: Status, say: Texts) -> list[Topic]:
    baby = status.baby
    if baby.control:
        topic = [say("ready.control")]
    elif baby.identifier is None:
        topic = [say("ready.scan"), *([] if status.needs_identifier else [say("ready.anonymous")])]
    else:
        topic = _due(baby, say)
    if baby.gestational_weeks:
        topic.append(say("ready.gestation", weeks=spell_gestation(baby.gestational_weeks)))
    if status.screener:
        topic.append(say("ready.screener", badge=status.screener))
    whole = [[baby.identifier]] if baby.identifier and len(baby.identifier) > COLUMNS - 4 else []
    if not (due := status.calibration_due):
        return [topic, *whole]
    warning = say("ready.clock") if due.days_left is None else say("ready.calibration", days=due.days_left)
    return [topic, *whole, [warning]]


def _due(baby: Baby, say: Texts) -> Topic:
    if baby.ears == ():
        return [say("refusal.limit")]
    press = say(f"ready.{baby.ears[0] if baby.ears and len(baby.ears) == 1 else 'both'}")
    if baby.history and baby.history.tries:
        return [say("ready.repeat" if baby.history.open_ears() else "ready.passed"), press]
    return [press]


def _contact(contact: Contact, say: Texts) -> Topic:
    ohms, lines = (contact.impedance.positive_ohm, contact.impedance.negative_ohm), []
    for lead, ohm in zip(LEADS, ohms, strict=True):
        if ohm is not None and not ohm < 1000 * OPEN_KOHM:
            state = say("contact.off")
        elif ohm is None and contact.impedance.pair_ohm is None:
            state = say("contact.unknown")
        else:
            figure = "" if ohm is None else f"{ohm / 1000:.0f} kΩ "
            state = figure + say("contact.poor" if lead in contact.poor else "contact.good")
        lines.append(_spread(say(f"contact.{lead}"), state))
    return lines


def _running(status: Status, say: Texts) -> Topic:
    progress = status.progress
    if progress is None:
        lines = [_spread(say(f"ear.{ear}"), say("ear.waiting")) for ear in status.baby.ears or EARS]
    else:
        lines = [_ear_progress(ear, one, say) for ear, one in progress.ears.items()]
    if status.phase is Phase.PAUSED:
        return [*lines, say("ear.paused")]
    if progress and progress.cannot_finish:
        return [*lines, say("ear.cannot_finish")]
    return [*lines, *(_contact(status.contact, say) if status.contact else [])]


def _ear_progress(ear: Ear, progress: EarProgress, say: Texts) -> str:
    """Whatever an ear has come to, it is only `measured` until the result is on the card."""
    name = say(f"ear.{ear}")
    if progress.result and progress.result.outcome is Outcome.INCOMPLETE:
        return _spread(name, say("result.incomplete"))
    if is_measured(progress) or progress.state is State.WAITING:
        return _spread(name, say("ear.measured" if is_measured(progress) else "ear.waiting"))
    # The estimate is good to a factor of about two, so it moves in steps of ten seconds.
    seconds = progress.seconds_left
    left = "" if seconds is None else say("ear.seconds", n=10 * max(1, math.ceil(seconds / 10)))
    name_cells = max(cell_len(say(f"ear.{one}")) for one in EARS)
    cells = max(3, min(BAR_CELLS, COLUMNS - name_cells - cell_len(say("ear.seconds", n=100)) - 2))
    filled = round(cells * fraction_done(progress))
    return _spread(f"{set_cell_size(name, name_cells)} {FULL * filled}{EMPTY * (cells - filled)}", left)


def _result(said: Announcement, say: Texts) -> list[Topic]:
    ears, baby = said.result.ears, said.baby
    reasons = list(dict.fromkeys(one.reason for one in ears.values() if one.outcome is Outcome.INCOMPLETE))
    topic = []
    for ear in EARS:
        one = ears.get(ear)
        if one is None:
            passed = baby.history and not baby.control and ear not in baby.history.open_ears()
            word = "passed_before" if passed else "not_screened"
        elif baby.control and one.outcome is not Outcome.INCOMPLETE:
            word = one.reason.name.lower()
        else:
            word = one.outcome.name.lower()
        topic.append(_spread(say(f"ear.{ear}"), say(f"result.{word}")))
        if one and one.outcome is Outcome.INCOMPLETE:
            topic.append(say(f"cause.{one.reason.name.lower()}"))
    if baby.control:
        topic.append(say("result.control"))
    elif not reasons and any(one.outcome is Outcome.REFER for one in ears.values()):
        topic.append(say("result.refer_advice"))
    if len(reasons) > 1 and Reason.OTHER_EAR in reasons:  # the faulty ear's own advice is the one to follow
        reasons.remove(Reason.OTHER_EAR)
    advice = [[say(f"advice.{reason.name.lower()}")] for reason in reasons]
    if advice and baby.identifier is not None and not baby.control:
        advice[-1].append(say("result.repeat"))
    return [topic, *advice]


def _spread(left: str, right: str) -> str:
    return left + " " * max(1, COLUMNS - cell_len(left) - cell_len(right)) + right
