"""The queue of mm1.py, in SimPy."""

import random
from collections.abc import Generator

import simpy

Process = Generator[simpy.Event, None, None]


def mean_wait(rate: float, until: float) -> float:
    env = simpy.Environment()
    desk = simpy.Resource(env)
    waits = []

    def customer() -> Process:
        arrived = env.now
        with desk.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(random.expovariate(1.0))

    def arrivals() -> Process:
        while True:
            yield env.timeout(random.expovariate(rate))
            env.process(customer())

    env.process(arrivals())
    env.run(until)
    return sum(waits) / len(waits)


if __name__ == "__main__":
    print(mean_wait(0.8, 100_000))
