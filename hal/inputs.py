"""A self-test for converters that have no test signal of their own."""

import numpy as np

from hal.interface import EEG, LOOPBACK, Amplifier, Check, SampleBlock

LISTEN_S = 0.5


def check_inputs(amplifier: Amplifier) -> list[Check]:
    """Listen to both inputs as they are. Electrodes may be off, so saturation is reported and allowed."""
    info, blocks, n_seen = amplifier.info, [], 0
    amplifier.start()
    try:
        while n_seen < LISTEN_S * info.rate_hz:
            for event in amplifier.read(LISTEN_S):
                if isinstance(event, SampleBlock):
                    blocks.append(event.counts)
                    n_seen = event.first_sample + len(event.counts)
    finally:
        amplifier.stop()
    counts = np.concatenate(blocks)
    n_lost = n_seen - len(counts)
    checks = [Check("link", n_lost <= 0.01 * n_seen, f"{n_lost} of {n_seen} samples lost")]
    railed = (np.abs(counts) >= info.clip_counts).mean(axis=0) > 0.5
    for name, column, uv_per_count in (
        ("EEG input", EEG, info.eeg_uv_per_count),
        ("loop-back input", LOOPBACK, info.loopback_uv_per_count),
    ):
        if railed[column]:
            checks.append(Check(name, column == EEG, "saturated"))
        elif noise_uv := float(counts[:, column].std()) * uv_per_count:
            checks.append(Check(name, True, f"{noise_uv:.2f} uV rms"))
        else:
            checks.append(Check(name, False, "constant, with no noise at all: is it muted?"))
    distinct = not np.array_equal(counts[:, EEG], counts[:, LOOPBACK])
    detail = "the inputs differ" if distinct else "both inputs read the same: is this a mono input?"
    return [*checks, Check("two channels", distinct, detail)]
