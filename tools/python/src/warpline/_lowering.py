"""Teaches Numba the attributes and methods of `Context`. Each becomes a load, or a call of the C library."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import from_dtype, typeof, types
from numba.core import cgutils
from numba.core.errors import RequireLiteralValue, TypingError
from numba.extending import intrinsic, models, overload_attribute, overload_method, register_model
from numba.np.arrayobj import populate_array

from ._context import NO_LP
from ._library import ffi, lib
from ._parameters import Parameters
from ._records import RecordType, Timer, fields

# It marks our own messages among Numba's.
COMPLAINT = "warpline: "
POINTER = ir.IntType(8).as_pointer()
I32, I64, F64 = ir.IntType(32), ir.IntType(64), ir.DoubleType()


class ContextType(types.Type):
    """A pointer to a `WarplineContext`, with what the compiler must know of its model."""

    def __init__(self, event: RecordType, output: RecordType, parameters: Parameters) -> None:
        self.event, self.output = from_dtype(event), from_dtype(output)
        self.params = typeof(parameters.values)
        self.offsets = tuple(offset for _, _, offset in fields(parameters.block.dtype))
        super().__init__("warpline.Context")

    @property
    def key(self) -> tuple[object, ...]:
        return self.event, self.output, self.params

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        return "Context", (self._code,)


register_model(ContextType)(models.OpaqueModel)


def call(builder: Any, name: str, result: Any, arguments: Sequence[Any]) -> Any:
    """Calls a function of the C library."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    address = I64(int(ffi.cast("uintptr_t", getattr(lib, f"warpline_{name}"))))
    return builder.call(builder.inttoptr(address, signature.as_pointer()), arguments)


def _at(builder: Any, start: Any, offset: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(builder.bitcast(start, POINTER), [I64(offset)]), kind.as_pointer())


def _field(builder: Any, cx: Any, name: str, kind: Any) -> Any:
    return builder.load(_at(builder, cx, ffi.offsetof("WarplineContext", name), kind))


def _items(kind: Any, role: str, count: int) -> list[Any]:
    if not isinstance(kind, types.BaseTuple) or len(kind) != count:
        raise TypingError(f"{COMPLAINT}the {role} needs a tuple of {count}, not {types.unliteral(kind)}")
    return list(kind)


def _storer(typing: Any, target: Any, kind: Any, role: str) -> Callable[[Any, Any, Any, Any], None]:
    """Checks that a value of this `kind` can go into a `target`. Returns what generates the code to put it there."""
    if isinstance(target, types.Record) and kind != target:
        members = sorted(target.fields.values(), key=lambda member: member.offset)
        parts = [(member.type, member.offset) for member in members]
        if len(parts) == 1 and not isinstance(kind, types.BaseTuple):
            only = _storer(typing, parts[0][0], kind, role)
            return lambda context, builder, place, value: only(
                context, builder, _at(builder, place, parts[0][1], I32), value
            )
    elif isinstance(target, types.NestedArray):
        item = types.NestedArray(target.dtype, target.shape[1:]) if target.ndim > 1 else target.dtype
        parts = [(item, index * target.strides[0]) for index in range(target.shape[0])]
    elif typing.can_convert(kind, target) is None:
        raise TypingError(f"{COMPLAINT}the {role} needs a {target}, not a {types.unliteral(kind)}")
    else:

        def store_whole(context: Any, builder: Any, place: Any, value: Any) -> None:
            place = builder.bitcast(place, context.get_data_type(target).as_pointer())
            context.pack_value(builder, target, context.cast(builder, value, kind, target), place, align=1)

        return store_whole
    kinds = _items(kind, role, len(parts))
    storers = [(_storer(typing, part, own, role), offset) for (part, offset), own in zip(parts, kinds, strict=True)]

    def store_parts(context: Any, builder: Any, place: Any, value: Any) -> None:
        for index, (store, offset) in enumerate(storers):
            store(context, builder, _at(builder, place, offset, I32), builder.extract_value(value, index))

    return store_parts


