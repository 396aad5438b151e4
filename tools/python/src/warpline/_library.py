"""The C library, and how its statuses become exceptions."""

import importlib
import re
from typing import Any

from ._errors import Error, ModelError

# maturin generates this module.
_native: Any = importlib.import_module("._native", __package__)
ffi = _native.ffi
lib = _native.lib


def text(pointer: Any) -> str:
    return str(ffi.string(pointer).decode(errors="replace"))


def c_text(value: object) -> Any:
    return ffi.new("char[]", str(value).replace("\0", "\ufffd").encode(errors="replace"))


def struct(name: str, /, **fields: object) -> Any:
    """A new struct that carries its size. Whatever a field points to must be kept alive by the caller."""
    made = ffi.new(f"{name} *", {"size": ffi.sizeof(name)})
    for field, value in fields.items():
        try:
            setattr(made, field, value)
        except (OverflowError, TypeError) as error:
            raise ValueError(f"{field} cannot be {value!r}: {error}") from None
    return made


def check(status: int) -> None:
    """Raises the error of a call. It must be on the thread that made the call."""
    if status == lib.WARPLINE_OK:
        return
    message = text(lib.warpline_message())
    if status == lib.WARPLINE_FAULT and (where := re.match(r"LP (\d+) failed at time (\S+):", message)):
        raise ModelError(message, int(where[1]), float(where[2]))
    raise {lib.WARPLINE_INVALID: ValueError, lib.WARPLINE_MEMORY: MemoryError}.get(status, Error)(message)
