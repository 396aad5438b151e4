"""Runs handlers as they are, for `print` and `pdb`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._context import Context
from ._library import c_text, ffi, lib
from ._records import RecordType, RecordView, from_bytes


class Interpreter:
    """Callbacks for the C library that call Python. They keep the first exception, which fails its event."""

    def __init__(self, params: Any, state: RecordType, event: RecordType, output: RecordType) -> None:
        self._params, self._state, self._event, self._output = params, state, event, output
        self.raised: BaseException | None = None

    def callback(self, function: Callable[..., object], has_event: bool) -> Any:
        def call(cx: Any, state: Any, event: Any = None) -> None:
            records = [_record(ffi.buffer(state, self._state.itemsize), self._state)]
            if has_event:
                records.append(_record(bytearray(ffi.buffer(event, self._event.itemsize)), self._event))
            try:
                # As in compiled code, integers wrap and a division by zero raises.
                with np.errstate(over="ignore", divide="raise"):
                    getattr(function, "py_func", function)(Context(cx, self._params, self._event, self._output), *records)
            except BaseException as error:  # noqa: BLE001 - the caller raises it
                self.raised = self.raised or error
                lib.warpline_fail(cx, c_text(f"{type(error).__name__}: {error}".removesuffix(": ")))

        return ffi.callback(f"void(WarplineContext *, void *{', const void *' * has_event})", call)


def _record(memory: Any, dtype: RecordType) -> Any:
    return RecordView(from_bytes(memory, dtype, 1)[0]) if dtype.names else None