def _packer(typing: Any, target: Any, kind: Any, role: str) -> Callable[[Any, Any, Any], Any]:
    """Like `_storer`, for code that gives the address of a new record. Its padding is zero, as is all of it for `None`."""
    store = None if kind == types.none else _storer(typing, target, kind, role)

    def pack(context: Any, builder: Any, value: Any) -> Any:
        place = builder.bitcast(cgutils.alloca_once(builder, ir.ArrayType(I64, -(-target.size // 8))), POINTER)
        cgutils.memset(builder, place, I64(target.size), 0)
        if store:
            store(context, builder, place, value)
        return place

    return pack


def _require(holds: bool, complaint: str) -> None:
    if not holds:
        raise TypingError(COMPLAINT + complaint)


@intrinsic
def _send(typing: Any, cx: Any, to: Any, delay: Any, event: Any, priority: Any) -> Any:
    _require(isinstance(to, types.Integer), f"an LP's number must be an integer, not a {to}")
    pack = _packer(typing, cx.event, event, "event")

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        cx, to, delay, event, priority = values
        receiver = builder.trunc(builder.select(builder.icmp_unsigned("<", to, I64(NO_LP)), to, I64(NO_LP)), I32)
        event = pack(context, builder, event)
        with builder.if_else(builder.icmp_signed("==", priority, I64(0))) as (usual, other):
            with usual:
                call(builder, "send", I32, [cx, receiver, delay, event])
            with other:
                call(builder, "send_with_priority", I32, [cx, receiver, delay, priority, event])

    return types.none(cx, types.int64, types.float64, event, types.int64), generate


@intrinsic
def _set_timer(typing: Any, cx: Any, timer: Any, delay: Any, event: Any) -> Any:
    pack = _packer(typing, cx.event, event, "event")

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        call(builder, "set_timer", I32, [*values[:3], pack(context, builder, values[3])])

    return types.none(cx, timer, types.float64, event), generate


@intrinsic
def _emit(typing: Any, cx: Any, output: Any) -> Any:
    pack = _packer(typing, cx.output, output, "output")

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        call(builder, "emit", I32, [values[0], pack(context, builder, values[1])])

    return types.none(cx, output), generate


@intrinsic(prefer_literal=True)
def _fail(typing: Any, cx: Any, message: Any) -> Any:
    if not isinstance(message, types.StringLiteral):
        raise RequireLiteralValue(f"{COMPLAINT}the message of `fail` must be a constant")

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        call(
            builder,
            "fail",
            I32,
            [values[0], context.insert_const_bytes(builder.module, message.literal_value.encode() + b"\0")],
        )

    return types.none(cx, message), generate


@intrinsic(prefer_literal=True)
def _direct(typing: Any, name: Any, cx: Any, arguments: Any) -> Any:
    """Calls a function that needs nothing packed."""
    result, kinds = {
        "cancel": (types.int32, [from_dtype(Timer)]),
        "stop": (types.int32, []),
        "is_doomed": (types.uint8, []),
        "uniform": (types.float64, []),
        "integer": (types.int64, [types.int64]),
        "exponential": (types.float64, [types.float64]),
        "normal": (types.float64, [types.float64, types.float64]),
    }[name.literal_value]

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, values[2], len(kinds)), arguments, kinds, strict=True)
        cast = [
            value if isinstance(kind, types.Record) else context.cast(builder, value, own, kind)
            for value, own, kind in given
        ]
        return call(builder, name.literal_value, context.get_value_type(result), [values[1], *cast])

    return result(name, cx, arguments), generate


@intrinsic
def _where(typing: Any, cx: Any) -> Any:
    """The time, the LP and the sender."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lp, sender = (builder.zext(_field(builder, values[0], name, I32), I64) for name in ["lp", "sender"])
        sender = builder.select(builder.icmp_unsigned("==", sender, I64(NO_LP)), I64(-1), sender)
        return context.make_tuple(builder, signature.return_type, [_field(builder, values[0], "now", F64), lp, sender])

    return types.Tuple([types.float64, types.int64, types.int64])(cx), generate


@intrinsic
def _params(typing: Any, cx: Any) -> Any:
    """It reads all of them, and the optimiser keeps the loads that are used."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        block = _field(builder, values[0], "data", POINTER)

        def load(kind: Any, offset: int) -> Any:
            if not isinstance(kind, types.Array):
                return context.unpack_value(builder, kind, _at(builder, block, offset, context.get_data_type(kind)))
            address, *shape = (builder.load(_at(builder, block, offset + 8 * at, I64)) for at in range(1 + kind.ndim))
            item = context.get_data_type(kind.dtype)
            strides = [I64(context.get_abi_sizeof(item))]
            for length in reversed(shape[1:]):
                strides.insert(0, builder.mul(strides[0], length))
            array = context.make_array(kind)(context, builder)
            populate_array(array, builder.inttoptr(address, item.as_pointer()), shape, strides, strides[-1], None)
            return array._getvalue()

        return context.make_tuple(builder, cx.params, [load(*each) for each in zip(cx.params, cx.offsets, strict=True)])

    return cx.params(cx), generate


def _require_timer(timer: Any) -> None:
    is_timer = isinstance(timer, types.Record) and list(timer.fields) == ["opaque"] and timer.size == Timer.itemsize
    _require(is_timer, "a timer must be a field of the state with the type warpline.Timer")


def _method(name: str, body: Callable[..., Any], *checks: Callable[[Any], None]) -> None:
    """`checks` are for the types of the first arguments."""

    def choose(*kinds: Any, **_: Any) -> Callable[..., Any]:
        for check, kind in zip(checks, kinds[1:], strict=False):
            check(kind)
        return body

    vars(choose)["__signature__"] = inspect.signature(body)
    overload_method(ContextType, name, prefer_literal=name == "fail")(choose)


_method("send", lambda cx, to, delay, event=None, priority=0: _send(cx, to, delay, event, priority))
_method("set_timer", lambda cx, timer, delay, event=None: _set_timer(cx, timer, delay, event), _require_timer)
_method("cancel", lambda cx, timer: _direct("cancel", cx, (timer,)), _require_timer)
_method("emit", lambda cx, output=None: _emit(cx, output))
_method("fail", lambda cx, message: _fail(cx, message))
_method("stop", lambda cx: _direct("stop", cx, ()))
_method("is_doomed", lambda cx: _direct("is_doomed", cx, ()) & 1 == 1)
_method("uniform", lambda cx: _direct("uniform", cx, ()))
_method("integer", lambda cx, count: _direct("integer", cx, (count,)))
_method("exponential", lambda cx, mean=1.0: _direct("exponential", cx, (mean,)))
_method("normal", lambda cx, mean=0.0, deviation=1.0: _direct("normal", cx, (mean, deviation)))
overload_attribute(ContextType, "now")(lambda cx: lambda cx: _where(cx)[0])
overload_attribute(ContextType, "lp")(lambda cx: lambda cx: _where(cx)[1])
overload_attribute(ContextType, "sender")(lambda cx: lambda cx: _where(cx)[2])
overload_attribute(ContextType, "params")(lambda cx: lambda cx: _params(cx))
