"""Take the time from the workstation, and date the screenings that were made without it."""

from datetime import UTC, datetime

from device.storage.clock import Clock, iso_utc
from device.storage.ledger import Summary
from wavefive_base.errors import InputError, OperationError

RESET_S = 60
TOLERANCE_S = 900
"""Two dates this close are the same date. A crystal drifts that far in half a year."""


def take_time(clock: Clock, unix_s: float) -> str | None:
    """Network time stands; any other gives way to the workstation's. Returns a warning, if there is one."""
    source, off_s = clock.source(), abs(clock.unix_s()[0] - unix_s)
    if source == "network":
        return f"the workstation's clock is {off_s / 60:.0f} minutes off" if off_s > TOLERANCE_S else None
    if source is None or off_s > RESET_S:
        try:
            clock.set(datetime.fromtimestamp(unix_s, UTC), "workstation")
        except (InputError, OperationError, ValueError, OverflowError, OSError) as error:
            return f"the workstation's time was not taken: {error}"
    return None


class Dater:
    """Asks the clock once for each boot, however long the log."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._booted: dict[str, datetime | None] = {}

    def better_date(self, summary: Summary) -> str | None:
        """None if the logged date is right, or if no other is known."""
        boot = summary.boot_id
        if not boot or summary.uptime_s is None:
            return None
        if boot not in self._booted:
            said = self._clock.date_of(boot, 0)
            self._booted[boot] = datetime.fromisoformat(said) if said else None
        if (booted := self._booted[boot]) is None:
            return None
        logged_uptime_s = (datetime.fromisoformat(summary.started) - booted).total_seconds()
        if summary.date_trusted and abs(logged_uptime_s - summary.uptime_s) <= TOLERANCE_S:
            return None
        return iso_utc(booted.timestamp() + summary.uptime_s)
