"""Times PHOLD in Rust, C and Python, and an M/M/1 queue against SimPy. Rivals take turns, and each figure is the best.

Install the package and SimPy first. It builds the Rust and C programs itself, under target/.
"""

import runpy
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import warpline as wl

HERE = Path(__file__).resolve().parent
C, TARGET = HERE.parent / "c", HERE.parent.parent / "target"
ROUNDS = 7
# The LPs, the events that each starts with, the lookahead and the end time.
WORKLOADS = {"dense": (8192, 16, 0.1, 100), "sparse": (8192, 1, 0.0, 1200)}


def example(name: str) -> dict[str, Any]:
    return runpy.run_path(str(HERE / "examples" / name))


def build() -> dict[str, Path]:
    prefix = TARGET / "c-release"
    subprocess.run([C / "install", prefix], check=True)
    subprocess.run(["cargo", "build", "--release", "--example", "phold"], cwd=C, check=True)
    flags = ["-O2", "-ffp-contract=off", f"-I{prefix}/include", f"{prefix}/lib/libwarpline.a", "-lm", "-lpthread", "-ldl"]
    subprocess.run(["cc", C / "tests/phold.c", *flags, "-o", prefix / "phold"], check=True)
    return {"Rust": TARGET / "release/examples/phold", "C": prefix / "phold"}


def program_rate(program: Path, workload: tuple[float, ...], threads: int) -> float:
    printed = subprocess.check_output([program, *map(str, [*workload, threads, "auto", 0])], text=True)
    events, _, seconds = map(float, printed.split())
    return events / seconds


def python_rate(model: wl.Model, workload: tuple[float, ...], threads: int) -> float:
    lps, start_events, lookahead, end = workload
    sized = model.with_params(lps=lps, start_events=start_events, lookahead=lookahead)
    statistics = wl.Simulation(sized, seed=1, threads=threads).run(end, progress=False).statistics
    return statistics.committed / statistics.seconds


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def main() -> None:
    rivals = {name: partial(program_rate, program) for name, program in build().items()}
    mm1, phold = example("mm1.py")["model"], example("phold.py")["model"]
    compiling = timed(mm1.compile)
    rivals["Python"] = partial(python_rate, phold)
    for name, workload in WORKLOADS.items():
        runs = [(rival, threads) for rival in rivals for threads in (1, 2)]
        best = dict.fromkeys(runs, 0.0)
        for _ in range(ROUNDS):
            for rival, threads in runs:
                best[rival, threads] = max(best[rival, threads], rivals[rival](workload, threads))
        for rival in rivals:
            one, two = best[rival, 1], best[rival, 2]
            print(
                f"{name:6} {rival:6} {one / 1e6:5.1f} M events/s, {one / best['Rust', 1]:.2f} of Rust; two threads {two / one:.2f}x"
            )

    end = 1e6 / 0.9
    ours = min(timed(lambda: wl.Simulation(mm1).run(end, progress=False)) for _ in range(ROUNDS))
    theirs = min(timed(partial(example("mm1_simpy.py")["mean_wait"], 0.9, end)) for _ in range(2))
    print(
        f"a million customers: {ours:.3f} s after {compiling:.1f} s of compiling; SimPy {theirs:.1f} s, {theirs / ours:.0f}x"
    )


if __name__ == "__main__":
    main()
