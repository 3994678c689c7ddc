"""Notice what was done to an archive behind its back: files copied in by hand, or a command killed."""

import logging
import os
import re
import sqlite3
import threading
import time
from contextlib import suppress

from msgspec.structs import replace

from device.common.errors import DamagedRecording, StorageError
from device.recording.reader import outline_header
from wavefive_base.errors import InputError, OperationError
from workstation.archive import corrections, summaries
from workstation.archive.erasures import Erasure, Erasures, erasure_key, holding_erasures, record_erasure
from workstation.archive.index import Index
from workstation.archive.layout import Archive
from workstation.custody.erase import finish_erasures
from workstation.export.ledger import open_ledgers
from workstation.hospital.state import ledger_path
from workstation.programme import records
from workstation.programme.register import Register

log = logging.getLogger("wavefive")

SHORTEST_REST_S, REST_PER_WORK = 5.0, 100
"""A round takes at most a hundredth of the time, however large the archive."""
_TYPED = re.compile(r'"(?:identifier|note|why)": "(.*)"')


def put_in_order(archive: Archive, since_unix_s: float = 0.0) -> None:
    """Bring the index up to date, and erase again whatever has come back since that moment."""
    try:
        if (erasures := Erasures(archive)).all:
            undone = _undone(archive, erasures, since_unix_s)
            with holding_erasures(archive):
                for erasure in undone:
                    record_erasure(archive, replace(erasure, done=False))
            finish_erasures(archive)
    finally:
        Register(archive).catch_up()


class Upkeep:
    """Puts the archive in order on entry, and again from time to time for as long as it is entered."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._since_unix_s = 0.0
        self._stopping = threading.Event()

    def __enter__(self) -> None:
        with suppress(StorageError):
            erasure_key(self._archive)  # so that it is in any copy made by hand
        self._thread = threading.Thread(
            target=self._keep_on, args=[self._round()], name="upkeep", daemon=True
        )
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join(10)

    def _keep_on(self, rest_s: float) -> None:
        while not self._stopping.wait(rest_s):
            rest_s = self._round()

    def _round(self) -> float:
        began_unix_s, began_s = time.time(), time.thread_time()
        try:
            put_in_order(self._archive, self._since_unix_s)
            self._since_unix_s = began_unix_s - 1
        except (OSError, OperationError, InputError, sqlite3.Error) as error:
            log.error("upkeep_failed cause=%r", str(error))  # a damaged index is rebuilt at its next use
        return min(600.0, max(SHORTEST_REST_S, REST_PER_WORK * (time.thread_time() - began_s)))


def _undone(archive: Archive, erasures: Erasures, since_unix_s: float) -> list[Erasure]:
    """Those of which a recording, a row of a database or a mention is there again."""
    with Index(archive).connection() as db:
        query = "SELECT 1 FROM recordings WHERE id = ?"
        listed = {name for name in erasures.boxes if db.execute(query, [name]).fetchone()}
        keys = [key for (key,) in db.execute("SELECT DISTINCT subject_key FROM recordings")]
    if ledger_path(archive).exists():
        with suppress(OperationError), open_ledgers(ledger_path(archive)) as db:
            reported = {name for (name,) in db.execute("SELECT recording FROM entries")}
            listed |= reported & erasures.boxes.keys()
    screened_since = {erasure.digest for erasure in filter(None, map(erasures.of, keys))}
    absent = Erasures(archive, [one for one in erasures.all if one.digest not in screened_since])
    mentions = [text for text in _typed_since(archive, since_unix_s) if absent.redact(text) != text]

    def is_undone(erasure: Erasure) -> bool:
        for name in erasure.recordings:
            paths = (archive.recording(name), archive.analysis(name), summaries.summary_path(archive, name))
            if name in listed or any(path.exists() for path in (*paths, archive.review(name))):
                return True
        for name in erasure.kept:
            with suppress(DamagedRecording):
                if erasure.is_of(outline_header(archive.recording(name)).get("subject", str, "")):
                    return True
        return any(Erasures(archive, [erasure]).redact(text) != text for text in mentions)

    return list(filter(is_undone, erasures.all))


def _typed_since(archive: Archive, unix_s: float) -> set[str]:
    """By the time of a file's last change of any kind, which no copying tool can set back."""
    texts: set[str] = set()
    for folder in (archive.reviews, archive.root / corrections.FOLDER, archive.root / records.FOLDER):
        for entry in os.scandir(folder) if folder.is_dir() else ():
            with suppress(OSError):
                if entry.stat().st_ctime >= unix_s:
                    with open(entry, encoding="utf-8", errors="replace") as file:
                        texts.update(_TYPED.findall(file.read()))
    return texts
