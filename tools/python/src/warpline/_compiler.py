"""Compiles a handler, and the functions that it calls, into a callback for the C library."""

import ctypes
import pickle
import re
import secrets
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import cfunc, from_dtype, types
from numba.core import callconv, cgutils
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.extending import intrinsic

from ._functions import explain, jit
from ._lowering import I32, I64, POINTER, ContextType, call
from ._records import RecordType

# A compiled handler raises no Python object. Its fault names a pickle among its constants, which describes the exception.
# The mark is random, so that no other text can pass for one.
MARK = secrets.token_hex(8)
RAISED = re.compile(rf"{MARK}:(\d+):(\d+)")
# Only a pickle of code that is kept alive may be read.
_compiled: list[Any] = []


def compile_handler(function: Callable[..., object], cx: ContextType, *records: RecordType) -> int:
    """Returns the address of a C function that takes a context, a state and, if there is a second record, an event."""
    done: dict[Any, Any] = {}
    dispatcher = jit(function, set(), done)
    kinds = (cx, *map(from_dtype, records))
    try:
        dispatcher.compile(kinds)
    except (NumbaError, UnsupportedBytecodeError, NotImplementedError, KeyError) as error:
        explained = explain(error, list(done))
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
