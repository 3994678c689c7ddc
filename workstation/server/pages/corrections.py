"""Correcting a screening."""

from datetime import datetime

from fastapi import HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from device.recording.results import Outcome
from wavefive_base.errors import InputError
from workstation.archive.corrections import Change, Confirm, Identify, MovePeak, Redate, Void
from workstation.archive.rows import Row
from workstation.archive.stored_analysis import read_traces
from workstation.server.login import Form, User, guarded_router, require
from workstation.server.pages.forms import from_form
from workstation.server.pages.recording import find_screening
from workstation.server.site import Site, TheSite
from workstation.server.users import Role

router = guarded_router()


@router.post("/recordings/{recording_id}/corrections/{what}")
def correct(
    request: Request, site: TheSite, user: User, form: Form, recording_id: str, what: str
) -> Response:
    row = find_screening(site, recording_id)[0].row
    if what != "identifier" or not _is_plain_naming(site, row, form.get("identifier", "")):
        require(request, Role.AUDIOLOGIST)
    site.register.correct(recording_id, user, form.get("why", ""), _change(site, row, what, form))
    return RedirectResponse(f"/recordings/{recording_id}", 303)


def _is_plain_naming(site: Site, row: Row, identifier: str) -> bool:
    """All that a screener may do: name a nameless screening, unless that could clear a REFER or a doubt."""
    baby = site.register.find(identifier, simulated=row.traits.simulated)
    could_clear = row.outcome != Outcome.REFER and baby is not None and baby.may_have_a_loss
    return not (row.subject_key or row.doubts or could_clear)


def _change(site: Site, row: Row, what: str, form: dict[str, str]) -> Change:
    match what:
        case "identifier":
            return from_form(Identify, form)
        case "void":
            return from_form(Void, form)
        case "date":
            return Redate(_unix_s(form.get("started", "")))
        case "confirm":
            # Only the doubts that the page showed.
            if doubts := tuple(doubt for doubt in row.doubts if doubt.name in form.get("doubts", "").split()):
                return Confirm(doubts)
            raise InputError("there is no doubt about this screening to answer")
        case "peak":
            return _checked_peak(site, row, from_form(MovePeak, form))
    raise HTTPException(404)


def _unix_s(text: str) -> int:
    """In the workstation's time zone, unless it names another."""
    try:
        return int(datetime.fromisoformat(text).timestamp())
    except (ValueError, OverflowError, OSError):
        raise InputError(f"{text[:40]!r} is not a date and time like 2026-01-31 14:30") from None


def _checked_peak(site: Site, row: Row, peak: MovePeak) -> MovePeak:
    time_ms = read_traces(site.archive, row.id).get(f"{peak.ear}_time_ms")
    if time_ms is None:
        raise InputError(f"the {peak.ear} ear has no waveform to mark")
    if peak.latency_ms is not None and not time_ms[0] <= peak.latency_ms <= time_ms[-1]:
        raise InputError(f"the waveform runs from {time_ms[0]:.1f} to {time_ms[-1]:.1f} ms")
    return peak
