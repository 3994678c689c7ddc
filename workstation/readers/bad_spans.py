"""Where a box's recording lost samples, and where an electrode was off."""

from collections.abc import Iterable
from typing import NamedTuple

from hal.interface import SampleBlock

GAP, LEAD_OFF = "BAD_gap", "BAD_lead_off"


class Annotation(NamedTuple):
    sample: int
    length: int
    text: str


def bad_spans(blocks: Iterable[SampleBlock]) -> list[Annotation]:
    """In order. Spans of one kind that touch are joined."""
    spans: list[Annotation] = []

    def add(first: int, stop: int, text: str) -> None:
        if spans and spans[-1].text == text and spans[-1].sample + spans[-1].length == first:
            first = spans.pop().sample
        spans.append(Annotation(first, stop - first, text))

    expected = 0
    for block in blocks:
        if block.first_sample > expected:
            add(expected, block.first_sample, GAP)
        expected = block.first_sample + len(block.counts)
        if block.lead_off:
            add(block.first_sample, expected, LEAD_OFF)
    return spans
