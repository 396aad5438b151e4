#!/usr/bin/env python3
"""Repeats the experiments of the GVT papers, and rewrites the tables and plots of docs/gvt.md.

The parts that use the lab give the same figures everywhere. Those that use the engine need a quiet machine.
"""

from __future__ import annotations

import argparse
import io
import json
import os
import platform
import re
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

try:
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, NullFormatter
except ImportError:
    sys.exit("error: the plots need matplotlib\n  help: pip install -r tools/scripts/requirements.txt")

ROOT = Path(__file__).resolve().parents[2]
REPEATS = 3
DEADLINE_SECONDS = 300

Record = dict[str, Any]


class Failure(Exception):
    """An experiment could not be done."""


class Warpline:
    """The command."""

    def __init__(self, binary: Path) -> None:
        self.binary = binary

    def call(self, line: str) -> Any:
        command = [str(self.binary), *line.split(), "--json"]
        try:
            done = subprocess.run(
                command, capture_output=True, text=True, timeout=DEADLINE_SECONDS, check=False
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise Failure(f"cannot run `warpline {line}`: {error}") from error
        if done.returncode != 0:
            raise Failure(f"`warpline {line}` failed:\n{done.stderr}")
        return json.loads(done.stdout)

    def lab(self, names: Iterable[str], nodes: Iterable[int], flags: str = "") -> dict[str, list[Record]]:
        """Each algorithm's results, one for each size."""
        results: dict[str, list[Record]] = {name: [] for name in names}
        for record in self.call(f"lab --gvt {','.join(results)} --nodes {','.join(map(str, nodes))} {flags}"):
            results[record["gvt"]].append(record)
        return results

    def run(self, line: str, digest: str | None = None) -> Record:
        """The median of each figure over a few runs, which must all have the given digest."""
        runs = [self.call(f"run {line}") for _ in range(REPEATS)]
        if digest is not None and any(run["digest"] != digest for run in runs):
            raise Failure(f"`warpline run {line}` does not give the sequential digest")
        figures = [key for key, value in runs[0].items() if isinstance(value, (int, float))]
        return {**runs[0], **{key: statistics.median(run[key] for run in runs) for key in figures}}

    def baseline(self, model: str, seconds: float) -> tuple[str, Record]:
        """The model with an end time that takes the sequential mode `seconds` or more, and that run."""
        for end in (digit * 10**power for power in range(1, 9) for digit in (1, 2, 5)):
            line = f"{model} --end {end}"
            if self.call(f"run {line} --mode sequential")["seconds"] >= seconds:
                return line, self.run(f"{line} --mode sequential")
        raise Failure(f"`warpline run {model}` runs out of events")


@dataclass
class Panel:
    """One plot. A curve has a value for each x."""

    title: str
    x_label: str
    x: Sequence[float]
    curves: Mapping[str, Sequence[float]]
    log_x: bool = False


@dataclass
class Result:
    """Markdown for the page, by the name of its marker, and the plot."""

    blocks: dict[str, str]
    panels: list[Panel] = field(default_factory=list)


def table(headings: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    rule = ["---", *["---:"] * (len(headings) - 1)]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [headings, rule, *rows])


def curves(results: Mapping[str, list[Record]], key: str, scale: float = 1) -> dict[str, list[float]]:
    return {name: [record[key] * scale for record in records] for name, records in results.items()}


def excess(value: float, base: float) -> str:
    if not base:
        return "n/a"
    return f"{value / base - 1:+.0%}" if value < 10 * base else f"{value / base:,.0f} times"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"Medians of {REPEATS} runs on {cores()} cores of {model[1] if model else platform.machine()}."


def overview(warpline: Warpline) -> Result:
    rows = [
        [
            f"`{record['gvt']}`",
            f"{record['messages_per_round']:,.0f}",
            f"{record['acks']:,.0f}",
            f"{record['busiest_node_messages']:,.0f}",
            f"{record['round_time'] * 1e3:.2f}",
            f"{record['lag']:.2f}",
            record["violations"],
        ]
        for record in warpline.call("lab --nodes 1024")
    ]
    headings = ["algorithm", "messages", "acks", "busiest node", "round time (ms)", "lag", "violations"]
    return Result({"overview": table(headings, rows)})


def bellenot(warpline: Warpline) -> Result:
    names, nodes = ["twos", "ring", "twos-tree", "bellenot"], [2, 4, 8, 12, 16, 24, 32, 48, 64, 79]
    idle = warpline.lab(names, nodes, "--traffic 0")
    large = warpline.lab(names, [1024, 16384], "--traffic 0 --rounds 2")
    busy = {
        f"{name}, {clients} clients": [
            warpline.lab([name], [n], f"--traffic 1000 --clients {round(clients / n)} --priority")[name][0]
            for n in nodes
        ]
        for name in ["twos", "bellenot"]
        for clients in [200, 800]
    }
    sizes = [idle[name][-1:] + large[name] for name in names]
    rows = [
        [
            f"`{name}`",
            f"{records[-1]['messages_per_round'] / records[-1]['nodes']:.2f} N",
            f"{records[-1]['busiest_node_messages']:,.0f}",
            *(f"{record['round_time'] * 1e3:.2f}" for record in records),
        ]
        for name, records in zip(names, sizes)
    ]
    headings = ["algorithm", "messages at 16,384", "busiest node", "ms at 79", "ms at 1,024", "ms at 16,384"]

    stress = []
    for n in [4, 16, 64]:
        flags = "--traffic 1000 --clients 200 --rounds 20"
        fifo, priority = (
            warpline.lab(["twos", "bellenot"], [n], flags + extra) for extra in ["", " --priority"]
        )
        times = [runs[name][0]["round_time"] for runs in [fifo, priority] for name in runs]
        stress.append([n, *(f"{time * 1e3:.2f}" for time in times)])
    stress_headings = ["nodes", "`twos`", "`bellenot`", "`twos`, priority", "`bellenot`, priority"]
    return Result(
        {"bellenot": table(headings, rows), "bellenot-stress": table(stress_headings, stress)},
        [
            Panel("Round time (ms), idle machine", "nodes", nodes, curves(idle, "round_time", 1e3)),
            Panel("Round time (ms), busy machine", "nodes", nodes, curves(busy, "round_time", 1e3)),
        ],
    )


def time_quantum(warpline: Warpline) -> Result:
    nodes = [4, 16, 64, 256, 1024, 4096, 16384]
    results = {
        f"fan-in {fan_in}": warpline.lab(
            ["time-quantum"], nodes, f"--fan-in {fan_in} --rounds 3 --traffic 0.2"
        )["time-quantum"]
        for fan_in in [128, 8]
    }
    rows = [
        [
            f"{record['nodes']:,}",
            f"{record['messages_per_round']:,.0f}",
            f"{record['messages_per_round'] / record['nodes']:.3f}",
            f"{record['busiest_node_messages']:,.0f}",
            f"{record['round_time'] * 1e3:.2f}",
        ]
        for record in results["fan-in 128"]
    ]
    headings = ["nodes", "messages per quantum", "per node", "busiest node", "round time (ms)"]
    busiest, times = curves(results, "busiest_node_messages"), curves(results, "round_time", 1e3)
    return Result(
        {"time-quantum": table(headings, rows)},
        [
            Panel("Messages at the busiest node", "nodes", nodes, busiest, log_x=True),
            Panel("Round time (ms)", "nodes", nodes, times, log_x=True),
        ],
    )


# Table 2 of Choe and Tropper: control messages on 6 processors. What they call Bellenot's algorithm is the ring.
TABLE_2 = {"snapshot1": 10_858, "mattern": 12_832, "ring": 17_600, "samadi": 17_899, "snapshot2": 19_008}


def snapshots(warpline: Warpline) -> Result:
    messages = curves(warpline.lab(TABLE_2, [6], "--rounds 1000"), "messages_per_round")
    rows = [
        [
            f"`{name}`",
            excess(paper, TABLE_2["snapshot1"]),
            excess(ours, messages["snapshot1"][0]),
            f"{ours:.1f}",
        ]
        for name, paper in TABLE_2.items()
        for ours in messages[name]
    ]
    return Result({"snapshots": table(["algorithm", "paper", "lab", "messages per round"], rows)})


def choe_tropper(warpline: Warpline) -> Result:
    threads, flags = [2, 4, 6], "--mode time-warp --tgvt 2 --ngvt inf"
    text, panels = [machine()], []
    for model in ["sxn", "pcs"]:
        line, sequential = warpline.baseline(model, 0.1)
        results = {
            name: [
                warpline.run(f"{line} {flags} --gvt {name} --threads {n}", sequential["digest"])
                for n in threads
            ]
            for name in TABLE_2
        }
        base = results["snapshot1"][-1]
        rows = [
            [
                f"`{name}`",
                f"{run['gvt_rounds']:,}",
                f"{run['control_messages']:,} ({excess(run['control_messages'], base['control_messages'])})",
                f"{run['peak_memory'] / 1e6:.1f} ({excess(run['peak_memory'], base['peak_memory'])})",
                f"{run['seconds']:.2f} ({excess(run['seconds'], base['seconds'])})",
            ]
            for name, (*_, run) in results.items()
        ]
        text.append(
            f"`warpline run {line} {flags} --threads {threads[-1]} --gvt NAME`, compared with `snapshot1`:"
        )
        text.append(table(["algorithm", "rounds", "control messages", "peak memory (MB)", "seconds"], rows))
        panels.append(Panel(f"{model}: seconds", "threads", threads, curves(results, "seconds")))
        panels.append(
            Panel(f"{model}: peak memory (MB)", "threads", threads, curves(results, "peak_memory", 1e-6))
        )
    return Result({"choe-tropper": "\n\n".join(text)}, panels)


def speedes(warpline: Warpline) -> Result:
    threads, periods = max(2, min(cores(), 6)), [0.01, 0.03, 0.1, 0.3, 1, 3, 10]
    line, sequential = warpline.baseline(f"queues --servers {200 * threads}", 0.05)
    line += f" --threads {threads} --mode breathing-time-warp --gvt speedes --ngvt inf --nrisk inf --nopt inf"
    runs = [warpline.run(f"{line} --tgvt {period}", sequential["digest"]) for period in periods]
    efficiency = [sequential["seconds"] / run["seconds"] / threads for run in runs]
    antimessages = [1000 * run["antimessages"] / run["committed"] for run in runs]
    rows = [
        [period, f"{run['gvt_rounds'] / run['seconds']:,.0f}", f"{share:.1%}", f"{cancelled:,.0f}"]
        for period, run, share, cancelled in zip(periods, runs, efficiency, antimessages)
    ]
    headings = ["Tgvt (ms)", "rounds a second", "efficiency", "antimessages per 1,000 events"]
    return Result(
        {"speedes": f"`warpline run {line} --tgvt MS`. {machine()}\n\n{table(headings, rows)}"},
        [
            Panel("Efficiency", "Tgvt (ms)", periods, {"queues": efficiency}, log_x=True),
            Panel(
                "Antimessages per 1,000 events", "Tgvt (ms)", periods, {"queues": antimessages}, log_x=True
            ),
        ],
    )


def nrisk(warpline: Warpline) -> Result:
    line, sequential = warpline.baseline("phold --lps 64 --start-events 4 --remote 1 --lookahead 0", 0.02)
    line += " --threads 2 --gvt speedes --tgvt 1 --ngvt inf --nopt inf"
    modes = ["--mode time-warp", *(f"--mode breathing-time-warp --nrisk {n}" for n in [1000, 100, 10, 0])]
    rows = []
    for mode in modes:
        run = warpline.run(f"{line} {mode}", sequential["digest"])
        counts = [f"{run[key]:,}" for key in ["rolled_back", "antimessages"]]
        rows.append(
            [f"`{mode}`", f"{run['committed'] / run['executed']:.1%}", *counts, f"{run['seconds']:.2f}"]
        )
    headings = ["flags", "work that commits", "rolled back", "antimessages", "seconds"]
    return Result({"nrisk": f"`warpline run {line}`. {machine()}\n\n{table(headings, rows)}"})


PARTS: dict[str, Callable[[Warpline], Result]] = {
    "overview": overview,
    "bellenot": bellenot,
    "time-quantum": time_quantum,
    "snapshots": snapshots,
    "choe-tropper": choe_tropper,
    "speedes": speedes,
    "nrisk": nrisk,
}


def plot(panels: Sequence[Panel]) -> str:
    """An SVG with the panels two abreast. The same figures give the same bytes."""
    rows = (len(panels) + 1) // 2
    figure = Figure(figsize=(9, 3.2 * rows), layout="constrained")
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, 2, index + 1, title=panel.title, xlabel=panel.x_label)
        for (name, values), marker in zip(panel.curves.items(), "osD^v"):
            axes.plot(panel.x, values, marker=marker, markersize=4, label=name)
        if panel.log_x:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
        if len(panel.x) < 8:
            axes.set_xticks(panel.x)
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
        if len(panel.curves) > 1:
            axes.legend(fontsize="small")
    svg = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "warpline"}):
        figure.savefig(
            svg, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None}
        )
    return svg.getvalue()


