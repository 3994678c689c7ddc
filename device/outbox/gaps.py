"""Gaps in a box's sequence numbers: the results that an archive should have, and has not."""

from collections.abc import Iterable

from device.outbox.wire import LogOutline, Span

SPANS_NAMED = 8


def find_gaps(held: Iterable[int], log: LogOutline | None) -> list[Span]:
    """Without the box's word on its log, only the gaps between the numbers held can be seen."""
    spans = [(number, number) for number in held]
    if log:
        beyond = max([log.last_sequence, *(number for number, _ in spans)]) + 1  # a clone may be ahead
        spans += [(0, max(log.formerly.values(), default=0)), *log.unused, (beyond, beyond)]
    gaps: list[Span] = []
    covered = None
    for first, last in sorted(spans):
        if covered is not None and first > covered + 1:
            gaps.append((covered + 1, first - 1))
        covered = max(last, covered or 0)
    return gaps


def count(spans: list[Span]) -> int:
    return sum(last - first + 1 for first, last in spans)


def in_words(spans: list[Span]) -> str:
    """Such as "3 results (numbers 4, 7 to 8)"."""
    named = [str(first) if first == last else f"{first} to {last}" for first, last in spans[:SPANS_NAMED]]
    listed = ", ".join(named + ["..."] * (len(spans) > SPANS_NAMED))
    return (
        f"1 result (number {listed})" if count(spans) == 1 else f"{count(spans)} results (numbers {listed})"
    )
