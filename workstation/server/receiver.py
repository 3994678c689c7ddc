"""The routes for boxes. A box can add to its own recordings, and no route gives it any back."""

import hashlib
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

import msgspec
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from starlette.convertors import PathConvertor, register_url_convertor

from device.common.errors import StorageError
from device.outbox import wire
from device.recording import format as fmt
from workstation.archive.approvals import Approvals
from workstation.archive.boxes import Box
from workstation.archive.holdings import count_erased, digest_pages
from workstation.archive.intake import Owner, Refused, check_names
from workstation.archive.standing import is_cloned, note_contact
from workstation.custody.erase import finish_erasures
from workstation.server.connections import vouch
from workstation.server.site import Site, TheSite, read_body

T = TypeVar("T")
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


class _AnyText(PathConvertor):
    """Starlette's own pattern stops at a line feed, so such a name would never reach `check_names`."""

    regex = r"[\s\S]*"


register_url_convertor("any_text", _AnyText())


@router.post(wire.HELLO_ROUTE)
async def hello(request: Request, site: TheSite) -> Response:
    box, box_id = await _authenticate(request, site)
    with _counted(site, box_id):
        said = _decode(await read_body(request, wire.MAX_HELLO_BYTES), wire.Hello)
        async with site.storing:
            return _json(await run_in_threadpool(_welcome, site, box, box_id, said), 200)


@router.post(wire.COMPARE_ROUTE)
async def compare(request: Request, site: TheSite) -> Response:
    box, box_id = await _authenticate(request, site)

    def answer(comparison: wire.Comparison) -> wire.Differences:
        differences = site.holdings.compare(_owner(box, box_id), comparison.entries)
        if any(entry.warrant for entry in comparison.entries):
            finish_erasures(site.archive)
        return differences

    with _counted(site, box_id):
        comparison = _decode(await read_body(request, wire.MAX_COMPARISON_BYTES), wire.Comparison)
        async with site.storing:
            return _json(await run_in_threadpool(answer, comparison), 200)


@router.get(wire.PROTOCOLS_ROUTE + "{digest}")
async def get_protocol(request: Request, site: TheSite, digest: str) -> Response:
    await _authenticate(request, site)
    approvals = Approvals(site.archive)
    if digest not in (await run_in_threadpool(approvals.for_boxes) or ()):
        raise Refused("bad_name", "no such protocol is approved")
    return _json(wire.ProtocolFile(await run_in_threadpool(approvals.content, digest)), 200)


@router.put(wire.FILES_ROUTE + "{path:any_text}")
async def put_file(request: Request, site: TheSite, path: str) -> Response:
    box, box_id = await _authenticate(request, site)
    recording_id, _, name = path.partition("/")
    check_names(recording_id, name)
    with _counted(site, box_id):
        content = await read_body(request, fmt.size_limit(name))

        def take() -> wire.Receipt:
            if hashlib.sha256(content).hexdigest() != request.headers.get(wire.SHA256_HEADER, "").lower():
                raise Refused("checksum", f"the body does not match {wire.SHA256_HEADER}")
            return site.intake.take(_owner(box, box_id), recording_id, name, content)

        async with site.storing:
            receipt = await run_in_threadpool(take)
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
    box = await run_in_threadpool(site.boxes.authenticate, token, box_id)
    vouch(request)
    return box, box_id


def _welcome(site: Site, box: Box, box_id: str, said: wire.Hello) -> wire.Welcome:
    if said.log:
        box = site.boxes.note_former_ids(box, said.log)
    held, cloned = site.holdings.checked(_owner(box, box_id)), False
    with suppress(StorageError):
        contact = note_contact(site.archive, box_id, held, hello=said, log=said.log, erased=said.erased)
        cloned = is_cloned(site.archive, box_id, contact)
    if said.log is None:
        return wire.Welcome(box_id, box.name)
    pages = digest_pages(held)
    holdings = wire.digest_of_pages(pages)
    news = {} if holdings == said.holdings else pages
    protocols = Approvals(site.archive).for_boxes()
    return wire.Welcome(box_id, box.name, time.time(), holdings, news, cloned, count_erased(held), protocols)


def _owner(box: Box, box_id: str) -> Owner:
    return Owner(box_id, box.cloned_from or {})


@contextmanager
def _counted(site: Site, box_id: str) -> Iterator[None]:
    if site.uploading[box_id] >= MAX_AT_ONCE:
        raise Refused("busy", f"this box has {MAX_AT_ONCE} uploads open already")
    site.uploading[box_id] += 1
    try:
        yield
    finally:
        site.uploading[box_id] -= 1


def _decode(body: bytes, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise Refused("malformed", str(error)[:200]) from None


def _json(value: msgspec.Struct, status: int) -> Response:
    return Response(msgspec.json.encode(value), status, media_type="application/json")
