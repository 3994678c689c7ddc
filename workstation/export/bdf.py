"""BDF+, written a record at a time.

A measured rate needs a record duration that is no binary fraction. edfio then prints the records' start
times with rounding noise, and strict readers such as pyedflib refuse the file. Here they are exact decimals.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import repeat
from typing import BinaryIO, NamedTuple

import numpy as np

from wavefive_base.errors import InputError
from workstation.export.continuous import PADDING, ContinuousSignal
from workstation.readers.bad_spans import Annotation
from workstation.readers.continuous.source import SIMULATED

MAX_DIGITAL = 2**23 - 1
_MAX_PHYSICAL = 9_999_999
"""With its sign, this fills the header's eight characters."""
_RECORD_SAMPLES = np.arange(2000, 6001)
"""The format advises records of at most 61,440 bytes."""
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class Records(NamedTuple):
    samples: int
    duration_us: int

    @property
    def rate_hz(self) -> float:
        return self.samples / (self.duration_us / 1e6)


class Scale(NamedTuple):
    """±`digital` stands for ±`physical_uv`."""

    physical_uv: int
    digital: int


def plan_records(rate_hz: float) -> Records:
    """The header holds no rate, only a record's samples and duration: find the pair that comes closest."""
    exact_us = _RECORD_SAMPLES * 1e6 / rate_hz
    best = int(np.argmin(np.abs(np.round(exact_us) / exact_us - 1)))
    return Records(int(_RECORD_SAMPLES[best]), round(exact_us[best]))


def plan_scale(uv_per_count: float, peak_counts: int) -> Scale:
    """Ranges whose ratio is one ADC step, so that the file holds the ADC's own counts wherever they fit."""
    step_uv = abs(uv_per_count)
    least_uv = max(1, math.ceil(peak_counts * step_uv))
    most_uv = min(math.floor(MAX_DIGITAL * step_uv), _MAX_PHYSICAL)
    if least_uv > _MAX_PHYSICAL:
        raise InputError(f"its signal reaches {least_uv / 1e6:g} V, more than a BDF header can state in µV")
    if least_uv > most_uv:
        return Scale(least_uv, MAX_DIGITAL)
    exact = np.arange(max(least_uv, most_uv - 1000), most_uv + 1) / step_uv
    best = exact[np.argmin(np.abs(exact - np.round(exact)))]
    return Scale(round(best * step_uv), round(best))


def marks_of(signal: ContinuousSignal, records: Records) -> list[Annotation]:
    """Every annotation of the file, in order."""
    marks = [Annotation(0, 0, SIMULATED)] if signal.setup.simulated else []
    marks += signal.bad_spans
    marks += map(Annotation, signal.onsets.tolist(), repeat(0), signal.names())
    if padding := -signal.n_samples % records.samples:
        marks.append(Annotation(signal.n_samples, padding, PADDING))
    return sorted(marks, key=lambda mark: mark.sample)


def write_bdf(
    signal: ContinuousSignal, file: BinaryIO, *, recording_id: str | None, started: datetime | None
) -> list[str]:
    """Write every channel and every marker. Returns notes for the user."""
    records = plan_records(signal.rate_hz)
    scales = list(map(plan_scale, signal.uv_per_count, signal.peak_counts.tolist()))
    gains = np.array(signal.uv_per_count) * [scale.digital / scale.physical_uv for scale in scales]
    texts = _annotation_texts(signal, records)
    text_samples = math.ceil(max(map(len, texts)) / 3)

    file.write(_main_header(signal, records, recording_id, started))
    file.write(_signal_headers(signal.channels, scales, records.samples, text_samples))
    # A recording that is still being written may have grown since the signal was measured.
    for text, counts in zip(texts, signal.pieces(records.samples), strict=False):
        digital = np.round(counts * gains).clip(-MAX_DIGITAL, MAX_DIGITAL).T.astype("<i4", order="C")
        file.write(digital.view(np.uint8).reshape(-1, 4)[:, :3].tobytes())
        file.write(text.ljust(3 * text_samples, b"\0"))
    return [
        f"{name} exceeds 24 bits, so it is stored in steps of {1 / abs(gain):.3g} counts"
        for name, gain in zip(signal.channels, gains, strict=True)
        if abs(gain) < 0.99
    ]


def _seconds(microseconds: int) -> str:
    return f"{microseconds // 1_000_000}.{microseconds % 1_000_000:06d}"


def _annotation_texts(signal: ContinuousSignal, records: Records) -> list[bytes]:
    """Each record's start time, then the annotations that begin in it."""
    texts = defaultdict(list)
    for sample, length, text in marks_of(signal, records):
        duration = f"\x15{length / records.rate_hz:.7f}" if length else ""
        texts[sample // records.samples].append(f"+{sample / records.rate_hz:.7f}{duration}\x14{text}\x14\0")
    return [
        f"+{_seconds(i * records.duration_us)}\x14\x14\0{''.join(texts[i])}".encode()
        for i in range(math.ceil(signal.n_samples / records.samples))
    ]


def _fields(*fields: tuple[object, int]) -> bytes:
    return "".join(f"{value!s:{width}.{width}}" for value, width in fields).encode("ascii")


def _main_header(
    signal: ContinuousSignal, records: Records, recording_id: str | None, started: datetime | None
) -> bytes:
    if started is None or not 1985 <= started.year <= 2084:
        started, date = datetime(1985, 1, 1), "X"  # the format's way to say that the date is unknown
    else:
        date = f"{started.day:02d}-{_MONTHS[started.month - 1]}-{started.year}"
    return b"\xffBIOSEMI" + _fields(
        (f"{SIMULATED} X X {SIMULATED}" if signal.setup.simulated else "X X X X", 80),
        (f"Startdate {date} {recording_id or 'X'} X wavefive", 80),
        (f"{started:%d.%m.%y%H.%M.%S}", 16),
        (256 * (len(signal.channels) + 2), 8),
        ("BDF+C", 44),
        (math.ceil(signal.n_samples / records.samples), 8),
        (_seconds(records.duration_us), 8),
        (len(signal.channels) + 1, 4),
    )


def _signal_headers(channels: Sequence[str], scales: list[Scale], samples: int, text_samples: int) -> bytes:
    """The header lists each field for every signal in turn. The last signal holds the annotations."""
    physical, digital = zip(*scales, strict=True)
    blank = [""] * (len(channels) + 1)
    fields: list[tuple[Sequence[object], int]] = [
        ([*channels, "BDF Annotations"], 16),
        (blank, 80),  # transducer
        (["uV"] * len(channels) + [""], 8),
        ([-top for top in physical] + [-1], 8),
        ([*physical, 1], 8),
        ([-top for top in digital] + [-MAX_DIGITAL - 1], 8),
        ([*digital, MAX_DIGITAL], 8),
        (blank, 80),  # prefilter
        ([samples] * len(channels) + [text_samples], 8),
        (blank, 32),  # reserved
    ]
    return _fields(*((value, width) for values, width in fields for value in values))
