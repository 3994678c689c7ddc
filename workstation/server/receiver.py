"""The routes for boxes. A box can add to its own recordings, and no route gives it any back."""

import hashlib
import logging
from contextlib import suppress

import msgspec
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool

from device.common.errors import StorageError
from device.outbox import wire
from device.recording import format as fmt
from workstation.archive.boxes import Box
from workstation.archive.intake import Refused, check_names
from workstation.server.site import Site, TheSite, read_body

log = logging.getLogger("wavefive")
router = APIRouter()

MAX_AT_ONCE = 8
"""Bodies that one box may have in memory. A box sends one; the others are cut links not yet timed out."""
STATUS = {
    "bad_name": 400,
    "unauthorised": 401,
    "wrong_box": 403,
    "not_yours": 403,
    "cut_short": 408,
    "conflict": 409,
    "no_header": 409,
    "too_large": 413,
    "encoded": 415,
    "checksum": 422,
    "malformed": 422,
    "too_new": 422,
    "busy": 429,
    "failed": 500,
    "disk_full": 507,
}


@router.post(wire.HELLO_ROUTE)
async def hello(request: Request, site: TheSite) -> Response:
    box, box_id = await _authenticate(request, site)
    try:
        said = msgspec.json.decode(await read_body(request, wire.MAX_HELLO_BYTES), type=wire.Hello)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise Refused("malformed", str(error)[:200]) from None
    with suppress(StorageError):
        await run_in_threadpool(site.boxes.note_contact, box_id, said)
    return _json(wire.Welcome(box_id, box.name), 200)


@router.put(wire.FILES_ROUTE + "{anything:path}")
async def put_file(request: Request, site: TheSite) -> Response:
    _, box_id = await _authenticate(request, site)
    # From the path itself: the router's pattern would overlook a line feed at its end.
    recording_id, _, name = request.scope["path"].removeprefix(wire.FILES_ROUTE).partition("/")
    check_names(recording_id, name)
    if site.uploading[box_id] >= MAX_AT_ONCE:
        raise Refused("busy", f"this box has {MAX_AT_ONCE} uploads open already")
    site.uploading[box_id] += 1
    try:
        content = await read_body(request, fmt.size_limit(name))

        def take() -> wire.Receipt:
            if hashlib.sha256(content).hexdigest() != request.headers.get(wire.SHA256_HEADER, "").lower():
                raise Refused("checksum", f"the body does not match {wire.SHA256_HEADER}")
            return site.intake.take(box_id, recording_id, name, content)

        async with site.storing:
            receipt = await run_in_threadpool(take)
    finally:
        site.uploading[box_id] -= 1
    if receipt.new and name == fmt.RESULT:
        log.info("result_received box=%s id=%s", box_id, recording_id)
    return _json(receipt, 201 if receipt.new else 200)


def refusal(request: Request, refused: Refused) -> Response:
    log.warning("upload_refused error=%s from=%s", refused.code, request.client and request.client.host)
    response = _json(wire.Refusal(refused.code, refused.message), STATUS[refused.code])
    response.headers["Connection"] = "close"  # rather than read the rest of a body that nobody wants
    if refused.code == "unauthorised":
        response.headers["WWW-Authenticate"] = "Bearer"
    return response


async def _authenticate(request: Request, site: Site) -> tuple[Box, str]:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    box_id = request.headers.get(wire.BOX_HEADER, "")
    token = token if scheme.lower() == "bearer" else ""
    return await run_in_threadpool(site.boxes.authenticate, token, box_id), box_id


def _json(value: msgspec.Struct, status: int) -> Response:
    return Response(msgspec.json.encode(value), status, media_type="application/json")
