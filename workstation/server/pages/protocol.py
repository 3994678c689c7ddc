"""For administrators: the report on a learnt protocol, its approval for the boxes, and the way back."""

from typing import Annotated

import numpy as np
from fastapi import Depends, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from device.outbox.approved import differences, short
from device.recording.protocol import load_protocol
from wavefive_base.errors import InputError
from workstation.archive.approvals import Approvals
from workstation.learning.proposals import Proposal, proposals, propose
from workstation.learning.report import Gain
from workstation.server.login import Form, User, guarded_router, note_access
from workstation.server.pages.chart import Chart, span_of
from workstation.server.pages.forms import file_form
from workstation.server.render import render
from workstation.server.site import Site, TheSite
from workstation.server.users import Role

router = guarded_router(Role.ADMINISTRATOR)


@router.get("/protocol")
def protocol_page(request: Request, site: TheSite, show: str = "") -> Response:
    approvals, proposed = Approvals(site.archive), proposals(site.archive)
    shown = _find(site, show) if show else next(iter(proposed), None)
    in_use = [box for box in site.boxes.all() if box.token_sha256]
    return render(
        request,
        "protocol.html",
        history=approvals.history(),
        standing=approvals.standing(),
        proposed=proposed,
        shown=shown,
        chart=shown and _chart(shown.report.gain),
        unlike_newborn=shown and differences(load_protocol("newborn"), shown.protocol),
        boxes=[(box.name, site.boxes.contact(box.box_id) if box.box_id else None) for box in in_use],
        short=short,
    )


@router.post("/protocol")
def add_proposal(
    request: Request, site: TheSite, user: User, files: Annotated[dict[str, bytes], Depends(file_form)]
) -> Response:
    if not (files.get("protocol") and files.get("report")):
        raise InputError("choose both files: the protocol, and the report that was written beside it")
    proposal = propose(site.archive, files["protocol"], files["report"], user)
    note_access(request, "changed", f"proposed {proposal.title}")
    return RedirectResponse("/protocol", 303)


@router.post("/protocol/approve")
def approve(request: Request, site: TheSite, user: User, form: Form) -> Response:
    proposal = _find(site, form.get("digest", ""))
    Approvals(site.archive).approve(proposal.digest, proposal.protocol.name, user, form.get("in_force", ""))
    note_access(request, "changed", f"approved {proposal.title}")
    return RedirectResponse(f"/protocol?show={proposal.digest}", 303)


@router.post("/protocol/roll-back")
def roll_back(request: Request, site: TheSite, user: User, form: Form) -> Response:
    approval = Approvals(site.archive).roll_back(form.get("in_force", ""), user)
    note_access(request, "changed", f"rolled back protocol {short(approval.digest)}")
    return RedirectResponse("/protocol", 303)


def _find(site: Site, digest: str) -> Proposal:
    for proposal in proposals(site.archive):
        if proposal.digest == digest:
            return proposal
    raise HTTPException(404)


def _chart(gain: Gain) -> Chart:
    chart = Chart("Ears passed, against time", "s", span_of(0, gain.seconds), (0, 100), 640, 260)
    chart.line("before", gain.seconds, 100 * np.array(gain.old_shares))
    chart.line("after", gain.seconds, 100 * np.array(gain.new_shares))
    return chart
