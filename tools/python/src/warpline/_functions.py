"""Finds the plain functions that a handler calls, and says why one cannot be compiled."""

import dis
import linecache
import os
import re
import sys
from collections.abc import Iterator
from itertools import pairwise
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import njit
from numba.core.dispatcher import Dispatcher

from ._errors import CompileError
from ._lowering import COMPLAINT


def jit(value: Any, attributes: set[str], done: dict[Any, Any]) -> Any:
    """What a compiled function sees in place of `value`, of which it may use these `attributes`.

    A function is compiled with its bounds checked, even if Numba has it already. So are those that it names, and so on.
    """
    value = value.py_func if isinstance(value, Dispatcher) else value
    if isinstance(value, ModuleType) and not _is_known(value.__name__):
        stand_in = ModuleType(value.__name__)
        for name in attributes & vars(value).keys():
            setattr(stand_in, name, jit(vars(value)[name], attributes - {name}, done))
        return stand_in
    if not isinstance(value, FunctionType) or _is_known(value.__module__ or ""):
        return value
    if value not in done:
        _refuse_other_randomness(value)
        names, cells = dict(value.__globals__), tuple(CellType() for _ in value.__closure__ or ())
        copy = FunctionType(value.__code__, names, value.__name__, value.__defaults__, cells)
        copy.__kwdefaults__ = value.__kwdefaults__
        done[value] = njit(boundscheck=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)(copy)
        steps = list(_steps(value.__code__))
        used = {step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}
        for name in {step.argval for step in steps if step.opname == "LOAD_GLOBAL"} & names.keys():
            names[name] = jit(names[name], used, done)
        for cell, original in zip(cells, value.__closure__ or (), strict=True):
            cell.cell_contents = jit(original.cell_contents, used, done)
    return done[value]


def _is_known(module: str) -> bool:
    """Whether Numba has its own versions of that module's functions, if any."""
    return module.split(".")[0] in {"numba", "numpy", "scipy", *sys.stdlib_module_names}


def _steps(code: CodeType) -> Iterator[dis.Instruction]:
    """Its instructions, and those of the comprehensions and functions inside it."""
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _steps(inner)


def _refuse_other_randomness(function: FunctionType) -> None:
    """Numba would compile it, and the result would change from run to run."""
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    scopes = {"LOAD_GLOBAL": function.__globals__, "LOAD_DEREF": {name: cell.cell_contents for name, cell in cells}}
    for step, following in pairwise(_steps(function.__code__)):
        value: Any = scopes[step.opname].get(step.argval) if step.opname in scopes else None
        value = np.random if value is np and following.argval == "random" else value
        owner = type(value.__self__).__module__ if hasattr(value, "__self__") else getattr(value, "__name__", None)
        if isinstance(owner, str) and not isinstance(value, FunctionType) and re.match(r"(numpy\.)?random\b", owner):
            reason = "an event may run twice, so draw with cx.uniform, cx.integer, cx.exponential or cx.normal"
            raise _error(function.__name__, function.__code__.co_filename, _line(step), reason)


def _error(name: str, file: str, line: int | None, reason: str) -> CompileError:
    source = linecache.getline(file, line or 0).strip()
    return CompileError(f'cannot compile `{name}`: {reason}\n  File "{file}", line {line}\n    {source}'.rstrip())


def explain(error: Exception, functions: list[FunctionType]) -> CompileError:
    """Numba tells of every step that led to an error, from the innermost on. The first of `functions` is the handler."""
    handler = functions[0]
    if isinstance(error, KeyError):
        # That is all that Numba has to say of a field that a record lacks.
        steps = ((it.__code__.co_filename, step) for it in functions for step in _steps(it.__code__))
        for file, step in steps:
            if step.opname in ("LOAD_ATTR", "STORE_ATTR", "LOAD_CONST") and (step.argval,) == error.args:
                return _error(handler.__name__, file, _line(step), f"the record has no field {error}")
    told = re.sub(r"\x1b\[\d+m", "", str(error))
    # It gives some paths from the working folder.
    files = {os.path.abspath(it.__code__.co_filename): it.__code__.co_filename for it in functions}
    named = re.findall(r'File "(.+?)", line (\d+)', told) + re.findall(r"Raised from (.+) \((\d+)\)", told)
    places = [(files[os.path.abspath(file)], int(line)) for file, line in named if os.path.abspath(file) in files]
    file, line = places[0] if places else (handler.__code__.co_filename, handler.__code__.co_firstlineno)
    lines = [text.strip() for text in told.splitlines() if text.strip() and not text.startswith("Failed in nopython")]
    if ours := re.search(f"{COMPLAINT}(.+)", told):
        reason = ours[1]
    elif len(lines) > 1 and lines[1].startswith(">>> "):
        reason = f"Numba has no {lines[1].removeprefix('>>> ')}"
    else:
        reason = lines[0].split(" Raised from")[0] if lines else type(error).__name__
    return _error(handler.__name__, file, line, reason)


def _line(step: dis.Instruction) -> int | None:
    return step.positions.lineno if step.positions else None
