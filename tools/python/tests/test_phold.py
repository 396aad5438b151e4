"""The same PHOLD in Rust, C and Python."""

import os
import runpy
import subprocess
from pathlib import Path

import pytest

import warpline as wl

PHOLD = runpy.run_path(str(Path(__file__).parent.parent / "examples/phold.py"))["model"]
LPS, START_EVENTS, END = 48, 2, 150


def program(language, lookahead, threads, mode):
    words = map(str, [LPS, START_EVENTS, lookahead, END, threads, mode, 1])
    *lines, last = subprocess.check_output([os.environ[f"PHOLD_{language}"], *words], text=True).splitlines()
    return [tuple(map(int, line.split())) for line in lines], int(last.split()[1])


def python(_, lookahead, threads, mode, debug=False):
    model = PHOLD.with_params(lps=LPS, start_events=START_EVENTS, lookahead=lookahead, is_verbose=True)
    run = wl.Simulation(model, seed=1, threads=threads, mode=mode, debug=debug).run(END)
    words = [run.output.view("u8").reshape(-1, 3), run.states.view("u8").reshape(-1, 2)]
    return [tuple(row) for rows in words for row in rows.tolist()], run.statistics.rolled_back


@pytest.mark.parametrize("lookahead", [0.0, 0.1])
@pytest.mark.parametrize(("language", "run"), [("RUST", program), ("C", program), ("PYTHON", python)])
def test_states_and_output_are_those_of_the_sequential_rust_run(language, run, lookahead):
    expected, _ = program("RUST", lookahead, 1, "sequential")
    assert len(expected) > 1000
    rolled_back = 0
    for threads, mode in [(1, "auto"), (2, "auto"), (5, "auto"), (2, "time-warp"), (5, "time-warp")]:
        found, undone = run(language, lookahead, threads, mode)
        assert found == expected, (threads, mode)
        rolled_back += undone
    assert rolled_back > 0


def test_uncompiled_handlers_give_the_same():
    assert python("", 0.1, 5, "auto", debug=True) == program("RUST", 0.1, 1, "sequential")
