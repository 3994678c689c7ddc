"""Signing in and out, and the guards that every page's router depends on."""

import logging
import math
import re
from typing import Annotated
from urllib.parse import parse_qsl, urlencode

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from wavefive_base.errors import InputError
from workstation.server.render import render
from workstation.server.site import TheSite, read_body
from workstation.server.users import TooManyGuesses

log = logging.getLogger("wavefive")
router = APIRouter()

MAX_FORM_BYTES = 32_000


class NotSignedIn(InputError):
    """The request has no session."""


def signed_in(request: Request, site: TheSite) -> str:
    user = site.sessions.user(request.cookies.get(site.cookie, ""))
    if user is None:
        raise NotSignedIn
    request.state.user = user
    return user


def guarded_router() -> APIRouter:
    return APIRouter(dependencies=[Depends(signed_in)])


async def _form(request: Request) -> dict[str, str]:
    """A form that was posted from one of our own pages. Browsers name the origin of every POST."""
    origin = request.headers.get("origin")
    if origin is not None and origin.partition("://")[2] != request.headers.get("host"):
        raise HTTPException(403, "This form was sent from another site.")
    body = await read_body(request, MAX_FORM_BYTES)
    return dict(parse_qsl(body.decode(errors="replace")))


User = Annotated[str, Depends(signed_in)]
Form = Annotated[dict[str, str], Depends(_form)]


def ask_to_sign_in(request: Request, _: Exception) -> Response:
    if request.method != "GET" or request.url.path.endswith((".png", ".csv")):
        return render(request, "login.html", status=401, next="/", message="Sign in first.")
    wanted = request.url.path + (f"?{request.url.query}" if request.url.query else "")
    return RedirectResponse("/login" + ("" if wanted == "/" else f"?{urlencode({'next': wanted})}"), 303)


@router.get("/login")
def login_page(request: Request, next: str = "/") -> Response:
    return render(request, "login.html", next=local_path(next))


@router.post("/login")
def sign_in(request: Request, site: TheSite, form: Form) -> Response:
    address, target = request.client.host if request.client else "", local_path(form.get("next", "/"))
    name = form.get("username", "")
    try:
        key = site.sessions.sign_in(name, form.get("password", ""), address)
    except TooManyGuesses as brake:
        message = f"Too many wrong passwords. Try again in {math.ceil(brake.wait_s)} seconds."
        return render(request, "login.html", status=429, next=target, message=message, name=name)
    if key is None:
        log.warning("sign_in_refused from=%s", address)
        message = "The name or the password is wrong."
        return render(request, "login.html", status=401, next=target, message=message, name=name)
    log.info("signed_in user=%s from=%s", site.sessions.user(key), address)
    response = RedirectResponse(target, 303)
    response.set_cookie(site.cookie, key, httponly=True, samesite="lax", secure=request.url.scheme == "https")
    return response


@router.post("/logout", dependencies=[Depends(_form)])
def sign_out(request: Request, site: TheSite) -> Response:
    site.sessions.sign_out(request.cookies.get(site.cookie, ""))
    response = RedirectResponse("/login", 303)
    response.delete_cookie(site.cookie)
    return response


def local_path(target: str) -> str:
    """`target` if it can only lead to this site, or else the work list."""
    return target if re.fullmatch(r"/(?![/\\])[!-~]{0,2000}", target) else "/"
