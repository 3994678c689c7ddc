"""The service's flow as one table. A signal that the table does not list for a phase is ignored."""

from enum import StrEnum


class Phase(StrEnum):
    TESTING = "testing itself"
    READY = "ready"
    FAULT = "out of order"
    CHECKING = "checking electrodes"
    ELECTRODES = "waiting for better contact"
    REFUSED = "refused"
    SCREENING = "screening"
    PAUSED = "paused for noise"
    STORING = "storing"
    SERVICING = "in use by the console"


class Signal(StrEnum):
    # From people:
    PRESS = "press"
    HOLD = "hold"
    SCAN = "scan"
    BORROW = "borrow"
    # From the service's own work:
    DONE = "done"
    TROUBLE = "trouble"
    DENIED = "denied"
    POOR_CONTACT = "poor contact"
    NOISE = "noise"
    QUIET = "quiet"
    CONFLICT = "conflict"


NEXT: dict[tuple[Phase, Signal], Phase] = {
    (Phase.TESTING, Signal.DONE): Phase.READY,
    (Phase.TESTING, Signal.TROUBLE): Phase.FAULT,
    (Phase.FAULT, Signal.DONE): Phase.READY,
    (Phase.FAULT, Signal.TROUBLE): Phase.FAULT,
    (Phase.FAULT, Signal.PRESS): Phase.TESTING,
    (Phase.FAULT, Signal.HOLD): Phase.FAULT,
    (Phase.FAULT, Signal.BORROW): Phase.SERVICING,
    (Phase.READY, Signal.PRESS): Phase.CHECKING,
    (Phase.READY, Signal.HOLD): Phase.READY,
    (Phase.READY, Signal.SCAN): Phase.READY,
    (Phase.READY, Signal.BORROW): Phase.SERVICING,
    (Phase.READY, Signal.DENIED): Phase.REFUSED,
    (Phase.READY, Signal.TROUBLE): Phase.FAULT,
    (Phase.CHECKING, Signal.DONE): Phase.SCREENING,
    (Phase.CHECKING, Signal.POOR_CONTACT): Phase.ELECTRODES,
    (Phase.CHECKING, Signal.DENIED): Phase.REFUSED,
    (Phase.CHECKING, Signal.TROUBLE): Phase.FAULT,
    (Phase.CHECKING, Signal.HOLD): Phase.READY,
    (Phase.CHECKING, Signal.SCAN): Phase.READY,
    (Phase.ELECTRODES, Signal.DONE): Phase.SCREENING,
    (Phase.ELECTRODES, Signal.DENIED): Phase.REFUSED,
    (Phase.ELECTRODES, Signal.TROUBLE): Phase.FAULT,
    (Phase.ELECTRODES, Signal.HOLD): Phase.READY,
    # Another wristband means another baby, who must not be screened under the first one's identifier.
    (Phase.ELECTRODES, Signal.SCAN): Phase.READY,
    (Phase.REFUSED, Signal.DONE): Phase.READY,
    (Phase.REFUSED, Signal.HOLD): Phase.READY,
    (Phase.REFUSED, Signal.SCAN): Phase.READY,
    (Phase.REFUSED, Signal.BORROW): Phase.SERVICING,
    (Phase.SCREENING, Signal.NOISE): Phase.PAUSED,
    (Phase.SCREENING, Signal.DONE): Phase.STORING,
    (Phase.SCREENING, Signal.HOLD): Phase.STORING,
    (Phase.SCREENING, Signal.CONFLICT): Phase.STORING,
    (Phase.SCREENING, Signal.TROUBLE): Phase.FAULT,
    (Phase.PAUSED, Signal.QUIET): Phase.SCREENING,
    (Phase.PAUSED, Signal.DONE): Phase.STORING,
    (Phase.PAUSED, Signal.HOLD): Phase.STORING,
    (Phase.PAUSED, Signal.CONFLICT): Phase.STORING,
    (Phase.STORING, Signal.DONE): Phase.READY,
    (Phase.STORING, Signal.TROUBLE): Phase.FAULT,
    (Phase.SERVICING, Signal.DONE): Phase.READY,
    (Phase.SERVICING, Signal.TROUBLE): Phase.FAULT,
    (Phase.SERVICING, Signal.HOLD): Phase.TESTING,
}

IDLE = (Phase.READY, Phase.FAULT, Phase.REFUSED)
RUNNING = (Phase.SCREENING, Phase.PAUSED)
PHASES_OF_ONE_BABY = (Phase.CHECKING, Phase.ELECTRODES, *RUNNING, Phase.STORING)
"""Entering any other phase forgets the identifier."""
