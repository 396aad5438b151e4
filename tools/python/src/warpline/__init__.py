"""Parallel discrete-event simulation that gives exactly the sequential result.

Write `init` and `handle` as plain functions, and give them to a `Model`. Numba compiles them, and they run on every core.
"""

from importlib.metadata import version

from ._context import Context
from ._errors import CompileError, Error, ModelError
from ._model import Model
from ._records import Timer
from ._report import Report
from ._simulation import Simulation, Statistics
from ._study import Failure, Findings, Study

__version__ = version("warpline")
__all__ = [
    "CompileError",
    "Context",
    "Error",
    "Failure",
    "Findings",
    "Model",
    "ModelError",
    "Report",
    "Simulation",
    "Statistics",
    "Study",
    "Timer",
]
