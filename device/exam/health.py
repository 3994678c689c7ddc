"""Tell a passing glitch from equipment trouble."""

from device.recording.results import Reason
from dsp.stream.front import FRAME_S, SpoiltShares

TOLERATED_SHARE = 0.25
PATIENCE_S = 1.5


class FaultTimer:
    """A leaky bucket: runs out when something spoils more than a tolerated share of the time for long."""

    def __init__(self, patience_s: float = PATIENCE_S, tolerated_share: float = TOLERATED_SHARE) -> None:
        self._patience_s, self._tolerated_share = patience_s, tolerated_share
        self.used_s = 0.0

    def spend(self, spoilt_share: float) -> bool:
        """Account for one frame; True once patience has run out."""
        self.used_s = max(0.0, self.used_s + (spoilt_share - self._tolerated_share) * FRAME_S)
        return self.used_s >= self._patience_s


class Health:
    """Watches the amplifier's side. Faults here end the screening of both ears."""

    def __init__(self) -> None:
        reasons = (Reason.GAPS, Reason.ELECTRODE_OFF, Reason.SATURATED, Reason.FLAT)
        self._patience = {reason: FaultTimer() for reason in reasons}

    def check(self, trouble: SpoiltShares) -> Reason | None:
        shares = (trouble.lost, trouble.lead_off, trouble.saturated, trouble.flat)
        faults = [
            reason
            for (reason, p), share in zip(self._patience.items(), shares, strict=True)
            if p.spend(share)
        ]
        return faults[0] if faults else None

    @property
    def doubt(self) -> Reason | None:
        """A fault that has been going on for a while, but not yet long enough to give up."""
        return next((reason for reason, p in self._patience.items() if p.used_s > PATIENCE_S / 4), None)
