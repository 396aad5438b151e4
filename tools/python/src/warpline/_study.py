"""Replications and sweeps."""

import html
import itertools
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from . import _progress
from ._compiler import reveal
from ._interrupts import call_aside, ctrl_c_deferred
from ._library import c_text, check, ffi, lib, struct, text
from ._model import Definition, Model
from ._records import Records, from_bytes, without_timers
from ._report import Report
from ._settings import Ties, settings

COLUMNS = ["result", "replications", "mean", "low", "high", "difference", "difference_low", "difference_high"]


@dataclass(frozen=True)
class Failure:
    """A replication that failed. A `Simulation` with these parameters and this seed repeats it."""

    params: dict[str, object]
    seed: int
    message: str


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What a study has found. It prints as a table, and a notebook shows its report.

    `table` has a row for each scenario and result: the swept parameters, `result`, `replications`, and the `mean` with the
    `low` and `high` ends of its interval. In a sweep, the same three follow for its `difference` from the first scenario.
    """

    table: Records
    failures: list[Failure]
    is_interrupted: bool
    is_imprecise: bool
    report: Report
    _text: str = field(repr=False)

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return self.report._repr_html_()


class Study:
    """Runs a model many times with different seeds, for every combination of the values in `sweep`.

    `results(states, time)` gives the named figures of a run that ended at `time` with these states. It is ordinary Python.
    """

    def __init__(
        self,
        model: Model,
        results: Callable[[Records, float], Mapping[str, float]],
        *,
        sweep: Mapping[str, Sequence[object]] | None = None,
        seed: int = 0,
        threads: int | None = None,
        ties: Ties = "sender",
    ) -> None:
        self._results, self._names = results, list(sweep or {})
        if taken := set(self._names) & set(COLUMNS):
            raise ValueError(f"the table has a column {min(taken)} of its own, so a swept parameter needs another name")
        self._points = [dict(zip(self._names, values, strict=True)) for values in itertools.product(*(sweep or {}).values())]
        self._definitions = [Definition(model.with_params(**point), debug=False) for point in self._points]
        self._settings = settings(seed, threads, "auto", ties)
        self.findings: Findings | None = None
        """Those of the last run, also if Ctrl-C ended it."""

    def run(
        self,
        until: float = math.inf,
        *,
        replications: int = 10,
        precision: float | None = None,
        max_replications: int = 10_000,
        confidence: float = 0.95,
        progress: bool | None = None,
    ) -> Findings:
        """With a `precision` such as 0.01, it adds replications until every interval is within that share of its mean.

        A replication that fails is kept in `failures`. An exception in `results` ends the study. After Ctrl-C, the
        `KeyboardInterrupt` has the replications that had finished, as `findings`.
        """
        if min(replications, max_replications) < 1 or not confidence or precision == 0:
            raise ValueError("the replications must be at least 1, and the precision and confidence between 0 and 1")
        handle, errors = self._new_handle(), list[BaseException]()
        interrupt = partial(lib.warpline_study_interrupt, handle)
        measure = ffi.callback(
            "void(void *, size_t, const void *, double, WarplineResults *)", self._measurer(errors, interrupt)
        )
        plan = struct(
            "WarplinePlan",
            until=until,
            replications=replications,
            precision=precision or 0.0,
            max_replications=max_replications,
            confidence=confidence,
            measure=measure,
        )
        found, finished, planned = struct("WarplineFindings"), ffi.new("uint64_t *"), ffi.new("uint64_t *")

        # After a second Ctrl-C, this call may outlive all else.
        def start(_alive: object = (self, measure)) -> int:
            return int(lib.warpline_study_run(handle, plan, found))

        def read() -> tuple[float, float | None, str]:
            lib.warpline_study_progress(handle, finished, planned)
            return finished[0], planned[0] or None, ""

        try:
            with ctrl_c_deferred(interrupt), _progress.bar(progress, " runs", read) as tick:
                call_aside(start, interrupt, tick)
        except KeyboardInterrupt as pressed:
            self.findings = vars(pressed)["findings"] = self._read(handle, found) if found.text else None
            raise
        if errors:
            raise errors[0]
        self.findings = self._read(handle, found)
        return self.findings

    def _new_handle(self) -> Any:
        """One for each run, so that no interrupt is left over for the next."""
        made = ffi.new("WarplineStudy **")
        check(lib.warpline_study_new(self._settings[0], made))
        handle = ffi.gc(made[0], lib.warpline_study_free)
        for point, definition in zip(self._points, self._definitions, strict=True):
            names, values = [c_text(name) for name in point], [c_text(value) for value in point.values()]
            check(lib.warpline_study_add(handle, definition.struct, names, values, len(point)))
        return handle

    def _measurer(self, errors: list[BaseException], interrupt: Callable[[], object]) -> Callable[..., None]:
        # The caller's function need not be safe for threads.
        lock = threading.Lock()

        def measure(_: Any, scenario: int, pointer: Any, time: float, results: Any) -> None:
            definition = self._definitions[scenario]
            lps, dtype = definition.struct.lps, definition.model._state
            try:
                states = from_bytes(bytearray(ffi.buffer(pointer, lps * dtype.itemsize)), without_timers(dtype), lps)
                with lock:
                    figures = self._results(states, time)
                for name, value in figures.items():
                    lib.warpline_result(results, c_text(name), math.nan if value is None else float(value))
            except BaseException as error:  # noqa: BLE001 - `run` raises it
                errors.append(error)
                interrupt()

        return measure

    def _read(self, handle: Any, found: Any) -> Findings:
        rows = [found.rows[index] for index in range(found.row_count)]
        columns: dict[str, Any] = {name: _column([self._points[row.scenario][name] for row in rows]) for name in self._names}
        columns["result"] = np.array([text(row.result) for row in rows], str)
        columns["replications"] = np.array([row.count for row in rows], np.int64)
        figures = np.array([[*row.mean, *row.difference] for row in rows]).reshape(-1, 6)
        columns.update(zip(COLUMNS[2 : 8 if len(self._points) > 1 else 5], figures.T, strict=False))
        table = np.zeros(len(rows), [(name, column.dtype) for name, column in columns.items()])
        for name, column in columns.items():
            table[name] = column

        failed = [found.failures[index] for index in range(found.failure_count)]
        page = ffi.new("const char **")
        check(lib.warpline_study_report(handle, ffi.NULL, page))
        return Findings(
            table=table,
            failures=[Failure(self._points[it.scenario], it.seed, reveal(text(it.message))[0]) for it in failed],
            is_interrupted=found.is_interrupted,
            is_imprecise=found.is_imprecise,
            report=Report(reveal(text(page[0]), html.escape)[0]),
            _text=reveal(text(found.text))[0],
        )


def _column(values: list[Any]) -> Any:
    """Arrays stand in the table as text."""
    return np.array([str(value) if np.ndim(value) else value for value in values])
