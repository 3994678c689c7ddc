"""Ways to look at what an amplifier delivered."""

import time

import numpy as np

from hal.interface import Gap, SampleBlock


def end_of(event):
    return event.first_sample + (event.n_lost if isinstance(event, Gap) else len(event.counts))


def read_until(amplifier, n_samples):
    events, deadline = [], time.monotonic() + 60
    while not events or end_of(events[-1]) < n_samples:
        assert time.monotonic() < deadline
        events += amplifier.read(0.25)
    return events


def read_to_the_end(amplifier, events):
    """For a stream that is expected to raise."""
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        events += amplifier.read(0.25)


def gaps(events):
    return [event for event in events if isinstance(event, Gap)]


def samples(events):
    """Sample numbers and counts of all blocks."""
    blocks = [event for event in events if isinstance(event, SampleBlock)]
    numbers = np.concatenate([block.first_sample + np.arange(len(block.counts)) for block in blocks])
    return numbers, np.concatenate([block.counts for block in blocks])


def joined(events):
    """Comparable with ==, with adjacent blocks of one lead-off state made one."""
    result = []
    for event in events:
        if isinstance(event, Gap):
            result.append(("gap", event.first_sample, event.n_lost))
        elif result and result[-1][0] == "block" and result[-1][2] == event.lead_off:
            result[-1][3].extend(event.counts.tobytes())
        else:
            result.append(("block", event.first_sample, event.lead_off, bytearray(event.counts.tobytes())))
    return result


def assert_accounted_for(events):
    next_sample = 0
    for event in events:
        assert event.first_sample == next_sample
        assert end_of(event) > next_sample
        next_sample = end_of(event)
        if isinstance(event, SampleBlock):
            assert event.counts.dtype == np.int32 and event.counts.shape[1] == 2
            assert event.counts.flags.c_contiguous


def pieces(data, cuts):
    edges = [0, *sorted(cut % (len(data) + 1) for cut in cuts), len(data)]
    return [data[edges[i] : edges[i + 1]] for i in range(len(edges) - 1)]
