"""The list of babies, as a page and as a spreadsheet, and the import of a list of births."""

from collections.abc import Iterator
from datetime import date
from typing import Annotated, Any, Literal

from fastapi import Depends, Query, Request, Response
from fastapi.responses import StreamingResponse

from device.common.cells import BYTE_ORDER_MARK, encode_rows, name_cell
from wavefive_base.errors import InputError
from workstation.programme import lists
from workstation.programme.births.dates import as_order
from workstation.programme.births.entering import enter_births
from workstation.programme.births.reading import read_births
from workstation.programme.status import Status
from workstation.programme.tables import STATUSES
from workstation.server.login import User, guarded_router, note_access, require
from workstation.server.pages.forms import file_form
from workstation.server.pages.scope import Shown, choose_scope
from workstation.server.render import render
from workstation.server.site import TheSite
from workstation.server.users import Role

router = guarded_router()

COLUMNS = ("identifier", "name", "born", "status", "open", "due", "appointment", "why", "simulated")

Need = Literal["", "today", "open"]
Text = Annotated[str, Query(max_length=200)]


@router.get("/babies")
def babies_page(
    request: Request,
    site: TheSite,
    q: Text = "",
    status: Status | Literal[""] = "",
    need: Need = "",
    after: Text = "",
    shown: Shown = "",
) -> Response:
    statuses, today = [status] if status else STATUSES, date.today()
    with site.register.connection() as db:
        scope = choose_scope(db, shown)
        counts = lists.count_babies(db, scope.simulated, today)
        if q.strip():
            babies = lists.search_babies(db, scope.simulated, q, lists.PAGE_ROWS + 1)
        else:
            babies = lists.read_babies(
                db,
                scope.simulated,
                statuses,
                only_open=bool(need),
                ready_by=today if need == "today" else date.max,
                after=lists.find_listed(db, after),
                n=lists.PAGE_ROWS + 1,
            )
    babies, has_more = babies[: lists.PAGE_ROWS], len(babies) > lists.PAGE_ROWS
    note_access(request, "saw", "list of babies", babies=[baby.id for baby in babies])
    total = sum(getattr(counts[one], need or "babies") for one in statuses)
    asked: dict[str, Any] = {"q": q.strip(), "chosen": status, "need": need, "after": after}
    return render(
        request,
        "babies.html",
        scope=scope,
        counts=counts,
        babies=babies,
        has_more=has_more,
        total=total,
        **asked,
    )


@router.get("/babies.csv")
def spreadsheet(
    request: Request, site: TheSite, status: Status | Literal[""] = "", need: Need = "", shown: Shown = ""
) -> Response:
    require(request, Role.AUDIOLOGIST)
    ready_by = date.today() if need == "today" else date.max

    def chunks() -> Iterator[bytes]:
        yield BYTE_ORDER_MARK + encode_rows([COLUMNS])
        after = None
        while True:
            with site.register.connection() as db:
                simulated = choose_scope(db, shown).simulated
                babies = lists.read_babies(
                    db,
                    simulated,
                    [status] if status else STATUSES,
                    only_open=bool(need),
                    ready_by=ready_by,
                    after=after,
                    n=500,
                )
            if not babies:
                return
            note_access(request, "exported", "babies as CSV", babies=[baby.id for baby in babies])
            yield encode_rows(
                [
                    name_cell(one.identifier),
                    name_cell(one.name),
                    one.born,
                    one.status,
                    bool(one.open),
                    one.due,
                    one.appointment,
                    one.why,
                    simulated,
                ]
                for one in babies
            )
            after = babies[-1]

    headers = {"Content-Disposition": 'attachment; filename="babies.csv"'}
    return StreamingResponse(chunks(), media_type="text/csv", headers=headers)


@router.get("/births")
def births_page(request: Request, site: TheSite, shown: Shown = "") -> Response:
    require(request, Role.AUDIOLOGIST)
    with site.register.connection() as db:
        return render(request, "births.html", scope=choose_scope(db, shown), asked={})


@router.post("/births")
def import_births(
    request: Request, site: TheSite, user: User, parts: Annotated[dict[str, bytes], Depends(file_form)]
) -> Response:
    require(request, Role.AUDIOLOGIST)
    asked = {name: value.decode(errors="replace").strip() for name, value in parts.items() if name != "file"}
    columns = {field: asked[field] for field in ("identifier", "born") if asked.get(field)}
    with site.register.connection() as db:
        scope = choose_scope(db, "simulated" if asked.get("simulated") else "real")
    try:
        if not parts.get("file"):
            raise InputError("no file was chosen, or it is empty")
        listed = read_births(
            parts["file"], dates=as_order(asked.get("dates")), encoding=asked.get("encoding"), columns=columns
        )
        entered = enter_births(site.register, listed, user, simulated=scope.simulated)
    except InputError as error:
        problem = str(error).partition(" (--")[0]  # the form has a field for each of the command's options
        return render(request, "births.html", status=400, scope=scope, asked=asked, problem=problem)
    note_access(request, "saw", "list of births", babies=[baby.id for baby in entered.never_screened])
    return render(request, "births.html", scope=scope, asked=asked, entered=entered, headings=listed.headings)
