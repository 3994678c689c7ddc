"""The CSV export of an intra-operative monitor: a row for each average of each channel and modality."""

import re

from workstation.readers.makers.records import records
from workstation.readers.options import EAR_SPELLINGS, ReadOptions, listing
from workstation.readers.table import Table
from workstation.readers.traces import Condition, TraceSet, rate_from_period, settle_unit


def read_theatre(content: str, options: ReadOptions) -> TraceSet:
    settle_unit("uV", options)
    found, others = TraceSet("theatre"), set()
    for record in records(Table(content, options.decimal), "Sampl Interval"):
        if not re.search(r"(?i)baer|abr|aep|bera", modality := record.text("Mod Name")):
            others.add(modality)
            continue
        with found.part(f"line {record.row.line}"):
            side, _, montage = record.text("Tr Name").rpartition(":")
            condition = Condition(
                ear=EAR_SPELLINGS.get((record.text("Output") or side).lower()),
                stimulus=record.text("Stim Mode").lower() or None,
                level_db=record.number("Set Intensity", 0) or None,  # 0 where it was not recorded
                channel=montage.strip() or None,
            )
            found.add(
                record.samples("Samples"),
                rate_from_period(1000 * record.number("Sampl Interval"), options),
                condition,
                count=record.number("Accepted", 0),
                start_ms=record.number("Sweep Delay", 0),
            )
    if others:
        (found.notes if found.traces else found.faults).append(f"not auditory: {listing(sorted(others))}")
    found.notes.append("the averages of one channel are pooled over the whole operation")
    return found
