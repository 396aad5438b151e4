"""The progress bar."""

import sys
from typing import Any

from tqdm.auto import tqdm


def bar(wanted: bool | None, total: float | None, unit: str) -> Any:
    """By default it shows on a terminal or in a notebook, and only once half a second has passed."""
    is_shown = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty()) if wanted is None else wanted
    return tqdm(total=total, unit=unit, unit_scale=True, delay=0.5, leave=False, disable=not is_shown)
