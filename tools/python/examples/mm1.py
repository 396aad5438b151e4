"""An M/M/1 queue: customers come at random, and one server takes them in turn. How long do they wait?"""

from typing import Any

import warpline as wl

ARRIVE, DEPART = 0, 1


def init(cx: wl.Context, desk: Any) -> None:
    cx.send(0, cx.exponential(1 / cx.params.rate), ARRIVE)


def handle(cx: wl.Context, desk: Any, event: Any) -> None:
    desk.waited += max(desk.present - 1, 0) * (cx.now - desk.since)
    desk.since = cx.now
    if event.kind == ARRIVE:
        cx.send(0, cx.exponential(1 / cx.params.rate), ARRIVE)
        desk.present += 1
    else:
        desk.present -= 1
        desk.served += 1
    if desk.present > 0 and (event.kind == DEPART or desk.present == 1):
        cx.send(0, cx.exponential(1.0), DEPART)


desk = {"present": "i4", "served": "i4", "waited": "f8", "since": "f8"}
model = wl.Model(init, handle, state=desk, event={"kind": "u1"}, params={"rate": 0.9})


def results(states: Any, time: float) -> dict[str, float]:
    return {"wait": states["waited"][0] / states["served"][0]}


if __name__ == "__main__":
    print(wl.Study(model, results, sweep={"rate": [0.5, 0.8]}).run(until=100_000, replications=20))
