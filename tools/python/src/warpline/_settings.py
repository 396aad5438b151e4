"""How a model is run."""

from typing import Any, Literal, TypeAlias

from ._library import c_text, struct

Ties: TypeAlias = Literal["sender", "random"]


def settings(seed: int, threads: int | None, mode: str, ties: Ties, **others: object) -> tuple[Any, Any]:
    """The struct, and the text that it points to."""
    if ties not in ("sender", "random"):
        raise ValueError(f"ties must be 'sender' or 'random', not {ties!r}")
    if threads is not None and threads < 1:
        raise ValueError(f"the number of threads must be at least 1, not {threads}")
    name = c_text(mode)
    return struct(
        "WarplineSettings", seed=seed, threads=threads or 0, mode=name, random_ties=ties == "random", **others
    ), name
