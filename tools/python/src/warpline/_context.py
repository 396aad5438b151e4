"""What a handler can do. This class is what it gets when it runs uncompiled; `_lowering` is its compiled twin."""

import operator
from typing import Any

from ._library import c_text, ffi, lib
from ._records import RecordType, RecordView, Timer, pack

NO_LP = 2**32 - 1


class Context:
    """A handler's view of the run, valid until the handler returns.

    An event or an output is given as a tuple of its fields, as its only field, as a record of its type, or not at all.
    """

    def __init__(self, pointer: Any, params: Any, event: RecordType, output: RecordType) -> None:
        self._cx, self._event, self._output = pointer, event, output
        self.now: float = pointer.now
        """The time of the event; 0 in `init`."""
        self.lp: int = pointer.lp
        """The LP that is running."""
        self.sender: int = -1 if pointer.sender == NO_LP else pointer.sender
        """The LP that sent the event; -1 in `init`, and for an event that was injected."""
        self.params: Any = params
        """The model's constants, as attributes."""

    def send(self, to: int, delay: float, event: object = None, priority: int = 0) -> None:
        """Sends an event to the LP `to`, `delay` from now. Among events of one time, the lower priority runs first."""
        receiver = to if 0 <= operator.index(to) < NO_LP else NO_LP
        lib.warpline_send_with_priority(self._cx, receiver, delay, priority, pack(event, self._event))

    def set_timer(self, timer: Any, delay: float, event: object = None) -> None:
        """Sends this LP an event, in place of any that `timer` was set for. A timer is a field of the state."""
        lib.warpline_set_timer(self._cx, _address(timer), delay, pack(event, self._event))

    def cancel(self, timer: Any) -> None:
        """Takes a timer's event back, unless that has run."""
        lib.warpline_cancel(self._cx, _address(timer))

    def emit(self, output: object = None) -> None:
        """Adds a row to the run's output, once this event is final."""
        lib.warpline_emit(self._cx, pack(output, self._output))

    def fail(self, message: str) -> None:
        """Fails the event, as raising an exception does, but lets the handler go on. The message must be a constant."""
        lib.warpline_fail(self._cx, c_text(message))

    def stop(self) -> None:
        """Ends the run one lookahead from now. Without a lookahead, this event is the last."""
        lib.warpline_stop(self._cx)

    def is_doomed(self) -> bool:
        """Whether this call will be undone. Ask in a loop that might not end on a state that it would never really have."""
        return bool(lib.warpline_is_doomed(self._cx))

    def uniform(self) -> float:
        """A number from 0 up to 1, from this LP's random stream."""
        return float(lib.warpline_uniform(self._cx))

    def integer(self, count: int) -> int:
        """A whole number from 0 to `count` - 1."""
        return int(lib.warpline_integer(self._cx, count))

    def exponential(self, mean: float = 1.0) -> float:
        """A number from the exponential distribution with this mean."""
        return float(lib.warpline_exponential(self._cx, mean))

    def normal(self, mean: float = 0.0, deviation: float = 1.0) -> float:
        """A number from the normal distribution."""
        return float(lib.warpline_normal(self._cx, mean, deviation))


def _address(timer: Any) -> Any:
    if not isinstance(timer, RecordView) or timer._record.dtype != Timer:
        raise TypeError("a timer must be a field of the state with the type warpline.Timer")
    return ffi.cast("WarplineTimer *", timer["opaque"].ctypes.data)
