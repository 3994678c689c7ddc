"""The work list, as a page and as a spreadsheet."""

from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from device.common.cells import BYTE_ORDER_MARK, EAR_COLUMNS, ear_cells, encode_rows, name_cell
from device.recording import format as fmt
from device.recording.results import Outcome
from wavefive_base.errors import InputError
from workstation.archive import worklist
from workstation.archive.programme import box_ids
from workstation.archive.rows import Kind, Row
from workstation.server.login import guarded_router, note_access, require
from workstation.server.pages.ears import AS_AUDIOLOGISTS_READ
from workstation.server.render import render, when
from workstation.server.site import Site, TheSite
from workstation.server.users import Role

router = guarded_router()

COLUMNS = (
    *("recording", "identifier", "started", "date_trusted", "box", "simulated", "protocol", "outcome"),
    *(f"{ear}_{column}" for ear in AS_AUDIOLOGISTS_READ for column in EAR_COLUMNS),
    *("analysis", "reviewed", "voided", "control", "doubts"),
)


class FilterForm(BaseModel):
    """A browser sends an untouched field as empty text."""

    q: str = Field("", max_length=200)
    outcome: Literal["", "REFER", "INCOMPLETE", "PASS", "MONITORED"] = ""
    status: Literal["", "open", "reviewed", "flagged"] = ""
    source: Literal["", "real", "simulated"] = ""
    box: str = Field("", pattern=f"^({fmt.BOX_ID_PATTERN.pattern})?$")
    since: str = ""
    until: str = ""
    after: int | None = Field(None, ge=0, lt=2**63)

    def filter(self, site: Site) -> worklist.WorklistFilter:
        ids = next((box.ids for box in site.boxes.all() if self.box in box.ids), (self.box,))
        return worklist.WorklistFilter(
            text=self.q,
            outcome=Outcome(self.outcome) if self.outcome else None,
            status=self.status or None,
            simulated=self.source == "simulated" if self.source else None,
            box_ids=ids if self.box else (),
            since_unix_s=_midnight(self.since, days_later=0),
            before_unix_s=_midnight(self.until, days_later=1),
        )

    def query(self, after: int | None = None) -> str:
        fields = self.model_dump() | {"after": after}
        return urlencode({name: value for name, value in fields.items() if value})


@router.get("/recordings")
def work_list(request: Request, site: TheSite, asked: Annotated[FilterForm, Query()]) -> Response:
    names = site.boxes.names()
    with site.index.connection() as db:
        page = worklist.read_page(db, asked.filter(site), asked.after)
        counts = worklist.count_kinds(db)
        choices = {names.get(box_id, box_id): box_id for box_id in box_ids(db)}
    if asked.box:
        choices[names.get(asked.box, asked.box)] = asked.box
    note_access(request, "saw", "work list", babies=[row.baby for row in page.rows])
    return render(
        request,
        "worklist.html",
        asked=asked,
        page=page,
        tiles=[
            _tile(counts, "refer", "REFER to review", outcome="REFER", status="open"),
            _tile(counts, "incomplete", "INCOMPLETE to review", outcome="INCOMPLETE", status="open"),
            _tile(counts, "flagged", "Replay differs or failed", status="flagged"),
            _tile(counts, "all", "All recordings"),
        ],
        names=names,
        choices=sorted(choices.items(), key=lambda choice: choice[0].casefold()),
        count_up_to=worklist.COUNT_UP_TO,
    )


@router.get("/worklist.csv")
def spreadsheet(request: Request, site: TheSite, asked: Annotated[FilterForm, Query()]) -> Response:
    require(request, Role.AUDIOLOGIST)
    wanted, names = asked.filter(site), site.boxes.names()

    def chunks() -> Iterator[bytes]:
        yield BYTE_ORDER_MARK + encode_rows([COLUMNS])
        after = None
        while True:
            with site.index.connection() as db:
                page = worklist.read_page(db, wanted, after, n=500)
            note_access(request, "exported", "work list as CSV", babies=[row.baby for row in page.rows])
            yield encode_rows(_cells(row, names) for row in page.rows)
            if (after := page.next) is None:
                return

    headers = {"Content-Disposition": 'attachment; filename="worklist.csv"'}
    return StreamingResponse(chunks(), media_type="text/csv", headers=headers)


def _cells(row: Row, names: dict[str, str]) -> list[object]:
    traits, ears = row.traits, row.ears
    started, box = when(row.started, "%Y-%m-%dT%H:%M:%S%z"), names.get(row.box_id, row.box_id)
    return [
        *(row.id, name_cell(row.subject), started, bool(row.date_trusted), name_cell(box)),
        *(traits.simulated, name_cell(row.protocol), row.outcome),
        *(cell for ear in AS_AUDIOLOGISTS_READ for cell in ear_cells(ears.get(ear), decimals=3)),
        *(row.stage, traits.reviewed, bool(row.voided), bool(row.control), ", ".join(row.doubts)),
    ]


def _tile(counts: Counter[Kind], style: str, label: str, **asked: Any) -> dict[str, object]:
    """It counts by the very filter that it links to."""
    kinds = list(filter(worklist.WorklistFilter(**asked).admits, counts))
    return {
        "style": style,
        "label": label,
        "query": urlencode(asked),
        "count": sum(counts[kind] for kind in kinds),
        "simulated": sum(counts[kind] for kind in kinds if kind.simulated),
    }


def _midnight(text: str, days_later: int) -> int | None:
    """In the workstation's time zone."""
    if not text:
        return None
    try:
        return int(datetime.combine(date.fromisoformat(text) + timedelta(days_later), time()).timestamp())
    except (ValueError, OverflowError, OSError):
        raise InputError(f"{text[:40]!r} is not a date like 2026-01-31") from None
