"""One run of a model."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import numpy as np

from . import _progress
from ._compiler import reveal
from ._errors import Error, ModelError
from ._interrupts import call_aside, ctrl_c_deferred
from ._library import check, ffi, lib, struct, text
from ._model import Definition, Model
from ._records import Records, from_bytes, pack, without_timers
from ._report import Report
from ._settings import Ties, settings

Ending = Literal["end-time", "no-events", "model", "interrupted"]
ENDINGS: tuple[Ending, ...] = ("end-time", "no-events", "model", "interrupted")


@dataclass(frozen=True, kw_only=True)
class Statistics:
    """Where a run stands, and what it cost. `committed` counts from time 0; the cost is that of the last `run`."""

    stop: Ending
    time: float
    committed: int
    rolled_back: int
    threads: int
    seconds: float
    peak_memory: int
    least_delay: float


class Simulation:
    """A model at time 0, or where the checkpoint `resume` left it. Only the seed and the ties change its result.

    `debug` runs the handlers uncompiled, in order, on one thread. `profile` measures what the report shows.
    """

    def __init__(
        self,
        model: Model,
        *,
        seed: int = 0,
        threads: int | None = None,
        mode: str = "auto",
        ties: Ties = "sender",
        memory: int = 0,
        depth_limit: int = 0,
        debug: bool = False,
        profile: bool = False,
        resume: str | os.PathLike[str] | None = None,
    ) -> None:
        self.model, self._is_debugged = model, debug
        self._definition = definition = Definition(model, debug)
        chosen, _mode = settings(
            seed,
            threads,
            "sequential" if debug else mode,
            ties,
            memory=memory,
            depth_limit=depth_limit,
            profile=profile,
            keep_output=True,
        )
        made = ffi.new("WarplineSimulation **")
        check(lib.warpline_new(definition.struct, chosen, made))
        # The definition must outlive the run's threads.
        self._handle = ffi.gc(made[0], lambda handle: (lib.warpline_free(handle), definition))
        self._output = np.zeros(0, model._output_rows)
        if resume is not None:
            check(lib.warpline_load(self._handle, _path(resume)))

    def run(self, until: float = math.inf, *, progress: bool | None = None) -> Self:
        """Runs all events before `until`. A later call goes on from there.

        After Ctrl-C the simulation has the result so far. The `KeyboardInterrupt` has it too, as `simulation`.
        """
        time, events = ffi.new("double *"), ffi.new("uint64_t *")

        def read() -> tuple[float, float | None, str]:
            lib.warpline_progress(self._handle, time, events)
            return time[0], until if math.isfinite(until) else None, f"{events[0]:,} events"

        self._advance(lambda: lib.warpline_run(self._handle, until), _progress.bar(progress, " time", read))
        return self

    def step(self, until: float) -> float:
        """Like `run`, but the threads then wait for the next step. Returns the time reached, which a stop makes earlier."""
        reached = ffi.new("double *")
        self._advance(lambda: lib.warpline_step(self._handle, until, reached), nullcontext(lambda: None))
        return float(reached[0])

    def inject(self, time: float, lp: int, event: object = None) -> None:
        """Gives `lp` an event at `time`, which the run must not have passed."""
        with self._explaining():
            check(lib.warpline_inject(self._handle, time, self._checked(lp), pack(event, self.model._event)))

    def state(self, lp: int) -> np.void:
        """A copy of one LP's state, as it is where the run stands."""
        pointer, dtype = ffi.new("const void **"), self.model._state
        with self._explaining():
            check(lib.warpline_state(self._handle, self._checked(lp), pointer))
        record: np.void = from_bytes(bytearray(ffi.buffer(pointer[0], dtype.itemsize)), without_timers(dtype), 1)[0]
        return record

    @property
    def states(self) -> Records:
        """A copy of every LP's state, without its timers."""
        lps, dtype = self._definition.struct.lps, self.model._state
        data = np.zeros(lps * dtype.itemsize, np.uint8)
        with self._explaining():
            check(lib.warpline_copy_states(self._handle, ffi.cast("void *", data.ctypes.data), data.size))
        return from_bytes(data, without_timers(dtype), lps)

    @property
    def output(self) -> Records:
        """All that has been emitted, in order, with the fields `time` and `lp` first. After a fault, all before it."""
        pointer, count, dtype = ffi.new("const void **"), ffi.new("size_t *"), self._output.dtype
        check(lib.warpline_take_output(self._handle, pointer, count))
        if count[0]:
            data = bytearray(self._output.view(np.uint8).data)
            data += ffi.buffer(pointer[0], count[0] * dtype.itemsize)
            self._output = from_bytes(data, dtype, len(self._output) + count[0])
        return self._output

    @property
    def statistics(self) -> Statistics:
        filled = struct("WarplineStatistics")
        with self._explaining():
            check(lib.warpline_statistics(self._handle, filled))
        figures = {name: getattr(filled, name) for name in Statistics.__annotations__ if name != "stop"}
        return Statistics(stop=ENDINGS[filled.ending], **figures)

    def report(self) -> Report:
        """A page that says what limited the last run's speed."""
        page = ffi.new("const char **")
        with self._explaining():
            check(lib.warpline_report(self._handle, ffi.NULL, page))
        return Report(text(page[0]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a checkpoint, without the output so far. An older file stays as it is unless the new one is whole."""
        with self._explaining():
            check(lib.warpline_save(self._handle, _path(path)))

    def _checked(self, lp: int) -> int:
        if not 0 <= lp < self._definition.struct.lps:
            raise ValueError(f"there is no LP {lp}")
        return lp

    def _advance(self, call: Callable[[], int], bar: AbstractContextManager[Callable[[], None]]) -> None:
        interrupt = partial(lib.warpline_interrupt, self._handle)
        with self._explaining():
            try:
                with ctrl_c_deferred(interrupt), bar as tick:
                    if self._is_debugged:
                        check(call())
                    else:
                        call_aside(call, interrupt, tick)
            finally:
                # One that came too late for this call must not end the next.
                lib.warpline_withdraw_interrupt(self._handle)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        """Gives a fault the exception that caused it."""
        try:
            yield
        except KeyboardInterrupt as interrupt:
            vars(interrupt)["simulation"] = self
            raise
        except ModelError as error:
            message, cause = reveal(str(error))
            cause = cause or self._definition.interpreter.raised
            if cause is not None and not isinstance(cause, Exception):
                raise cause from None
            raise ModelError(message, error.lp, error.time) from cause
        except Error as error:
            raise Error(reveal(str(error))[0]) from None


def _path(path: str | os.PathLike[str]) -> bytes:
    if b"\0" in (encoded := os.fsencode(path)):
        raise ValueError("a path cannot hold a null byte")
    return encoded
