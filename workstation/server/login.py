"""Signing in and out, and the guards that every page's router depends on."""

import logging
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Annotated
from urllib.parse import parse_qsl, urlencode

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from device.common.errors import StorageError
from wavefive_base.errors import InputError
from workstation.archive.access_log import Action, log_access
from workstation.archive.intake import Refused
from workstation.server.connections import vouch
from workstation.server.render import render
from workstation.server.site import TheSite, read_body
from workstation.server.users import Role, TooManyGuesses

log = logging.getLogger("wavefive")
router = APIRouter()

MAX_FORM_BYTES = 32_000
_LOGIN_FIELDS = ("username", "password", "next", "resume")


class NotSignedIn(InputError):
    """The request has no session."""


def signed_in(request: Request, site: TheSite) -> str:
    key = request.cookies.get(site.cookie, "")
    if (user := site.sessions.user(key)) is None:
        raise NotSignedIn
    vouch(request)
    request.state.user, request.state.role = user, site.sessions.role(key)
    return user


def require(request: Request, role: Role) -> None:
    """For a request that is signed in."""
    if not request.state.role.covers(role):
        note_access(request, "was refused", f"{request.method} {request.scope['route'].path}")
        raise HTTPException(403, f"This needs the role of {role}, and yours is {request.state.role}.")


def guarded_router(role: Role = Role.SCREENER) -> APIRouter:
    """Its routes answer only to a user with at least this role."""

    def guard(request: Request, _: User) -> None:
        require(request, role)

    return APIRouter(dependencies=[Depends(guard)])


def note_access(
    request: Request, action: Action, what: str, *, babies: Iterable[str] = (), recordings: Iterable[str] = ()
) -> None:
    """Enter it in the access log. With a full disk pages are still shown, but nothing is exported."""
    archive = request.app.state.site.archive
    try:
        log_access(archive, request.state.user, action, what, babies=babies, recordings=recordings)
    except StorageError as error:
        if action == "exported":
            raise
        log.error("access_not_logged cause=%r", str(error))


def check_origin(request: Request) -> None:
    """A form must be posted from one of our own pages. Browsers name the origin of every POST."""
    origin = request.headers.get("origin")
    if origin is not None and origin.partition("://")[2] != request.headers.get("host"):
        raise HTTPException(403, "This form was sent from another site.")


async def _form(request: Request) -> dict[str, str]:
    check_origin(request)
    body = await read_body(request, MAX_FORM_BYTES)
    request.state.form = dict(parse_qsl(body.decode(errors="replace")))
    return request.state.form


User = Annotated[str, Depends(signed_in)]
Form = Annotated[dict[str, str], Depends(_form)]


async def ask_to_sign_in(request: Request, _: Exception) -> Response:
    """A form that comes too late is held in the login page, and sent on once the user has signed in."""
    if request.method == "POST" and "urlencoded" in request.headers.get("content-type", ""):
        with suppress(HTTPException, Refused):
            if held := _held(await _form(request)):
                return render(request, "login.html", status=401, next=local_path(request.url.path), held=held)
    if request.method != "GET" or request.url.path.endswith((".png", ".csv")):
        message = (
            "Sign in first." if request.method == "GET" else "Nothing was saved. Sign in, and send it again."
        )
        return render(request, "login.html", status=401, next="/", message=message)
    wanted = request.url.path + (f"?{request.url.query}" if request.url.query else "")
    return RedirectResponse("/login" + ("" if wanted == "/" else f"?{urlencode({'next': wanted})}"), 303)


def _held(form: dict[str, str]) -> dict[str, str]:
    return {name: value for name, value in form.items() if name not in _LOGIN_FIELDS}


@router.get("/login")
def login_page(request: Request, next: str = "/") -> Response:
    return render(request, "login.html", next=local_path(next))


@router.post("/login")
def sign_in(request: Request, site: TheSite, form: Form) -> Response:
    address, target = request.client.host if request.client else "", local_path(form.get("next", "/"))
    name, held = form.get("username", ""), _held(form) if "resume" in form else {}
    try:
        key = site.sessions.sign_in(name, form.get("password", ""), address)
    except TooManyGuesses as brake:
        message = f"Too many wrong passwords. Try again in {math.ceil(brake.wait_s)} seconds."
        return render(request, "login.html", status=429, next=target, message=message, name=name, held=held)
    if key is None:
        log.warning("sign_in_refused from=%s", address)
        message = "The name or the password is wrong."
        return render(request, "login.html", status=401, next=target, message=message, name=name, held=held)
    request.state.user = site.sessions.user(key)
    log.info("signed_in user=%s from=%s", request.state.user, address)
    note_access(request, "signed in", f"from {address}")
    response = RedirectResponse(target, 307 if held else 303)  # 307 makes the browser post the form there
    response.set_cookie(site.cookie, key, httponly=True, samesite="lax", secure=request.url.scheme == "https")
    return response


@router.post("/logout", dependencies=[Depends(_form)])
def sign_out(request: Request, site: TheSite) -> Response:
    site.sessions.sign_out(request.cookies.get(site.cookie, ""))
    response = RedirectResponse("/login", 303)
    response.delete_cookie(site.cookie)
    return response


def local_path(target: str) -> str:
    """`target` if it can only lead to this site, or else the home page."""
    return target if re.fullmatch(r"/(?![/\\])[!-~]{0,2000}", target) else "/"
