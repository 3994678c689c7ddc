"""The examination of one ear, as one table."""

from enum import IntEnum, auto

from device.exam.views import State
from device.recording.results import Reason


class EarEvent(IntEnum):
    TURN_CAME = auto()
    STIMULUS_FOUND = auto()
    STIMULUS_LOST = auto()
    NOISE_ROSE = auto()
    NOISE_FELL = auto()
    RESPONSE_FOUND = auto()
    RESPONSE_ABSENT = auto()
    MONITORING_ENDED = auto()
    FAULT = auto()


NEXT_STATE = {
    (State.WAITING, EarEvent.TURN_CAME): State.LISTENING,
    (State.WAITING, EarEvent.FAULT): State.INCOMPLETE,
    (State.LISTENING, EarEvent.STIMULUS_FOUND): State.AVERAGING,
    (State.LISTENING, EarEvent.FAULT): State.INCOMPLETE,
    (State.AVERAGING, EarEvent.STIMULUS_LOST): State.LISTENING,
    (State.AVERAGING, EarEvent.NOISE_ROSE): State.PAUSED,
    (State.AVERAGING, EarEvent.RESPONSE_FOUND): State.PASS,
    (State.AVERAGING, EarEvent.RESPONSE_ABSENT): State.REFER,
    (State.AVERAGING, EarEvent.FAULT): State.INCOMPLETE,
    (State.PAUSED, EarEvent.NOISE_FELL): State.AVERAGING,
    (State.PAUSED, EarEvent.STIMULUS_LOST): State.LISTENING,
    (State.PAUSED, EarEvent.FAULT): State.INCOMPLETE,
    (State.HELD, EarEvent.FAULT): State.INCOMPLETE,
    # Monitoring gives no verdict, so its time may run out in any state.
    (State.LISTENING, EarEvent.MONITORING_ENDED): State.MONITORED,
    (State.AVERAGING, EarEvent.MONITORING_ENDED): State.MONITORED,
    (State.PAUSED, EarEvent.MONITORING_ENDED): State.MONITORED,
}
_ENDING_EVENT = {
    Reason.RESPONSE: EarEvent.RESPONSE_FOUND,
    Reason.NO_RESPONSE: EarEvent.RESPONSE_ABSENT,
    Reason.MONITORED: EarEvent.MONITORING_ENDED,
}


def ending_event(reason: Reason) -> EarEvent:
    return _ENDING_EVENT.get(reason, EarEvent.FAULT)


def after(state: State, event: EarEvent) -> State:
    """A pair that is not in the table changes nothing: a verdict is final, and comes only while averaging."""
    return NEXT_STATE.get((state, event), state)
