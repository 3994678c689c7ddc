"""Scale the scores up when time is running out.

Scoring with the likeliest template makes the evidence grow fastest, but evidence that is just short of
1/α at the deadline is worth nothing. The most powerful test of the remaining sweeps scales the scores by
φ(z) / Φ(z) / d, where Φ(z) is α times the evidence and d is the response's detectability in those sweeps.
The scale is known before the draw, so the false-pass bound is untouched.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

_NORMAL = NormalDist()
_FROM_SHARE = 0.6
"""Any earlier, the template is too vague to say what the remaining sweeps will bring."""
_LARGEST_SCALE = 3.0
_LARGEST_ALPHA = 1e-4
"""A laxer α aims at this one all the same, so that one screening shows what every laxer α would have said."""


class Deadline(NamedTuple):
    alpha: float
    share_spent: float
    """Of the ear's time."""

    @property
    def near(self) -> bool:
        return _FROM_SHARE < self.share_spent < 1

    def score_scale(self, log_evidence: float, information: float) -> float:
        """What to scale the template by, given its squared detectability in the sweeps so far."""
        log_share = log_evidence + math.log(min(self.alpha, _LARGEST_ALPHA))
        if not -40 < log_share < 0:
            return 1.0
        share = math.exp(log_share)
        still_to_come = math.sqrt(information * (1 - self.share_spent) / self.share_spent)
        return min(
            max(_NORMAL.pdf(_NORMAL.inv_cdf(share)) / share / (still_to_come + 1e-9), 1.0), _LARGEST_SCALE
        )
