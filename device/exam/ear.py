"""What every examination keeps of one ear."""

from abc import ABC, abstractmethod

from device.exam.health import FaultTimer
from device.exam.states import EarEvent, after, ending_event
from device.exam.views import EarProgress, EarReview, State
from device.recording.results import EarResult, Outcome, Reason

_LONGEST_SILENCE_S = 3.0
_RESTING = (State.WAITING, State.HELD)


class EarExam(ABC):
    """`search_s` is how long finding the stimulus takes, which is not counted as silence."""

    def __init__(self, search_s: float = 0.0) -> None:
        self.state = State.WAITING
        self.result: EarResult | None = None
        self._held: EarResult | None = None
        self.silence = FaultTimer(_LONGEST_SILENCE_S + search_s)
        self.started_s = self.seconds = 0.0

    @property
    def active(self) -> bool:
        return self.result is None and self.state not in _RESTING

    def on(self, event: EarEvent) -> None:
        self.state = after(self.state, event)

    def end(self, reason: Reason) -> None:
        """Finish the ear, if its state allows that ending."""
        self.on(ending_event(reason))
        if self.result is None and self.state in tuple(Outcome):
            self.result = self._result(Outcome(self.state), reason)

    def hold(self) -> None:
        """Withhold a PASS or REFER that has just been found, until `release` or `void`."""
        if self.result and self.result.outcome is not Outcome.INCOMPLETE:
            self._held, self.result, self.state = self.result, None, State.HELD

    def release(self) -> None:
        if self._held:
            self.result, self.state = self._held, State(self._held.outcome)
            self._held = None

    def void(self, reason: Reason) -> None:
        """End as INCOMPLETE, whatever was withheld."""
        self._held = None
        self.end(reason)

    @abstractmethod
    def progress(self) -> EarProgress: ...

    @abstractmethod
    def review(self) -> EarReview: ...

    @abstractmethod
    def _result(self, outcome: Outcome, reason: Reason) -> EarResult: ...