def write(path: Path, text: str) -> None:
    """Replaces the file whole or not at all."""
    path.parent.mkdir(exist_ok=True)
    draft = path.with_name(path.name + ".partial")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


def publish(part: str, result: Result, page: Path) -> None:
    text, blocks = page.read_text(encoding="utf-8"), dict(result.blocks)
    if result.panels:
        titles = "; ".join(panel.title for panel in result.panels)
        blocks[part] += f"\n\n![{titles}](gvt/{part}.svg)"
    for name, block in blocks.items():
        start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
        before, _, rest = text.partition(start)
        _, found, after = rest.partition(end)
        if not found:
            raise Failure(f"{page} lacks the markers {start} and {end}")
        text = f"{before}{start}\n{block}\n{end}{after}"
        print(block, end="\n\n", flush=True)
    if result.panels:
        write(page.parent / "gvt" / f"{part}.svg", plot(result.panels))
    write(page, text)


def build() -> Path:
    command = [
        "cargo",
        "build",
        "--release",
        "-p",
        "warpline-cli",
        "--message-format=json-render-diagnostics",
    ]
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode != 0:
        raise Failure("the build failed")
    artifacts = (json.loads(line).get("executable") for line in done.stdout.splitlines())
    return Path(next(path for path in artifacts if path))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument(
        "--warpline", type=Path, metavar="FILE", help="the command to use (default: build it)"
    )
    parser.add_argument("--page", type=Path, default=ROOT / "docs/gvt.md", help="the page to rewrite")
    arguments = parser.parse_args()
    if unknown := [part for part in arguments.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    if not arguments.page.is_file():
        parser.error(f"there is no file {arguments.page}")
    try:
        warpline = Warpline(arguments.warpline.resolve() if arguments.warpline else build())
        for part in arguments.parts or PARTS:
            print(f"## {part}\n", flush=True)
            publish(part, PARTS[part](warpline), arguments.page)
    except (Failure, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
