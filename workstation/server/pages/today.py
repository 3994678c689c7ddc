"""The home page: who needs something today."""

from datetime import date
from typing import Annotated

from fastapi import Query, Request, Response

from workstation.archive import worklist
from workstation.archive.programme import known_boxes
from workstation.hospital.state import sending_state
from workstation.programme import lists
from workstation.server.login import guarded_router, note_access
from workstation.server.pages.boxes import box_warnings
from workstation.server.pages.scope import Shown, choose_scope
from workstation.server.pages.worklist import FilterForm, work_list
from workstation.server.render import render
from workstation.server.site import TheSite

router = guarded_router()

ROWS_OF_EACH = 8


class _Asked(FilterForm):
    shown: Shown = ""


@router.get("/")
def home(request: Request, site: TheSite, asked: Annotated[_Asked, Query()]) -> Response:
    if request.query_params.keys() & FilterForm.model_fields.keys():
        return work_list(request, site, asked)  # release 0.1.0 had it at this address
    today = date.today()
    with site.register.connection() as db:
        scope = choose_scope(db, asked.shown)
        counts = lists.count_babies(db, scope.simulated, today)
        groups = {
            status: lists.read_babies(
                db,
                scope.simulated,
                [status],
                only_open=True,
                ready_by=today,
                n=min(count.today, ROWS_OF_EACH),
            )
            for status, count in counts.items()
            if count.today
        }
        appointments = lists.coming_appointments(db, scope.simulated, today, ROWS_OF_EACH)
        latest = worklist.latest(db, scope.simulated, ROWS_OF_EACH)
        boxes = known_boxes(db, site.boxes)
        warnings = box_warnings(db, site, boxes, scope.simulated)
    shown = [baby.id for group in (*groups.values(), appointments) for baby in group]
    note_access(request, "saw", "today's list", babies=shown + [row.baby for row in latest])
    return render(
        request,
        "today.html",
        scope=scope,
        counts=counts,
        groups=groups,
        appointments=appointments,
        latest=latest,
        names=site.boxes.names(),
        sending=sending_state(site.archive),
        troubled=[box.name for box in boxes if warnings[box]],
    )
