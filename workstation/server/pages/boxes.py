"""The boxes: their contact, their figures, and whatever is amiss with them."""

import math
import sqlite3
import time
from typing import Any, Literal

from fastapi import Request, Response

from workstation.archive.approvals import Approvals
from workstation.archive.programme import KnownBox, courses, false_passes, summarise_boxes
from workstation.archive.standing import standing
from workstation.hospital.state import sending_state
from workstation.server.login import guarded_router
from workstation.server.pages.scope import Shown, choose_scope
from workstation.server.render import render
from workstation.server.site import Site, TheSite

router = guarded_router()

SILENT_DAYS, CALIBRATION_DAYS = 7, 365
"""Past these, the page draws attention to a box."""
PERIODS = {"30": "Last 30 days", "365": "Last 12 months", "all": "All time"}


@router.get("/boxes")
def boxes_page(
    request: Request, site: TheSite, days: Literal["30", "365", "all"] = "all", shown: Shown = ""
) -> Response:
    since_unix_s = -math.inf if days == "all" else time.time() - 86_400 * int(days)
    with site.register.connection() as db:
        scope = choose_scope(db, shown)
        boxes, whole = summarise_boxes(db, site.boxes, since_unix_s, scope.simulated)
        warnings = box_warnings(db, site, [summary.box for summary in boxes], scope.simulated)
    values: dict[str, Any] = {
        "silent_days": SILENT_DAYS,
        "calibration_days": CALIBRATION_DAYS,
        "periods": PERIODS,
        "approved": next(reversed(Approvals(site.archive).for_boxes() or ()), None),
        "sending": sending_state(site.archive),
    }
    return render(
        request, "boxes.html", scope=scope, boxes=boxes, whole=whole, warnings=warnings, days=days, **values
    )


def box_warnings(
    db: sqlite3.Connection, site: Site, boxes: list[KnownBox], simulated: bool
) -> dict[KnownBox, list[str]]:
    warnings: dict[KnownBox, list[str]] = {box: [] for box in boxes}
    passed_in_silence = {row.box_id for row in false_passes(db, simulated)}
    for box in boxes:
        if passed_in_silence.intersection(box.ids):
            warnings[box].append("A control run passed with no sound. It is flagged on the work list.")
        if box.ids and box.standing != "revoked":
            warnings[box] += (now := standing(site.archive, box.ids[0])).warnings()
            if (hello := now.contact and now.contact.hello) and hello.protocol and hello.protocol.refusal:
                warnings[box].append(f"Approved protocol {hello.protocol.refusal}.")
    for course in courses(db, boxes, simulated):
        warnings[course.box] += [f"Drifting. {sentence}" for sentence in course.drift]
    return warnings
