"""What every request handler needs, and the guarded reading of a request's body."""

import asyncio
import time
from collections import Counter
from typing import Annotated

from fastapi import Depends, Request
from starlette.requests import ClientDisconnect

from workstation.archive.boxes import Boxes
from workstation.archive.holdings import Holdings
from workstation.archive.index import Index
from workstation.archive.intake import Intake, Refused
from workstation.archive.layout import Archive
from workstation.programme.register import Register
from workstation.server.users import Sessions, Users

STORING_AT_ONCE = 8
SILENCE_S, WHOLE_BODY_S = 60, 900
GRACE_S, SLOWEST_BYTES_PER_S = 15, 500
"""After the first, a body must have kept up the second on average. A block may then take 15 minutes."""


class Site:
    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self.index = Index(archive)
        self.register = Register(archive, self.index)
        self.intake = Intake(archive, self.index)
        self.holdings = Holdings(archive, self.index)
        self.boxes = Boxes(archive)
        self.sessions = Sessions(Users(archive))
        self.cookie = f"wavefive-{archive.id}"  # cookies ignore ports, and a host may serve two archives
        self.storing = asyncio.Semaphore(STORING_AT_ONCE)  # a crowd of boxes must leave threads for pages
        self.uploading: Counter[str] = Counter()


async def _site(request: Request) -> Site:
    return request.app.state.site


TheSite = Annotated[Site, Depends(_site)]


async def read_body(request: Request, max_bytes: int) -> bytes:
    """Refuses as soon as the body is known to be too large, whatever length it declared."""
    too_large = Refused("too_large", f"larger than the limit of {max_bytes} bytes")
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise Refused("encoded", "a compressed body is not accepted")
    if int(request.headers.get("content-length", 0)) > max_bytes:
        raise too_large
    body, chunks = bytearray(), request.stream()
    began_mono_s = time.monotonic()
    try:
        async with asyncio.timeout(WHOLE_BODY_S):
            while True:
                due_mono_s = began_mono_s + GRACE_S + len(body) / SLOWEST_BYTES_PER_S
                async with asyncio.timeout(min(SILENCE_S, due_mono_s - time.monotonic())):
                    chunk = await anext(chunks, None)
                if chunk is None:
                    return bytes(body)
                body += chunk
                if len(body) > max_bytes:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        raise Refused("cut_short", "the body did not arrive in full") from None
