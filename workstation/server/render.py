"""Templates, and how they spell numbers and times. Every value is escaped; none is ever marked safe."""

import time
from datetime import date, datetime
from pathlib import Path
from typing import Any

import jinja2
from fastapi import Request
from fastapi.responses import HTMLResponse

from device.common.version import VERSION, is_newer

UNKNOWN = "–"


def number(value: float | None, decimals: int = 0, unit: str = "") -> str:
    if value is None or not abs(value) < 1e15:
        return UNKNOWN
    return f"{value:,.{decimals}f}".replace("-", "−") + (f"\u00a0{unit}" if unit else "")


def percent(share: float | None) -> str:
    return number(None if share is None else 100 * share, 1, "%")


def duration(seconds: float | None) -> str:
    if seconds is None or seconds < 99.5:
        return number(seconds, 0, "s")
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes}\u00a0min {rest:02d}\u00a0s"


def when(unix_s: float, form: str = "%d %b %Y, %H:%M") -> str:
    """In the workstation's time zone."""
    try:
        return datetime.fromtimestamp(unix_s).astimezone().strftime(form)
    except (ValueError, OverflowError, OSError):
        return UNKNOWN


def day(value: date | None) -> str:
    return f"{value.day}\u00a0{value:%b}\u00a0{value.year}" if value else UNKNOWN


def ago(unix_s: float) -> str:
    seconds = time.time() - unix_s
    for size, unit in ((86_400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{int(seconds // size)} {unit} ago"
    return "just now"


def days_old(day: date) -> int:
    return (date.today() - day).days


_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {one.__name__: one for one in (number, percent, duration, when, day, ago, days_old)}
_templates.tests["newer"] = is_newer
_templates.globals |= {"version": VERSION, "unknown": UNKNOWN, "now": time.time, "today": date.today}


def render(request: Request, template: str, /, *, status: int = 200, **values: Any) -> HTMLResponse:
    """`can("audiologist")` tells a template whether the user has at least that role."""
    user, role = getattr(request.state, "user", None), getattr(request.state, "role", None)
    form = getattr(request.state, "form", {})
    values |= {
        "user": user,
        "role": role,
        "path": request.url.path,
        "typed": form.get("note") or form.get("why"),
    }
    values["can"] = lambda needed: role is not None and role.covers(needed)
    return HTMLResponse(_templates.get_template(template).render(**values), status)
