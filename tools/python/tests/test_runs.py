"""Runs, steps, checkpoints, studies and Ctrl-C."""

import os
import re
import runpy
import signal
import threading
from pathlib import Path

import pandas as pd
import pytest

import warpline as wl

EXAMPLES = Path(__file__).parent.parent / "examples"
MM1 = runpy.run_path(str(EXAMPLES / "mm1.py"))
QUEUE = MM1["model"]
PHOLD = runpy.run_path(str(EXAMPLES / "phold.py"))["model"].with_params(lps=20, start_events=2, is_verbose=True)


def test_pieces_steps_and_checkpoints_give_the_whole_run(tmp_path):
    whole = wl.Simulation(PHOLD, seed=4).run(60)
    pieces = wl.Simulation(PHOLD, seed=4, threads=3).run(10)
    assert 0 < len(pieces.output) < len(whole.output) and pieces.step(20) == 20
    assert pieces.state(3) == wl.Simulation(PHOLD, seed=4).run(20).states[3]
    pieces.save(tmp_path / "c")
    resumed = wl.Simulation(PHOLD, seed=4, resume=tmp_path / "c").run(60)
    assert pieces.run(60).output.tolist() == whole.output.tolist()
    assert resumed.output.tolist() == whole.output[whole.output["time"] >= 20].tolist()
    assert resumed.states.tolist() == pieces.states.tolist() == whole.states.tolist()

    for model, seed, cause in [(PHOLD, 5, "its seed is 4"), (PHOLD.with_params(start_events=3), 4, "start_events=2")]:
        with pytest.raises(wl.Error, match=cause):
            wl.Simulation(model, seed=seed, resume=tmp_path / "c")


def test_an_injection_reaches_a_live_run():
    run = wl.Simulation(QUEUE.with_params(rate=1e-9))
    run.step(5)
    run.inject(6, 0, MM1["ARRIVE"])
    assert run.step(6) == 6 and run.state(0)["present"] == 0
    assert run.step(6.0001) == 6.0001 and run.state(0)["present"] == 1
    with pytest.raises(ValueError, match="has passed"):
        run.inject(1, 0)
    assert run.statistics.stop == "end-time" and run.run(1000).states["served"].tolist() == [1]


def test_a_sweep_holds_the_true_waits_on_any_threads(tmp_path):
    studies = [wl.Study(QUEUE, MM1["results"], sweep={"rate": [0.2, 0.5]}, threads=threads) for threads in (1, 3)]
    one, three = (study.run(4000, precision=0.05, confidence=0.99) for study in studies)
    table = pd.DataFrame(one.table).set_index("rate")
    assert str(one) == str(three) and "rate=0.5" in str(one) and not one.is_imprecise
    assert all(table.low[rate] < rate / (1 - rate) < table.high[rate] for rate in table.index)
    assert table.difference_low[0.5] < 0.75 < table.difference_high[0.5]
    one.report.save(tmp_path / "r.html")
    assert "<svg" in (tmp_path / "r.html").read_text() and one._repr_html_().startswith("<iframe")
    with pytest.raises(KeyError):
        wl.Study(QUEUE, lambda states, time: {}["missing"]).run(10)


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell has its background jobs ignore it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def interrupted(work, after=0.6):
    """The exception of a Ctrl-C that comes once `work` is well under way."""
    threading.Timer(after, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt) as raised:
        work()
    return raised.value


def test_ctrl_c_keeps_the_run_so_far_which_can_go_on(capsys):
    run = wl.Simulation(PHOLD)
    assert interrupted(lambda: run.run(1e12, progress=True)).simulation is run
    stood = run.statistics
    assert stood.stop == "interrupted" and " events" in capsys.readouterr().err
    assert run.run(stood.time + 1).states.tolist() == wl.Simulation(PHOLD).run(stood.time + 1).states.tolist()
    assert "What to try" in run.report().html


@pytest.mark.parametrize("debug", [False, True])
def test_ctrl_c_at_any_moment_loses_no_event_and_shortens_no_later_run(debug):
    run, until = wl.Simulation(PHOLD, debug=debug), 0.0

    def go_on():
        nonlocal until
        while True:
            until += 0.25
            run.run(until)

    for moment in range(30):
        interrupted(go_on, after=0.02 + moment / 3000)
        until += 0.25
        assert run.run(until).statistics.time == until
    assert run.states.tolist() == wl.Simulation(PHOLD).run(until).states.tolist()


def test_ctrl_c_keeps_the_replications_that_finished():
    study = wl.Study(QUEUE, MM1["results"])
    found = interrupted(lambda: study.run(500, replications=10**7)).findings
    assert found is study.findings and found.is_interrupted and 0 < found.table["replications"][0] < 10**7


@pytest.mark.parametrize(
    ("mistake", "error", "cause"),
    [
        (lambda: wl.Model(MM1["handle"], MM1["handle"]), TypeError, r"\(cx, state\)"),
        (lambda: wl.Model(MM1["init"], MM1["handle"], state="f8"), TypeError, "record type"),
        (lambda: wl.Model(MM1["init"], MM1["handle"], event={"name": object}), TypeError, "plain numbers"),
        (lambda: wl.Model(MM1["init"], MM1["handle"], output={"time": "f8"}), TypeError, "other names"),
        (lambda: QUEUE.with_params(rate="fast"), TypeError, "a number or an array"),
        (lambda: QUEUE.with_params(speed=1), ValueError, "it has: rate"),
        (lambda: wl.Simulation(PHOLD.with_params(lps=-1)), ValueError, "lps cannot be -1"),
        (lambda: wl.Simulation(QUEUE, seed=-1), ValueError, "seed"),
        (lambda: wl.Simulation(QUEUE, threads=0), ValueError, "threads"),
        (lambda: wl.Simulation(QUEUE, mode="fast"), ValueError, "time-warp"),
        (lambda: wl.Simulation(QUEUE, resume="missing"), wl.Error, "missing"),
        (lambda: wl.Simulation(QUEUE).run(5).run(4), ValueError, "cannot go to 4"),
        (lambda: wl.Simulation(QUEUE).state(-1), ValueError, "no LP -1"),
        (lambda: wl.Simulation(PHOLD, memory=10).run(5), MemoryError, "bound"),
        (lambda: wl.Study(QUEUE, MM1["results"], sweep={"rate": []}).run(1), ValueError, "0 scenarios"),
        (lambda: wl.Study(QUEUE, MM1["results"]).run(1, confidence=95), ValueError, "confidence"),
    ],
)
def test_mistakes_are_named(mistake, error, cause):
    with pytest.raises(error, match=cause):
        mistake()


def test_the_manual_quotes_the_examples():
    def squeezed(text):
        return re.sub(r"\s+", " ", text)

    examples = squeezed("".join(path.read_text() for path in EXAMPLES.glob("*.py")))
    blocks = re.findall(r"```python\n(.*?)```", (EXAMPLES.parents[2] / "docs/python.md").read_text(), re.DOTALL)
    assert len(blocks) >= 3 and [block for block in blocks if squeezed(block).strip() not in examples] == []
