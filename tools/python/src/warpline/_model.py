"""A model: its handlers, its record types and its constants."""

import copy
import inspect
import operator
from collections.abc import Callable, Mapping
from typing import Any, Self

from ._compiler import compile_handler
from ._context import Context
from ._interpreter import Interpreter
from ._library import c_text, ffi, struct
from ._lowering import ContextType
from ._parameters import Parameters
from ._records import RecordTypeLike, record_type, with_time_and_lp


class Model:
    """Logical processes (LPs), numbered from 0, that each have a state and send each other events.

    `init(cx, state)` runs once for each LP, on a state of zeros, and `handle(cx, state, event)` once for each event. They may
    be run again, on any thread, so they must change nothing but the state.

    `state`, `event` and `output` are NumPy record types, or dicts such as `{"count": "i8"}`. `params` are numbers and arrays
    that handlers read as `cx.params.NAME`. `lookahead` is the least delay of any event that `handle` sends to another
    LP; stating one makes a run much faster. It and `lps` may be functions of the parameters.
    """

    def __init__(
        self,
        init: Callable[[Context, Any], object],
        handle: Callable[[Context, Any, Any], object],
        *,
        lps: int | Callable[[Any], int] = 1,
        state: RecordTypeLike = None,
        event: RecordTypeLike = None,
        output: RecordTypeLike = None,
        params: Mapping[str, object] | None = None,
        lookahead: float | Callable[[Any], float] = 0.0,
        name: str = "model",
    ) -> None:
        for handler, names in [(init, ["cx", "state"]), (handle, ["cx", "state", "event"])]:
            plain = getattr(handler, "py_func", handler)
            if not inspect.isfunction(plain) or len(inspect.signature(plain).parameters) != len(names):
                raise TypeError(f"{handler!r} must be a function of ({', '.join(names)})")
        self._init, self._handle, self._lps, self._lookahead, self.name = init, handle, lps, lookahead, name
        self._state, self._event = record_type(state, "state"), record_type(event, "event")
        self._output = record_type(output, "output")
        self._output_rows = with_time_and_lp(self._output)
        self._parameters = Parameters(params or {})
        # For each type of the parameters. Copies of the model share it.
        self._addresses: dict[ContextType, tuple[int, int]] = {}

    def __getstate__(self) -> dict[str, object]:
        """Compiled code stays in its process."""
        return vars(self) | {"_addresses": {}}

    @property
    def params(self) -> Any:
        """The constants, as attributes."""
        return self._parameters.values

    @property
    def lps(self) -> int:
        """How many LPs there are."""
        return operator.index(self._lps(self.params) if callable(self._lps) else self._lps)

    def with_params(self, **changes: object) -> Self:
        """The same model with other values of some constants. It is compiled again only if their types differ."""
        if unknown := changes.keys() - set(self.params._fields):
            raise ValueError(f"the model has no parameter {min(unknown)}; it has: {', '.join(self.params._fields)}")
        changed = copy.copy(self)
        changed._parameters = Parameters(self.params._asdict() | changes)
        changed._addresses = self._addresses
        return changed

    def compile(self) -> None:
        """Compiles the handlers now, rather than before the first run. Globals that they read are frozen then."""
        self._compiled()

    def _compiled(self) -> tuple[int, int]:
        cx = ContextType(self._event, self._output, self._parameters)
        if cx not in self._addresses:
            handle = compile_handler(self._handle, cx, self._state, self._event)
            self._addresses[cx] = compile_handler(self._init, cx, self._state), handle
        return self._addresses[cx]


class Definition:
    """A model as the C library takes it. It keeps alive all that its struct points to."""

    def __init__(self, model: Model, debug: bool) -> None:
        self.model = model
        self.interpreter = Interpreter(model.params, model._state, model._event, model._output)
        if debug:
            self._handlers = [self.interpreter.callback(model._init, False), self.interpreter.callback(model._handle, True)]
        else:
            self._handlers = [ffi.cast("void *", address) for address in model._compiled()]
        described = [*model._parameters.describe(), f"state={model._state}", f"event={model._event}"]
        self._texts = c_text(model.name), c_text(", ".join(described))
        self.struct = struct(
            "WarplineModel",
            lps=model.lps,
            lookahead=model._lookahead(model.params) if callable(model._lookahead) else model._lookahead,
            state_size=model._state.itemsize,
            event_size=model._event.itemsize,
            output_size=model._output.itemsize,
            data=ffi.cast("void *", model._parameters.block.ctypes.data),
            init=self._handlers[0],
            handle=self._handlers[1],
            name=self._texts[0],
            parameters=self._texts[1],
        )
