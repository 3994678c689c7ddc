"""A self-test for converters that have no test signal of their own."""

import numpy as np
from numpy.typing import NDArray

from hal.interface import EEG, LOOPBACK, RIGHT_LOOPBACK, Amplifier, Check, SampleBlock

LISTEN_S = 0.5


def loopback_inputs(channels: NDArray[np.int32]) -> dict[str, NDArray[np.int32]]:
    """What each loop-back input of the converter read, by its name, from `SampleBlock.channels`."""
    if channels.shape[1] <= RIGHT_LOOPBACK:
        return {"loop-back": channels[:, LOOPBACK]}
    right = channels[:, RIGHT_LOOPBACK]
    return {"left loop-back": channels[:, LOOPBACK] - right, "right loop-back": right}


def check_inputs(amplifier: Amplifier) -> list[Check]:
    """Listen to the inputs as they are. Electrodes may be off, so saturation is reported and allowed."""
    info, blocks, n_seen = amplifier.info, [], 0
    amplifier.start()
    try:
        while n_seen < LISTEN_S * info.rate_hz:
            for event in amplifier.read(LISTEN_S):
                if isinstance(event, SampleBlock):
                    blocks.append(event.channels())
                    n_seen = event.first_sample + len(event.counts)
    finally:
        amplifier.stop()
    counts = np.concatenate(blocks)
    n_lost = n_seen - len(counts)
    checks = [Check("link", n_lost <= 0.01 * n_seen, f"{n_lost} of {n_seen} samples lost")]
    for signal, samples in {"EEG": counts[:, EEG], **loopback_inputs(counts)}.items():
        name = f"{signal} input"
        uv_per_count = info.eeg_uv_per_count if signal == "EEG" else info.loopback_uv_per_count
        if np.mean(np.abs(samples) >= info.clip_counts) > 0.5:
            checks.append(Check(name, signal == "EEG", "saturated"))
        elif noise_uv := float(samples.std()) * uv_per_count:
            checks.append(Check(name, True, f"{noise_uv:.2f} uV rms"))
        else:
            checks.append(Check(name, False, "constant, with no noise at all: is it muted?"))
    distinct = not np.array_equal(counts[:, EEG], counts[:, LOOPBACK])
    detail = "the inputs differ" if distinct else "both inputs read the same: is this a mono input?"
    return [*checks, Check("two channels", distinct, detail)]
