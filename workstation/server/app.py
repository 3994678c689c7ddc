"""The web application: its routes, the headers on every answer, and what becomes of errors."""

import logging
import sqlite3
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from device.common.errors import DamagedRecording
from wavefive_base.errors import InputError, OperationError
from workstation.archive.intake import Refused
from workstation.archive.layout import Archive
from workstation.server import login, receiver
from workstation.server.pages import (
    administration,
    babies,
    baby,
    boxes,
    corrections,
    figures,
    protocol,
    recording,
    series,
    today,
    worklist,
)
from workstation.server.render import render
from workstation.server.site import Site

log = logging.getLogger("wavefive")

PAGES = (
    today,
    babies,
    baby,
    worklist,
    recording,
    corrections,
    figures,
    series,
    boxes,
    protocol,
    administration,
)
HEADERS = {
    "content-security-policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
    ),
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}
_WORDS = {404: "There is no such page.", 405: "This page cannot be used that way."}


def create_app(archive: Archive) -> FastAPI:
    app = FastAPI(openapi_url=None, docs_url=None, redoc_url=None, redirect_slashes=False)
    app.state.site = Site(archive)
    for module in (receiver, login, *PAGES):
        app.include_router(module.router)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"))
    app.add_middleware(_WithHeaders)
    app.add_exception_handler(login.NotSignedIn, login.ask_to_sign_in)
    trouble = (InputError, OperationError, OSError, sqlite3.Error)
    for kind in (HTTPException, RequestValidationError, *trouble):
        app.add_exception_handler(kind, _explain)
    return app


def _explain(request: Request, error: Exception) -> Response:
    is_api = request.url.path.startswith("/api/")
    if isinstance(error, Refused):
        if is_api:
            return receiver.refusal(request, error)
        status, message = receiver.STATUS[error.code], f"The request was refused: {error.message}."
    elif isinstance(error, HTTPException):
        status, message = error.status_code, _WORDS.get(error.status_code, error.detail)
    elif isinstance(error, RequestValidationError):
        first = error.errors()[0]
        status, message = 400, f"{first['loc'][-1]}: {first['msg']}."
    elif isinstance(error, DamagedRecording) and not is_api:
        status, message = 503, f"The archive's file {error.path.parent.name}/{error.file}: {error.problem}."
    elif isinstance(error, InputError) and not is_api:
        status, message = 400, f"{str(error)[:1].upper()}{str(error)[1:]}."
    else:
        log.error("request_failed cause=%r", str(error))
        status, message = 503, "The archive could not be read or written. The server's log has the cause."
        if is_api:
            return receiver.refusal(request, Refused("failed", message))
    return render(request, "error.html", status=status, message=message)


class _WithHeaders:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._headers = [(name.encode(), value.encode()) for name, value in HEADERS.items()]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *self._headers]
            await send(message)

        await self._app(scope, receive, send_with_headers)
