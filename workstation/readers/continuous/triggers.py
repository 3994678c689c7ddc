"""Stimulus onsets from a trigger channel, be it digital codes or an analogue pulse."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from dsp.types import Floats, Ints
from wavefive_base.errors import InputError
from workstation.readers import limits

CODE_BITS = 0xFFFF
"""Higher bits of a status channel are the amplifier's own state."""
EPOCH_BIT = 1 << 16
"""BioSemi raises it where recording goes on after a pause."""
SETTLE_SAMPLES = 2
"""A code that lasts no longer than this, next to a longer one, is its bits changing at different moments."""
QUIET_MS = 1.0
"""A pulse that follows another within this time is its bounce or ringing."""
ANALOGUE = "pulse"

Pieces = Iterable[tuple[int, Floats]]


def find_onsets(
    read: Callable[[], Pieces], to_codes: Callable[[Floats], Floats], rate_hz: float
) -> dict[str, Ints]:
    """The onset samples of each code. `read` goes through the channel afresh on each call."""
    quiet = round(QUIET_MS * rate_hz / 1000)
    runs = _runs(read())
    if runs is not None:
        edges, values = runs
        distinct, which = np.unique(values, return_inverse=True)
        codes = to_codes(distinct)
        if np.abs(codes - np.round(codes)).max() < 1e-3:
            return _digital_onsets(edges, np.round(codes).astype(np.int64)[which] & CODE_BITS, quiet)
    onsets = _analogue_onsets(read, quiet)
    return {ANALOGUE: onsets} if len(onsets) else {}


def find_pauses(pieces: Pieces, to_codes: Callable[[Floats], Floats]) -> list[int]:
    """The first sample after each pause of a BioSemi status channel."""
    if (runs := _runs(pieces)) is None:
        return []
    distinct, which = np.unique(runs[1], return_inverse=True)
    raised = np.round(to_codes(distinct)).astype(np.int64)[which] & EPOCH_BIT
    return list(runs[0][1:-1][np.diff(raised) > 0].tolist())


def _runs(pieces: Pieces) -> tuple[Ints, Floats] | None:
    """Edges and values of the stretches of equal samples; None if the channel is too restless for codes."""
    starts, values, last, n_runs, end = [], [], np.nan, 0, 0
    for first, piece in pieces:
        piece = np.nan_to_num(piece)
        changes = np.flatnonzero(np.diff(piece, prepend=last) != 0)
        if len(changes) > max(len(piece) / 4, 16):
            return None
        starts.append(first + changes)
        values.append(piece[changes])
        last, n_runs, end = piece[-1], n_runs + len(changes), first + len(piece)
        _check_count(n_runs // 4)
    return np.concatenate([*starts, [end]]), np.concatenate(values)


def _digital_onsets(edges: Ints, codes: Ints, quiet: int) -> dict[str, Ints]:
    changed = np.diff(codes, prepend=-1) != 0
    edges, codes = edges[np.append(changed, True)], codes[changed]
    lengths = np.diff(edges)
    # Unconnected or inverted lines rest at 1: a code is then the bits that leave their rest.
    if codes.all() or lengths[codes == codes[0]].sum() > 0.9 * edges[-1]:
        codes = codes ^ codes[0]
    onsets: dict[int, list[int]] = defaultdict(list)
    for onset, code in _settled(edges, codes, lengths):
        if not onsets[code] or onset - onsets[code][-1] > quiet:
            onsets[code].append(onset)
    return {str(code): np.array(onsets[code]) for code in sorted(onsets)}


def _settled(edges: Ints, codes: Ints, lengths: Ints) -> Iterator[tuple[int, int]]:
    """Each event, timed by the first bit to change and named by the code that the lines settle on."""
    rising_since: int | None = None
    passing, held = 0, 0
    for start, code, length in zip(edges.tolist(), codes.tolist(), lengths.tolist(), strict=False):
        if code and length <= SETTLE_SAMPLES:
            rising_since, passing = start if rising_since is None else rising_since, passing | code
            continue
        if code and code != held:
            yield start if rising_since is None else rising_since, code
        elif rising_since is not None and passing & ~held:  # a pulse too brief to settle
            yield rising_since, passing
        rising_since, passing, held = None, 0, code
    if rising_since is not None and passing & ~held:
        yield rising_since, passing


def _analogue_onsets(read: Callable[[], Pieces], quiet: int) -> Ints:
    """Where the signal leaves its baseline, either way, by half the height of its pulses."""
    heights = [float(np.abs(piece - np.median(piece)).max()) for _, piece in read()]
    threshold = np.median([height for height in heights if height >= max(heights) / 8] or [np.inf]) / 2
    onsets, last_high = [np.empty(0, np.int64)], -quiet - 2
    for first, piece in read():
        high = first + np.flatnonzero(np.abs(piece - np.median(piece)) > threshold)
        onsets.append(high[np.diff(high, prepend=last_high) > quiet + 1])
        last_high = high[-1] if len(high) else last_high
        _check_count(sum(map(len, onsets)))
    return np.concatenate(onsets)


def _check_count(n_markers: int) -> None:
    if n_markers > limits.MAX_MARKERS:
        raise InputError(f"its trigger channel has more than {limits.MAX_MARKERS:,} markers, the limit")
