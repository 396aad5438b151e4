"""Compiles a handler, and the functions that it calls, into a callback for the C library."""

import ctypes
import dis
import linecache
import os
import pickle
import re
import secrets
from collections.abc import Callable
from itertools import pairwise
from types import CellType, FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import cfunc, from_dtype, njit, types
from numba.core import callconv, cgutils
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.extending import intrinsic

from ._errors import CompileError
from ._lowering import COMPLAINT, I32, I64, POINTER, ContextType, call
from ._records import RecordType

# Numba has its own versions of the functions in these.
KNOWN_TO_NUMBA = {"numba", "numpy", "scipy", "heapq", "operator"}
# A compiled handler raises no Python object. Its fault names a pickle among its constants, which describes the exception.
# The mark is random, so that no other text can pass for one.
MARK = secrets.token_hex(8)
RAISED = re.compile(rf"{MARK}:(\d+):(\d+)")
# Only a pickle of code that is kept alive may be read.
_compiled: list[Any] = []


def _jit(function: Any, done: dict[Any, Any]) -> Any:
    """Numba's version of a plain function, in which the plain functions that it names are compiled too."""
    if not isinstance(function, FunctionType) or (function.__module__ or "").split(".")[0] in KNOWN_TO_NUMBA:
        return function
    if function not in done:
        _refuse_other_randomness(function)
        names = dict(function.__globals__)
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = FunctionType(function.__code__, names, function.__name__, function.__defaults__, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        done[function] = njit(boundscheck=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)(copy)
        names.update({name: _jit(names[name], done) for name in _globals_of(function.__code__) if name in names})
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = _jit(original.cell_contents, done)
    return done[function]


def _globals_of(code: Any) -> set[str]:
    own = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    return own.union(*(_globals_of(inner) for inner in code.co_consts if hasattr(inner, "co_code")))


def _refuse_other_randomness(function: FunctionType) -> None:
    """Numba would compile it, and the result would change from run to run."""
    for step, following in pairwise(dis.get_instructions(function)):
        value: Any = function.__globals__.get(step.argval) if step.opname == "LOAD_GLOBAL" else None
        value = np.random if value is np and following.argval == "random" else value
        owner = type(value.__self__).__module__ if hasattr(value, "__self__") else getattr(value, "__name__", None)
        if isinstance(owner, str) and re.match(r"(numpy\.)?random\b", owner):
            reason = "an event may run twice, so draw with cx.uniform, cx.integer, cx.exponential or cx.normal"
            raise _error(function.__name__, function.__code__.co_filename, _line(step), reason)


def _error(name: str, file: str, line: int | None, reason: str) -> CompileError:
    source = linecache.getline(file, line or 0).strip()
    return CompileError(f'cannot compile `{name}`: {reason}\n  File "{file}", line {line}\n    {source}'.rstrip())


def _explain(error: Exception, functions: list[FunctionType]) -> CompileError:
    """Numba tells of every step that led to an error, from the innermost on. The first of `functions` is the handler."""
    handler = functions[0]
    if isinstance(error, KeyError):
        # That is all that Numba has to say of a field that a record lacks.
        steps = ((it.__code__.co_filename, step) for it in functions for step in dis.get_instructions(it))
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


def compile_handler(function: Callable[..., object], cx: ContextType, *records: RecordType) -> int:
    """Returns the address of a C function that takes a context, a state and, if there is a second record, an event."""
    done: dict[Any, Any] = {}
    dispatcher = _jit(getattr(function, "py_func", function), done)
    kinds = (cx, *map(from_dtype, records))
    try:
        dispatcher.compile(kinds)
    except (NumbaError, UnsupportedBytecodeError, NotImplementedError, KeyError) as error:
        explained = _explain(error, list(done))
        explained.numba_error = error
        raise explained from None
    compiled = dispatcher.overloads[kinds]

    @intrinsic
    def enter(typing: Any, cx: Any, state: Any, event: Any) -> Any:
        return types.none(cx, state, event), lambda context, builder, _, values: _enter(context, builder, compiled, values)

    pointer = types.voidptr
    if len(records) == 1:
        callback = cfunc(types.void(pointer, pointer))(lambda cx, state: enter(cx, state, state))
    else:
        callback = cfunc(types.void(pointer, pointer, pointer))(lambda cx, state, event: enter(cx, state, event))
    _compiled.append(callback)
    return int(callback.address)


def _enter(context: Any, builder: Any, compiled: Any, pointers: Any) -> None:
    """Generates the call of a handler. An exception becomes the event's fault, without the interpreter."""
    cx, state, event = pointers
    kinds, result = compiled.signature.args, compiled.signature.return_type
    # The handler gets a copy, which it may change and send on. The event itself must stay as it is, in case it runs again.
    size = kinds[-1].size if len(kinds) == 3 else 0
    copy = builder.bitcast(cgutils.alloca_once(builder, ir.ArrayType(I64, -(-size // 8))), POINTER)
    cgutils.raw_memcpy(builder, copy, event, I64(size), 1)
    values = [
        builder.bitcast(value, context.get_value_type(kind)) for value, kind in zip([cx, state, copy], kinds, strict=False)
    ]
    context.add_linking_libs([compiled.library])
    status, returned = context.call_internal_no_propagate(builder, compiled.fndesc, compiled.signature, values)
    with builder.if_else(status.is_error, likely=False) as (failed, fine):
        with fine:
            context.nrt.decref(builder, result, returned)
        with failed, builder.if_else(status.is_user_exc) as (described, other):
            with described:
                _fail_with(context, builder, cx, status.excinfoptr)
            with other:
                call(builder, "fail", I32, [cx, context.insert_const_string(builder.module, "it raised an exception")])


def _fail_with(context: Any, builder: Any, cx: Any, exception: Any) -> None:
    info = builder.load(exception)
    address = builder.ptrtoint(builder.extract_value(info, callconv.PICKLE_BUF_IDX), I64)
    length = builder.extract_value(info, callconv.PICKLE_BUFSZ_IDX)
    call(builder, "fail", I32, [cx, cgutils.snprintf_stackbuffer(builder, 64, f"{MARK}:%llu:%d", address, length)])
    # Arguments that are not constants come in memory of their own.
    with builder.if_then(builder.icmp_signed(">", builder.extract_value(info, callconv.ALLOC_FLAG_IDX), I32(0))):
        context.nrt.free(builder, builder.extract_value(info, callconv.HASH_BUF_IDX))
        context.nrt.free(builder, builder.bitcast(exception, POINTER))


def reveal(message: str, escape: Callable[[str], str] = str) -> tuple[str, BaseException | None]:
    """A text with its exceptions spelled out, and the first of them. An argument that was no constant is `...`."""
    raised: list[BaseException] = []

    def spell(found: re.Match[str]) -> str:
        kind, arguments, place = pickle.loads(ctypes.string_at(int(found[1]), int(found[2])))
        known = ["..." if isinstance(argument, ir.Value) else argument for argument in arguments or ()]
        raised.append(kind.__new__(kind, *known))
        where = f' (File "{place[1]}", line {place[2]})' if place else ""
        return escape(f"{kind.__name__}: {', '.join(map(str, known))}".removesuffix(": ") + where)

    return RAISED.sub(spell, message), next(iter(raised), None)
