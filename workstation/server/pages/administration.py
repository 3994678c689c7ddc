"""For administrators: the programme's rules, the users' roles, and the access log."""

from itertools import islice
from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.responses import RedirectResponse
from msgspec.structs import asdict

from workstation.archive.access_log import read_access_log
from workstation.archive.identity import BABY_PATTERN
from workstation.programme.lists import find_listed
from workstation.programme.rules import Rules, read_rules, write_rules
from workstation.server.login import Form, guarded_router, note_access
from workstation.server.pages.forms import from_form
from workstation.server.render import render
from workstation.server.site import TheSite
from workstation.server.users import Role, Users

router = guarded_router(Role.ADMINISTRATOR)

LOG_ROWS = 100


@router.get("/settings")
def settings_page(request: Request, site: TheSite) -> Response:
    roles = {name: secret.role for name, secret in sorted(Users(site.archive).all().items())}
    return render(request, "settings.html", rules=read_rules(site.archive), roles=roles)


@router.post("/settings")
def set_rules(request: Request, site: TheSite, form: Form) -> Response:
    """Every baby is worked out again by the next page that is asked for."""
    old = asdict(read_rules(site.archive))
    rules = from_form(Rules, old | form | {"format": 1})
    if changes := [
        f"{name} {old[name]} to {value}" for name, value in asdict(rules).items() if value != old[name]
    ]:
        write_rules(site.archive, rules)
        note_access(request, "changed", f"rules: {', '.join(changes)}")
    return RedirectResponse("/", 303)


@router.get("/access-log")
def access_log_page(
    request: Request,
    site: TheSite,
    baby: Annotated[str, Query(pattern=f"^({BABY_PATTERN.pattern})?$")] = "",
    who: Annotated[str, Query(max_length=100)] = "",
    skip: Annotated[int, Query(ge=0, le=10**7)] = 0,
) -> Response:
    matching = (one for one in read_access_log(site.archive, baby or who) if who in ("", one.user))
    entries = list(islice(matching, skip, skip + LOG_ROWS + 1))
    with site.register.connection() as db:
        named = {one.babies[0] for one in entries if len(one.babies) == 1} | {baby}
        babies = {name: listed for name in named if (listed := find_listed(db, name))}
    note_access(request, "saw", "access log")
    older = skip + LOG_ROWS if len(entries) > LOG_ROWS else None
    return render(
        request, "access_log.html", entries=entries[:LOG_ROWS], babies=babies, baby=baby, who=who, older=older
    )
