"""Look at a level series from another system. Nothing that is dropped here enters the archive."""

import threading

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse

from dsp.peaks.norms import PROFILES
from wavefive_base.errors import InputError
from workstation.archive.intake import Refused
from workstation.option_names import flag
from workstation.server.login import check_origin, guarded_router, note_access
from workstation.server.render import render
from workstation.server.series_job import judge_upload
from workstation.server.site import read_body
from workstation.server.users import Role

router = guarded_router(Role.AUDIOLOGIST)

MAX_UPLOAD_BYTES = 64_000_000
AT_ONCE = 2
SETTINGS = {
    "rate_hz": "Sample rate, Hz",
    "unit": "Unit",
    "start_ms": "First sample, ms",
    "delay_ms": "Earphone delay, ms",
    "sweeps_per_row": "Sweeps in a trace",
    "ear": "Ear",
    "level_db": "Level, dB",
    "frequency_hz": "Frequency, Hz",
    "subject": "Subject",
    "channel": "Channel",
    "reference": "Reference",
    "trigger": "Trigger",
    "event": "Markers",
    "layout": "Rows or columns",
    "variable": "Array",
    "encoding": "Encoding",
    "decimal": "Point or comma",
}
_free = threading.Semaphore(AT_ONCE)


@router.get("/series")
def series_page(request: Request) -> Response:
    settings = [(name, label, flag(name)) for name, label in SETTINGS.items()]
    return render(request, "series.html", profiles=PROFILES, settings=settings, max_bytes=MAX_UPLOAD_BYTES)


@router.post("/series")
async def judge_series(request: Request) -> Response:
    check_origin(request)
    if not _free.acquire(blocking=False):
        return JSONResponse({"error": "other files are being analysed: try again in a minute"}, 429)
    try:
        body = await read_body(request, MAX_UPLOAD_BYTES)
        said = await run_in_threadpool(judge_upload, body)
        await run_in_threadpool(note_access, request, "saw", "a level series from their own files")
        return Response(said, media_type="application/json")
    except Refused as refusal:
        return JSONResponse({"error": refusal.message}, 413 if refusal.code == "too_large" else 400)
    except InputError as error:
        return JSONResponse({"error": str(error)}, 400)
    finally:
        _free.release()
