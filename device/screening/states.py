"""The screening flow of one ear, as one table."""

from enum import Enum, auto

from device.screening.views import State


class Happening(Enum):
    TURN_CAME = auto()
    STIMULUS_FOUND = auto()
    STIMULUS_LOST = auto()
    NOISE_ROSE = auto()
    NOISE_FELL = auto()
    RESPONSE_FOUND = auto()
    RESPONSE_ABSENT = auto()
    FAULT = auto()


NEXT_STATE = {
    (State.WAITING, Happening.TURN_CAME): State.LISTENING,
    (State.WAITING, Happening.FAULT): State.INCOMPLETE,
    (State.LISTENING, Happening.STIMULUS_FOUND): State.AVERAGING,
    (State.LISTENING, Happening.FAULT): State.INCOMPLETE,
    (State.AVERAGING, Happening.STIMULUS_LOST): State.LISTENING,
    (State.AVERAGING, Happening.NOISE_ROSE): State.PAUSED,
    (State.AVERAGING, Happening.RESPONSE_FOUND): State.PASS,
    (State.AVERAGING, Happening.RESPONSE_ABSENT): State.REFER,
    (State.AVERAGING, Happening.FAULT): State.INCOMPLETE,
    (State.PAUSED, Happening.NOISE_FELL): State.AVERAGING,
    (State.PAUSED, Happening.STIMULUS_LOST): State.LISTENING,
    (State.PAUSED, Happening.FAULT): State.INCOMPLETE,
}


def after(state: State, happening: Happening) -> State:
    """A pair that is not in the table changes nothing: a verdict is final, and comes only while averaging."""
    return NEXT_STATE.get((state, happening), state)
