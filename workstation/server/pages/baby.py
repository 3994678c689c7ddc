"""One baby: its page, and all that can be entered on it."""

import heapq
from typing import Any, get_args

from fastapi import HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from msgspec.structs import replace

from wavefive_base.errors import InputError
from workstation.archive.identity import BABY_PATTERN
from workstation.archive.reviews import MAX_NOTE_CHARS, read_reviews
from workstation.programme import records
from workstation.programme.baby import Baby
from workstation.programme.records import Closure, Details, Event, Hearing, Risk
from workstation.programme.rules import read_rules
from workstation.programme.status import assess, milestones
from workstation.server.login import Form, User, guarded_router, note_access, require
from workstation.server.pages.forms import from_form
from workstation.server.render import render
from workstation.server.site import Site, TheSite
from workstation.server.users import Role

router = guarded_router()

EVENTS = {kind.__struct_config__.tag: kind for kind in get_args(Event)}
_CLINICAL = (records.Diagnosis, records.Intervention, records.Withdrawal)


@router.get("/babies/{baby_id}")
def baby_page(request: Request, site: TheSite, baby_id: str) -> Response:
    baby, rules = _baby(site, baby_id), read_rules(site.archive)
    if baby.identifier is None and baby.screenings:
        return RedirectResponse(f"/recordings/{baby.screenings[0].row.id}", 303)
    note_access(request, "saw", "baby", babies=[baby.id])
    return render(
        request,
        "baby.html",
        baby=baby,
        standing=assess(baby, rules),
        milestones=milestones(baby, rules),
        timeline=_timeline(site, baby),
        names=site.boxes.names(),
        risks=list(Risk),
        hearings=list(Hearing),
        closures=get_args(Closure.__annotations__["reason"]),
        max_note_chars=MAX_NOTE_CHARS,
    )


@router.post("/babies")
def add_baby(site: TheSite, user: User, form: Form) -> Response:
    """For a birth that is on no list. A baby who is known already is only shown."""
    with site.register.entering(user, "baby: details", simulated="simulated" in form) as pen:
        baby = pen.baby(form.get("identifier", ""))
        if baby.latest(Details) is None:
            pen.add(baby, from_form(Details, form))
    return RedirectResponse(f"/babies/{baby.id}", 303)


@router.post("/babies/{baby_id}/{what}")
def enter(request: Request, site: TheSite, user: User, form: Form, baby_id: str, what: str) -> Response:
    known, note = _baby(site, baby_id), form.get("note", "").strip()
    if what not in EVENTS or known.identifier is None:
        raise HTTPException(404)
    event = from_form(EVENTS[what], {**form, "risks": [risk for risk in Risk if f"risk {risk}" in form]})
    with site.register.entering(user, f"baby: {what}", simulated=known.simulated) as pen:
        baby = pen.baby(known.identifier)
        if isinstance(event, _CLINICAL) or (isinstance(event, Closure) and baby.may_have_a_loss):
            require(request, Role.AUDIOLOGIST)
        if isinstance(event, Details):
            event = _only_what_was_edited(baby, event, form.get("entries", ""))
            if set(baby.details.risks) - set(event.risks):
                require(request, Role.AUDIOLOGIST)
        _check(baby, event, note, form)
        pen.add(baby, event, note)
    return RedirectResponse(f"/babies/{baby.id}", 303)


def _check(baby: Baby, event: Event, note: str, form: dict[str, str]) -> None:
    if isinstance(event, records.Note | Closure | records.Withdrawal) and not note:
        raise InputError("the note is empty" if isinstance(event, records.Note) else "this needs a reason")
    if isinstance(event, Closure | records.Diagnosis) and form.get("attempts", "") not in (
        "",
        str(len(baby.attempts)),
    ):
        raise InputError("this baby's screenings changed while the page was open; reload it, and look again")
    if isinstance(event, records.Diagnosis) and baby.diagnosis and event.day < baby.diagnosis.day:
        raise InputError(
            f"this would replace the later diagnosis of {baby.diagnosis.day}; withdraw that first"
        )
    if event == Closure("entered in error") and baby.attempts:
        raise InputError("this baby has screenings; correct their identifier or void them first")
    if isinstance(event, records.Attendance) and baby.appointment is None:
        raise InputError("this baby has no appointment to keep or miss")
    if isinstance(event, records.Withdrawal):
        entries = baby.record.entries if baby.record else []
        if event.entry not in range(len(entries)) or isinstance(
            entries[event.entry].event, records.Withdrawal
        ):
            raise InputError("there is no such entry to withdraw")


def _only_what_was_edited(baby: Baby, sent: Details, n_entries: str) -> Details:
    """The form holds every field as it was when the page was opened. Someone may have changed one since."""
    if not (baby.record and n_entries.isdecimal() and len(n_entries) < 6):
        return sent
    then = Baby(baby.id, replace(baby.record, entries=baby.record.entries[: int(n_entries)]), []).details
    edited = (name for name in Details.__struct_fields__ if getattr(sent, name) != getattr(then, name))
    return replace(baby.details, **{name: getattr(sent, name) for name in edited})


def _baby(site: Site, baby_id: str) -> Baby:
    baby = site.register.baby(baby_id) if BABY_PATTERN.fullmatch(baby_id) else None
    if baby is None:
        raise HTTPException(404)
    return baby


def _timeline(site: Site, baby: Baby) -> list[dict[str, Any]]:
    """Screenings and entries together, newest first."""
    screenings = [
        {"unix_s": one.row.started, "screening": one, "reviews": read_reviews(site.archive, one.row.id)}
        for one in baby.screenings
    ]
    withdrawn = baby.record.withdrawn if baby.record else set()
    entries = [
        {
            "unix_s": entry.unix_s,
            "entry": entry,
            "place": place,
            "withdrawn": place in withdrawn,
            "what": entry.event.__struct_config__.tag,
        }
        for place, entry in enumerate(baby.record.entries if baby.record else [])
    ]
    items: list[list[dict[str, Any]]] = [screenings, entries]
    return list(heapq.merge(*items, key=lambda item: item["unix_s"]))[::-1]
