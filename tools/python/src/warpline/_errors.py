"""The package's exceptions."""


class Error(Exception):
    """A run cannot start or go on, or a file cannot be used."""


class CompileError(Error):
    """Numba cannot compile a handler. The message points to the line."""

    numba_error: Exception | None = None
    """All that Numba had to say."""


class ModelError(Error):
    """An event failed: the first that fails in the sequential run. What the handler raised, if anything, is its cause."""

    def __init__(self, message: str, lp: int, time: float) -> None:
        super().__init__(message, lp, time)
        self.lp = lp
        self.time = time

    def __str__(self) -> str:
        return str(self.args[0])
