"""The boxes, and the programme's figures."""

import math
import time
from typing import Literal

from fastapi import Request, Response

from workstation.archive.programme import summarise_boxes
from workstation.server.login import guarded_router
from workstation.server.render import render
from workstation.server.site import TheSite

router = guarded_router()

SILENT_DAYS, CALIBRATION_DAYS = 7, 365
"""Past these, the page draws attention to a box."""
PERIODS = {"30": "Last 30 days", "365": "Last 12 months", "all": "All time"}


@router.get("/boxes")
def boxes_page(request: Request, site: TheSite, days: Literal["30", "365", "all"] = "all") -> Response:
    since_unix_s = -math.inf if days == "all" else time.time() - 86_400 * int(days)
    with site.index.connection() as db:
        boxes, whole = summarise_boxes(db, site.boxes, since_unix_s)
    limits = {"silent_days": SILENT_DAYS, "calibration_days": CALIBRATION_DAYS}
    return render(request, "boxes.html", boxes=boxes, whole=whole, days=days, periods=PERIODS, **limits)
