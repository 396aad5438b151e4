"""Ctrl-C during a long call of the C library."""

import _thread
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ._library import check

# How long Ctrl-C waits for the run to stop. Only an event that never ends takes that long.
GRACE_SECONDS = 5.0


@contextmanager
def ctrl_c_deferred(interrupt: Callable[[], object]) -> Iterator[None]:
    """The first Ctrl-C calls `interrupt`, and is raised on leaving. Raised at once, it could land in a lock or a callback."""
    is_ours = threading.current_thread() is threading.main_thread()
    if not is_ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed = []

    def defer(*_: object) -> None:
        pressed.append(True)
        interrupt()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, defer)
    try:
        yield
    finally:
        # A debugger may have put its own handler in place.
        if signal.getsignal(signal.SIGINT) is defer:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt


def call_aside(call: Callable[[], int], interrupt: Callable[[], object], tick: Callable[[], None]) -> None:
    """Makes the call on another thread, since Python hears a signal only between two of its own instructions."""
    outcome: list[Exception | None] = []
    # A bare lock, which an exception from a signal's handler cannot leave half taken.
    running = _thread.allocate_lock()
    running.acquire()

    def work() -> None:
        try:
            check(call())
            outcome.append(None)
        except Exception as error:  # noqa: BLE001 - the caller raises it
            outcome.append(error)
        running.release()

    try:
        _thread.start_new_thread(work, ())
        while not running.acquire(timeout=0.1):
            tick()
    except BaseException:
        interrupt()
        running.acquire(timeout=0 if outcome else GRACE_SECONDS)
        raise
    if outcome[0]:
        raise outcome[0]
