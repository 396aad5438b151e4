"""A model's constants: numbers and arrays that handlers read as `cx.params.NAME`."""

import functools
import hashlib
from collections import namedtuple
from collections.abc import Mapping
from typing import Any

import numpy as np


@functools.cache
def _tuple_type(names: tuple[str, ...]) -> Any:
    """One for each set of names, so that scenarios share their compiled handlers."""
    return namedtuple("Params", names)


def _constant(name: str, value: object) -> Any:
    array = np.array(value, order="C")
    if array.dtype.kind not in "biufc" or not array.dtype.isnative:
        raise TypeError(f"the parameter {name} must be a number or an array of numbers, not {value!r:.60}")
    array.flags.writeable = False
    return array if array.ndim else array[()]


class Parameters:
    """It has its own copy of each array, which nobody can change while a run reads it."""

    def __init__(self, given: Mapping[str, object]) -> None:
        self.values = _tuple_type(tuple(given))(*(_constant(name, value) for name, value in given.items()))
        # What compiled handlers read: each number, and the address and shape of each array.
        cells = [np.array([it.ctypes.data, *it.shape], np.uintp) if it.ndim else it for it in self.values]
        layout = np.dtype([(name, cell.dtype, cell.shape) for name, cell in zip(given, cells, strict=True)], align=True)
        self.block = np.array([tuple(cells)], layout)

    def __reduce__(self) -> tuple[object, ...]:
        """A copy needs the addresses of its own arrays."""
        return Parameters, (self.values._asdict(),)

    def describe(self) -> list[str]:
        """What tells them from others, for a checkpoint."""

        def show(value: Any) -> str:
            if not value.ndim:
                return str(value)
            return f"{value.dtype}{list(value.shape)} {hashlib.sha256(value.data).hexdigest()[:16]}"

        return [f"{name}={show(value)}" for name, value in sorted(self.values._asdict().items())]
