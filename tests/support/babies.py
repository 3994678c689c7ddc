"""Screenings as results alone, which is all that following a baby needs."""

import itertools
import time
from datetime import date, timedelta

from device.storage.clock import iso_utc
from workstation.archive.index import Index
from workstation.archive.summaries import store_summary

WARD, CLINIC = "0" * 11 + "1", "0" * 11 + "2"
_WORDS = {"P": ("PASS", "response found"), "R": ("REFER", "no response"), "I": ("INCOMPLETE", "too noisy")}
_SEQUENCE = itertools.count(1)


def days_ago(n):
    return date.today() - timedelta(n)


def log_line(sequence, subject, ears, unix_s, *, box=WARD, seconds=20.0, reason=None, **fields):
    """`ears` is a letter for the left ear and one for the right: P, R, I, or - for not screened."""
    said = {
        ear: {
            "outcome": _WORDS[letter][0],
            "reason": reason or _WORDS[letter][1],
            "sweeps": 900,
            "seconds": seconds,
        }
        for ear, letter in zip(("left", "right"), ears, strict=True)
        if letter != "-"
    }
    return {
        "format": 1,
        "id": f"{sequence:06d}-{box}",
        "box_id": box,
        "sequence": sequence,
        "started": iso_utc(unix_s),
        "date_trusted": True,
        "simulated": False,
        "subject": subject,
        "attempt": 1,
        "protocol": "newborn",
        "recovered": False,
        "ears": said,
        **fields,
    }


def screen(archive, subject, ears, *, ago=10.0, indexed=True, **fields):
    """Put a result in the archive, as of so many days ago. Returns its id. Many are best indexed together."""
    line = log_line(next(_SEQUENCE), subject, ears, time.time() - 86_400 * ago, **fields)
    store_summary(archive, line)
    if indexed:
        Index(archive).refresh([line["id"]])
    return line["id"]
