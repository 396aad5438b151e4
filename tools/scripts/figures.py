#!/usr/bin/env python3
"""Measures the figures of docs/performance.md that need whole processes. Run nothing else meanwhile."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

DENSE = "phold --lps 8192 --start-events 16 --remote 0.25 --lookahead 0.1 --mean 0.9 --end 50"
LARGE = "phold --lps 524288 --start-events 1 --remote 0.1 --lookahead 0.1 --mean 0.9"
SPARSE = "phold --lps 8192 --start-events 1 --remote 0.25 --lookahead 0 --mean 1"
TIGHT = "phold --lps 128 --start-events 1 --remote 1 --lookahead 0 --mean 1 --end 40000"
SKEWED = f"{SPARSE} --work-ns 1000 --skew 9 --end 40"
COUPLED = "phold --lps 256 --start-events 1 --remote 0.1 --lookahead 0 --mean 1 --work-ns 1000 --skew 9 --end 200"
MODELS = (
    "pcs --dimension 320 --end 100",
    "sxn --rows 1024 --columns 100 --end 400",
    "neurons --grid 320x320 --end 40",
    "queues --servers 100000 --end 100",
)


@dataclass
class Run:
    """One timing. With several processes at once, the slowest's time and the last one's report."""

    seconds: float
    processor_seconds: float
    peak_megabytes: float
    report: dict[str, Any]


def run(command: list[str], copies: int = 1) -> Run:
    """Runs `copies` of a command at once."""
    started = time.perf_counter()
    processes = [subprocess.Popen([*command, "--json"], stdout=subprocess.PIPE) for _ in range(copies)]
    for process in processes:
        _, status, usage = os.wait4(process.pid, 0)
        if status != 0 or process.stdout is None:
            sys.exit(f"error: {' '.join(command)} failed")
        report = json.load(process.stdout)
    return Run(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, report)


@dataclass
class Bench:
    """Takes the best of several turns, since noise only ever slows a run."""

    warpline: str
    turns: int

    def compare(self, model: list[str], *variants: str, copies: tuple[int, ...] = ()) -> list[Run]:
        """Runs the variants of one model in turn, and checks that their digests agree."""
        commands = [[self.warpline, "run", *model, *variant.split()] for variant in variants]
        counts = copies or (1,) * len(commands)
        turns = [[run(command, count) for command, count in zip(commands, counts)] for _ in range(self.turns)]
        if len({result.report["digest"] for turn in turns for result in turn}) != 1:
            sys.exit(f"error: the results of {' '.join(model)} differ")
        return [min(results, key=lambda result: result.seconds) for results in zip(*turns)]

    def across_ranks(self, name: str, flags: str) -> None:
        """Prints the speed of two ranks of one thread over that of one rank of two, with either multirouter."""
        alone = [self.warpline, "run", *flags.split(), "--threads", "2"]
        ranks = ["mpiexec", "-n", "2", *alone[:-1], "1", "--routing"]
        commands = (alone, [*ranks, "all-to-all"], [*ranks, "crystal"])
        turns = [[run(command).report for command in commands] for _ in range(self.turns)]
        if len({report["digest"] for turn in turns for report in turn}) != 1:
            sys.exit(f"error: the results of {flags} differ")
        threads, direct, crystal = (min(report["seconds"] for report in reports) for reports in zip(*turns))
        print(f"{name}: two ranks reach {threads / direct:.0%} of two threads, {threads / crystal:.0%} with crystal")

    def speed_up(self, name: str, model: list[str], flags: str = "") -> None:
        """Prints two threads' speed over one's."""
        one, two = self.compare(model, "--threads 1", f"--threads 2 {flags}")
        print(f"{name}: {one.seconds:.3f} s on one thread, {one.seconds / two.seconds:.2f}x on two", flush=True)


def main() -> None:
    """Prints one line for each figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--warpline", default="target/release/warpline", help="the command to measure")
    parser.add_argument("--turns", type=int, choices=range(1, 100), default=3, metavar="N", help="best of N")
    parser.add_argument("--mpi", action="store_true", help="measure only runs across ranks; it needs that feature")
    parser.add_argument("netlists", nargs="*", type=Path, help="NAME.bench files, each with NAME.vectors beside it")
    arguments = parser.parse_args()
    if not os.access(arguments.warpline, os.X_OK):
        sys.exit(f"error: cannot run {arguments.warpline}\n  help: cargo build --release")
    bench = Bench(arguments.warpline, arguments.turns)
    if arguments.mpi:
        bench.across_ranks("dense", DENSE)
        bench.across_ranks("sparse", f"{SPARSE} --end 1000")
        bench.across_ranks("dense in fixed-time-buckets", f"{DENSE} --mode fixed-time-buckets")
        for ranks in ("1", "2", "4"):
            flags = "run phold --lps 1e7 --start-events 1 --end 0.5 --threads 1"
            peak = run(["mpiexec", "-n", ranks, bench.warpline, *flags.split()]).peak_megabytes
            print(f"ten million LPs on {ranks} ranks: the largest takes {peak:.0f} MB")
        return

    two, many, both = bench.compare(
        DENSE.split(), "--threads 2", "--threads 16 --balance off", "--threads 2", copies=(1, 1, 2)
    )
    print(f"dense: 16 threads take {many.seconds / two.seconds:.2f}x two's time")
    print(f"dense: two runs at once take {both.seconds / two.seconds:.2f}x one's time")
    for end in ("10", "100"):
        peak = run([bench.warpline, "run", *LARGE.split(), "--end", end, "--threads", "2"]).peak_megabytes
        print(f"large until {end}: {peak:.0f} MB at its peak")

    for lps, until in ((1_000_000, 100), (10_000_000, 10)):
        flags = f"phold --lps {lps} --start-events 1 --remote 0.1 --end {until}"
        for result in bench.compare(flags.split(), "--threads 1", "--threads 2"):
            rate, size = result.report["committed"] / result.seconds / 1e6, result.peak_megabytes * 2**20 / lps
            print(f"{lps} LPs, {result.report['threads']} threads: {rate:.1f} M events a second, {size:.0f} bytes an LP")
    for flags in MODELS:
        bench.speed_up(flags, flags.split())

    bench.speed_up("skewed, fixed halves", SKEWED.split(), "--balance off")
    bench.speed_up("skewed", SKEWED.split())
    bench.speed_up("moving hot spot", f"{SKEWED} --hot-spot-period 10".split())
    bench.speed_up("tight", TIGHT.split())
    for netlist in arguments.netlists:
        for delay in "10":
            model = ["circuit", str(netlist), "--vectors", str(netlist.with_suffix(".vectors")), "--gate-delay", delay]
            bench.speed_up(f"{netlist.stem}, gate delay {delay}", model)

    warp = "--threads 2 --mode time-warp"
    for name, flags in (("tortoise-hare", "tortoise-hare --work-ns 1000 --end 400000"), ("coupled", COUPLED)):
        for label, result in zip(("plain", "dilated"), bench.compare(flags.split(), warp, f"{warp} --dilate")):
            print(
                f"{name}, {label}: {result.seconds:.2f} s, {result.processor_seconds:.2f} s of processor time, "
                f"{result.report['rolled_back']} rolled back, {result.report['peak_memory']} bytes at the peak"
            )


if __name__ == "__main__":
    main()
