"""The HackEEG's sample frames, as its firmware lays them out. It shares nothing with the decoder."""

import base64
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Payloads = NDArray[np.uint8]
"""One frame's payload a row: time, number, status word, channels."""
Encoding = Literal["messagepack", "jsonlines", "base64", "hex"]
STATUS_MARK = 0xC00000


def payloads(
    time_us: ArrayLike, number: ArrayLike, status: ArrayLike, channels: NDArray[np.int32], n_channels: int = 8
) -> Payloads:
    """`channels` has one column for each of the first few channels; the others read zero."""
    n = len(channels)
    counters = np.empty((n, 2), "<u4")
    counters[:, 0], counters[:, 1] = np.asarray(time_us), np.asarray(number)
    words = np.empty((n, 1 + channels.shape[1]), ">i4")
    words[:, 0], words[:, 1:] = np.asarray(status), channels
    result = np.zeros((n, 11 + 3 * n_channels), np.uint8)
    result[:, :8] = counters.view(np.uint8)
    word_bytes = words.view(np.uint8)
    for i in range(words.shape[1]):
        for byte in range(3):
            result[:, 8 + 3 * i + byte] = word_bytes[:, 4 * i + 1 + byte]
    return result


def encode(rows: Payloads, encoding: Encoding = "messagepack") -> bytes:
    if encoding == "messagepack":
        framed = np.empty((len(rows), 9 + rows.shape[1]), np.uint8)
        framed[:, :9] = [0x82, 0xA1, ord("C"), 0xCC, 200, 0xA1, ord("D"), 0xC4, rows.shape[1]]
        framed[:, 9:] = rows
        return framed.tobytes()
    if encoding == "hex":
        return b"".join(base64.b16encode(row.tobytes()) + b"\r\n" for row in rows)
    template = b'{"C":200,"D":"%s"}\n' if encoding == "jsonlines" else b"%s\r\n"
    return b"".join(template % base64.b64encode(row.tobytes()) for row in rows)


class DueClock:
    """When the firmware stamps each conversion: on a clock of its own, a little late, and wrapping soon."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.now_us = 2.0**32 - rng.uniform(2e6, 6e6)
        self._speed = 1 + rng.uniform(-1e-4, 1e-4)
        # Mostly a few microseconds, and now and then a USB interrupt on top.
        self._latency_us = rng.uniform(2, 7, 10_007) + rng.uniform(0, 12, 10_007) * (
            rng.random(10_007) < 0.05
        )

    def stamps_us(
        self, conversions: NDArray[np.int64], rate_hz: float, late: ArrayLike = 0.0
    ) -> NDArray[np.int64]:
        """`conversions` count from `now_us`. `late` is a further delay, in periods."""
        period_us = 1e6 / rate_hz * self._speed
        latency_us = np.maximum(self._latency_us[conversions % 10_007], np.asarray(late) * period_us)
        return (self.now_us + conversions * period_us + latency_us).astype(np.int64)
