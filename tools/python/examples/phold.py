"""PHOLD, the standard benchmark, as tools/c/tests has it in C and in Rust."""

import math
from typing import Any

import warpline as wl


def hop(cx: wl.Context, to: int) -> None:
    lookahead = cx.params.lookahead
    cx.send(to, lookahead - (1.0 - lookahead) * math.log(1.0 - cx.uniform()))


def init(cx: wl.Context, state: Any) -> None:
    for _ in range(cx.params.start_events):
        hop(cx, cx.lp)


def handle(cx: wl.Context, state: Any, event: Any) -> None:
    state.events += 1
    state.checksum = 0.5 * state.checksum + cx.now
    if cx.params.is_verbose and state.events % 8 == 0:
        cx.emit(state.checksum)
    hop(cx, cx.integer(cx.params.lps) if cx.uniform() < 0.25 else cx.lp)


model = wl.Model(
    init,
    handle,
    lps=lambda params: params.lps,
    lookahead=lambda params: params.lookahead,
    state={"events": "i8", "checksum": "f8"},
    output={"checksum": "f8"},
    params={"lps": 8192, "start_events": 16, "lookahead": 0.1, "is_verbose": False},
)

if __name__ == "__main__":
    print(wl.Simulation(model, seed=1).run(until=20).statistics)
