"""The progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm.auto import tqdm


@contextmanager
def bar(wanted: bool | None, unit: str, read: Callable[[], tuple[float, float | None, str]]) -> Iterator[Callable[[], None]]:
    """Gives a function that shows what `read` says: how much is done, of how much, and a remark.

    There is no bar before its first call. By default there is one only on a terminal or in a notebook.
    """
    is_seen = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    shown: Any = None

    def tick() -> None:
        nonlocal shown
        if is_seen if wanted is None else wanted:
            done, total, remark = read()
            if shown is None:
                shown = tqdm(total=total, initial=done, unit=unit, unit_scale=True, leave=False)
            shown.total, shown.n = total, max(done, shown.n)
            shown.set_postfix_str(remark)

    try:
        yield tick
    finally:
        if shown is not None:
            shown.close()
