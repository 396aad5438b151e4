"""The record types of states, events and output."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Records: TypeAlias = NDArray[np.void]
RecordType: TypeAlias = np.dtype[np.void]
RecordTypeLike: TypeAlias = DTypeLike | Mapping[str, DTypeLike] | None

Timer: RecordType = np.dtype([("opaque", "u1", 48)])
"""The type of a state's field that holds a timer. It starts as one that is not set."""


def record_type(given: RecordTypeLike, role: str) -> RecordType:
    """`None` is a record without fields."""
    fields: Any = list(given.items()) if isinstance(given, Mapping) and "formats" not in given else given
    dtype: Any = np.dtype([] if fields is None else fields, align=True)
    if dtype.names is None:
        raise TypeError(f"the {role} must be a record type, such as {{'count': 'i8'}}, not {dtype}")
    if dtype.hasobject or not dtype.isnative:
        raise TypeError(f"the {role} can hold only plain numbers in this machine's byte order, not {dtype}")
    checked: RecordType = dtype
    return checked


def fields(dtype: RecordType) -> list[tuple[str, Any, int]]:
    """Each field's name, type and offset."""
    described: Any = dtype.fields
    return [(name, described[name][0], described[name][1]) for name in dtype.names or ()]


def _of_fields(chosen: list[tuple[str, Any, int]], size: int) -> RecordType:
    layout: Any = {key: [field[at] for field in chosen] for at, key in enumerate(["names", "formats", "offsets"])}
    dtype: RecordType = np.dtype(layout | {"itemsize": size})
    return dtype


def without_timers(dtype: RecordType) -> RecordType:
    """A timer's bytes mean nothing outside the run, and pandas would refuse them."""
    return _of_fields([field for field in fields(dtype) if field[1].base != Timer], dtype.itemsize)


def with_time_and_lp(output: RecordType) -> RecordType:
    """The records in which the library keeps output."""
    if {"time", "lp"} & set(output.names or ()):
        raise TypeError("every output gets the fields `time` and `lp`, so its own need other names")
    own = [(name, kind, 16 + offset) for name, kind, offset in fields(output)]
    return _of_fields([("time", np.dtype("f8"), 0), ("lp", np.dtype("i8"), 8), *own], 16 + -(-output.itemsize // 8) * 8)


def from_bytes(data: Any, dtype: RecordType, count: int) -> Records:
    """It shares the memory of `data`."""
    return np.ndarray(count, dtype, data) if count * dtype.itemsize else np.zeros(count, dtype)


class RecordView:
    """A record as an uncompiled handler sees it. Every field is an attribute, and numbers behave as in compiled code."""

    def __init__(self, record: Any) -> None:
        vars(self)["_record"] = record

    def __getitem__(self, name: str) -> Any:
        value = self._record[name]
        if isinstance(value, np.void):
            return RecordView(value)
        return value if value.ndim or isinstance(value, np.uint64 | np.float32) else value.item()

    def __setitem__(self, name: str, value: Any) -> None:
        if isinstance(value, RecordView):
            value = value._record
        elif isinstance(value, int) and self._record.dtype[name].kind in "iu":
            value = np.uint64(value % 2**64).astype(self._record.dtype[name])
        self._record[name] = value

    def __getattr__(self, name: str) -> Any:
        if name not in self._record.dtype.names:
            raise AttributeError(f"the record has no field {name!r}")
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __repr__(self) -> str:
        return repr({name: self[name] for name in self._record.dtype.names})


def pack(value: object, dtype: RecordType) -> bytes:
    """The bytes of a record that is given as one, as a tuple of its fields, as its only field, or as `None` for zeros."""
    record = np.zeros(1, dtype)
    value = value._record if isinstance(value, RecordView) else value
    if value is not None:
        if not isinstance(value, tuple | np.void) and len(dtype.names or ()) != 1:
            raise TypeError(f"{value!r} is no value for all of the fields {dtype.names}")
        record[0] = value
    return record.tobytes()
