"""One recording: its page, its printable report, its sweep images and its review."""

import os
import threading
from contextlib import suppress
from typing import Annotated, Any, Literal

from fastapi import HTTPException, Query, Request, Response
from fastapi.responses import RedirectResponse

from device.common.errors import DamagedRecording
from device.recording import format as fmt
from device.recording.reader import Recording
from device.recording.results import Ear
from dsp.denoise import sweep_image
from workstation.archive import worklist
from workstation.archive.corrections import Corrected, add_up, read_corrections
from workstation.archive.layout import Archive
from workstation.archive.reviews import MAX_NOTE_CHARS, add_review, read_reviews
from workstation.archive.rows import Stage, read_as_recorded
from workstation.archive.stored_analysis import read_findings, read_traces
from workstation.hospital.state import screening_state
from workstation.programme.baby import Baby
from workstation.programme.timeline import Screening
from workstation.server.login import Form, User, guarded_router, note_access, require
from workstation.server.pages import ears
from workstation.server.render import render
from workstation.server.site import Site, TheSite
from workstation.server.users import Role

router = guarded_router()

MAX_SPANS_DRAWN = 2000
_denoising = threading.Lock()

Stops = Annotated[float, Query(ge=-4, le=4, allow_inf_nan=False)]
"""λ as doublings of its default."""


@router.get("/recordings/{recording_id}")
def recording_page(request: Request, site: TheSite, recording_id: str, stops: Stops = 0) -> Response:
    return _page(request, site, recording_id, "recording.html", stops=stops)


@router.get("/recordings/{recording_id}/report")
def report(request: Request, site: TheSite, recording_id: str) -> Response:
    return _page(request, site, recording_id, "report.html")


@router.get("/recordings/{recording_id}/{ear}/{kind}.png")
def image(
    site: TheSite,
    recording_id: str,
    ear: Ear,
    kind: Literal["raw", "nlm"],
    stops: Stops = 0,
) -> Response:
    find_screening(site, recording_id)
    findings, traces = read_findings(site.archive, recording_id), read_traces(site.archive, recording_id)
    strength_uv2 = findings.ears[ear].strength_uv2 if findings and ear in findings.ears else None
    if strength_uv2 is None or f"{ear}_image_uv" not in traces:
        raise HTTPException(404)
    image_uv, scale_uv = traces[f"{ear}_image_uv"], ears.image_scale_uv(traces)
    if kind == "raw":
        scale_uv *= ears.RAW_SCALE
    elif stops == 0:
        image_uv = traces[f"{ear}_nlm_uv"]
    else:
        with _denoising:
            image_uv = sweep_image.denoise(image_uv, strength_uv2 * 2**stops)
    return Response(ears.to_png(image_uv, scale_uv), media_type="image/png")


@router.post("/recordings/{recording_id}/review")
def review(request: Request, site: TheSite, user: User, form: Form, recording_id: str) -> Response:
    row, reviews = find_screening(site, recording_id)[0].row, read_reviews(site.archive, recording_id)
    was_reviewed = bool(reviews) and reviews[-1].reviewed
    reviewed = {"done": True, "reopen": False}.get(form.get("action", ""), was_reviewed)
    if reviewed != was_reviewed:
        require(request, Role.AUDIOLOGIST)
    if reviewed != was_reviewed or form.get("note", "").strip():
        add_review(site.archive, recording_id, user, reviewed=reviewed, note=form.get("note", ""))
        site.index.refresh([recording_id])
        note_access(request, "changed", "screening: review", babies=[row.baby], recordings=[row.id])
    return RedirectResponse(f"/recordings/{recording_id}#review", 303)


def find_screening(site: Site, recording_id: str) -> tuple[Screening, Baby | None]:
    found = site.register.screening(recording_id) if fmt.ID_PATTERN.fullmatch(recording_id) else None
    if found is None:
        raise HTTPException(404)
    return found


def _page(request: Request, site: Site, recording_id: str, template: str, **values: Any) -> Response:
    screening, baby = find_screening(site, recording_id)
    row, corrections = screening.row, []
    with site.index.connection() as db:
        upcoming = worklist.read_page(db, worklist.WorklistFilter(status="open"), n=2).rows
    with suppress(DamagedRecording):  # the row has a doubt that says so
        corrections = read_corrections(site.archive, recording_id)
    note_access(request, "saw", template.removesuffix(".html"), babies=[row.baby], recordings=[row.id])
    values |= {
        "row": row,
        "screening": screening,
        "baby": baby,
        "standing": site.register.standing(baby) if baby and baby.identifier else None,
        "names": site.boxes.names(),
        "reviews": read_reviews(site.archive, recording_id),
        "corrections": corrections,
        "sent": screening_state(site.archive, recording_id),
        "max_note_chars": MAX_NOTE_CHARS,
        "others": [one for one in reversed(baby.screenings) if one is not screening] if baby else [],
        "up_next": next((other for other in upcoming if other.id != row.id), None),
    }
    try:
        values["as_recorded"] = read_as_recorded(site.archive, recording_id)
        if row.stage in (Stage.NEWER, Stage.LOGGED):
            return render(request, "result_only.html", **values)
        return render(
            request, template, **values, **_details(site.archive, recording_id, add_up(corrections))
        )
    except DamagedRecording as error:
        damage = f"{error.file}: {error.problem}"
        return render(
            request, "result_only.html", status=503, damage=damage, **values | {"as_recorded": None}
        )


def _details(archive: Archive, recording_id: str, corrected: Corrected) -> dict[str, Any]:
    recording = Recording(archive.recording(recording_id))
    findings, traces = read_findings(archive, recording_id), read_traces(archive, recording_id)
    setup, result = recording.header.setup, recording.result
    if result is None:
        raise HTTPException(404)
    blocks = set(recording.file_names()) - {fmt.HEADER, fmt.RESULT}
    return {
        "header": recording.header,
        "setup": setup,
        "result": result,
        "findings": findings,
        "views": ears.ear_views(result, setup.protocol.decision, findings, traces, corrected),
        "raw_scale": ears.RAW_SCALE,
        "spans": {
            name: traces[f"{name}_s"][:MAX_SPANS_DRAWN].tolist()
            for name in ("gaps", "lead_off")
            if f"{name}_s" in traces
        },
        "blocks_held": len(blocks & set(os.listdir(recording.path))),
        "blocks": len(blocks),
    }
