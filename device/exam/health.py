"""Tell a passing glitch from equipment trouble."""

from device.recording.results import Reason
from dsp.stream.conditioning import SpoiltShares
from dsp.stream.frames import FRAME_S

_TOLERATED_SHARE = 0.25
_LIMIT_S = 1.5


class FaultTimer:
    """A leaky bucket: runs out when something spoils more than a tolerated share of the time for long."""

    def __init__(self, limit_s: float = _LIMIT_S) -> None:
        self._limit_s = limit_s
        self.used_s = 0.0

    def spend(self, spoilt_share: float) -> bool:
        """Account for one frame; True once the limit is reached."""
        self.used_s = max(0.0, self.used_s + (spoilt_share - _TOLERATED_SHARE) * FRAME_S)
        return self.used_s >= self._limit_s


class Health:
    """Watches the amplifier's side. Faults here end the screening of both ears."""

    def __init__(self) -> None:
        reasons = (Reason.GAPS, Reason.ELECTRODE_OFF, Reason.SATURATED, Reason.FLAT)  # as in SpoiltShares
        self._timers = {reason: FaultTimer() for reason in reasons}
        self._idle = True

    def check(self, spoilt: SpoiltShares) -> Reason | None:
        if self._idle and not any(spoilt):
            return None
        fault = None
        for (reason, timer), share in zip(self._timers.items(), spoilt, strict=True):
            if timer.spend(share):
                fault = fault or reason
        self._idle = not any(timer.used_s for timer in self._timers.values())
        return fault

    @property
    def doubt(self) -> Reason | None:
        """A fault that has been going on for a while, but not yet long enough to give up."""
        if self._idle:
            return None
        return next((reason for reason, timer in self._timers.items() if timer.used_s > _LIMIT_S / 4), None)
