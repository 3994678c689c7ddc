"""How long an ear still needs, and whether it can finish at all. No verdict depends on this."""

import math

import numpy as np

from device.exam.screening.rule import SHOWS_AT, EarStatistics, to_refer
from device.recording.protocol import Decision

_FIRST_S, _FIRST_ADVICE_S = 4.0, 8.0
"""Any sooner, too little is known of the noise."""
_RENEW_S = 0.5
_USUAL_S, _LATELY_S = 30.0, 4.0
_CHANGE = 3.0
"""The usual pace is kept within this factor of the latest, so that waking or settling shows in seconds."""
_REFER_AT = 1.3
"""Most deaf ears are referred with about this multiple of the least information."""

# The responses that an ear might have: none, or one of a log-normal range of sizes.
_SPREAD = np.linspace(-3, 3, 49)
_SIZES_UV = np.r_[0.0, 0.31 * np.exp(0.4 * _SPREAD)]
_LOG_SHARES = np.r_[-1.0, -0.5 * _SPREAD**2]


class Forecast:
    def __init__(self, decision: Decision) -> None:
        self._decision = decision
        self._seconds = self._information = 0.0
        self._log_evidence: float | None = None
        self._pace = self._latest_pace = 0.0
        """Information a second, where a REFER needs 1."""
        self.cannot_finish = False
        """At this pace time runs out before a REFER can be given, and no PASS is in sight."""

    def follow(self, seconds: float, statistics: EarStatistics) -> None:
        if (step_s := seconds - self._seconds) < _RENEW_S:
            return
        information = to_refer(self._decision, statistics)
        pace = (information - self._information) / step_s
        self._latest_pace += (pace - self._latest_pace) * min(1, step_s / min(seconds, _LATELY_S))
        self._pace += (pace - self._pace) * min(1, step_s / min(seconds, _USUAL_S))
        self._pace = max(min(self._pace, self._latest_pace * _CHANGE), self._latest_pace / _CHANGE, 1e-9)
        self._seconds, self._information, self._log_evidence = seconds, information, statistics.log_evidence
        if seconds < _FIRST_ADVICE_S:
            return
        # Both tests have two thresholds, so that the advice does not flicker. The first is wider while the
        # pace rests on a few seconds of a noise that wanders.
        at_limit = information + self._pace * (self._decision.max_seconds - seconds)
        needed = 1.0 if self.cannot_finish else 1 - 1.0 / math.sqrt(seconds)
        if at_limit >= needed:
            self.cannot_finish = False
            return
        growth = at_limit / max(information, 1e-9)
        evidence, limit = statistics.log_evidence or 0.0, -math.log(self._decision.alpha)
        in_sight = evidence > (4 if self.cannot_finish else 1) and (
            evidence + _cost(limit)
        ) * growth > limit + _cost(limit) + (2 if self.cannot_finish else -2)
        self.cannot_finish = not in_sight

    def seconds_left(self) -> float | None:
        """The median, over the responses that the ear might have, of the time to its end."""
        if self._seconds < _FIRST_S:
            return None
        longest_s = max(0.0, self._decision.max_seconds - self._seconds)
        if self._log_evidence is None:
            return min(max(0.0, 1 - self._information) / self._pace, longest_s)
        # A response d standard deviations out of the noise has earned d²/2 ± d of log evidence, less what
        # it has cost to learn its shape.
        half_squares = 0.5 * (SHOWS_AT * _SIZES_UV / self._decision.refer_response_uv) ** 2
        earned, limit = half_squares * self._information, -math.log(self._decision.alpha)
        cost = _cost(half_squares[len(half_squares) // 2] * self._information)
        variance = 2 * earned + 0.3 * cost
        log_shares = _LOG_SHARES - 0.5 * (
            (self._log_evidence + cost - earned) ** 2 / (variance + 1e-9) + np.log(variance + 1e-9)
        )
        missing = max(0.0, limit - self._log_evidence + max(0.0, _cost(2 * limit) - cost))
        to_pass_s = missing / np.maximum(half_squares * self._pace, 1e-12)
        to_pass_s[0] = max(_REFER_AT - self._information, 0.1) / self._pace
        order = np.argsort(to_pass_s)
        shares = np.exp(log_shares - log_shares.max())[order].cumsum()
        return min(float(to_pass_s[order[np.searchsorted(shares, shares[-1] / 2)]]), longest_s)


def _cost(earned: float) -> float:
    """The log evidence spent on learning a shape, by the time a known one would have earned this much."""
    return 2.2 * math.log1p(earned / 2)
