"""Stations that pass parcels on at random. Each reports its hundredth."""

from typing import Any

import warpline as wl


def init(cx: wl.Context, station: Any) -> None:
    cx.send(cx.lp, 1.0)


def handle(cx: wl.Context, station: Any, parcel: Any) -> None:
    station.seen += 1
    parcel.hops += 1
    if station.seen == 100:
        cx.emit(parcel.hops)
    cx.send(cx.integer(1000), 0.1 + cx.exponential(0.9), parcel)


model = wl.Model(init, handle, lps=1000, lookahead=0.1, state={"seen": "i8"}, event={"hops": "i8"}, output={"hops": "i8"})
run = wl.Simulation(model, seed=7).run(until=200)
print(run.statistics.committed, "events; the busiest station saw", run.states["seen"].max())
print(run.output[:3])
