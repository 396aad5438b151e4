"""A user's program for the Python package of commit 6a51d4d. It uses every public name.

Its argument is the folder of the recordings. It must print every line of `python.txt` there. With WARPLINE_RECORD set,
it saves the checkpoints that do not exist yet.
"""

import hashlib
import inspect
import os
import pickle
import sys
import tempfile
from pathlib import Path
from typing import Any, Literal

import numpy as np

import warpline as wl

BATON, NOTE, TIMEOUT, STOP, FAIL, RAISE, DRAW = range(7)
SEED, SAVED_AT, END = 11, 8.0, 20.0
# Every value stays below this, so that it fits its field and no product overflows.
MODULUS = 1_000_000_007

WAYS = [
    ("sequential", 1),
    ("auto", 1),
    ("auto", 2),
    ("time-warp", 1),
    ("time-warp", 2),
    ("breathing-time-warp", 2),
    ("breathing-time-buckets", 2),
    ("fixed-time-buckets", 2),
]


# The model. Its times are multiples of a quarter and no draw calls the maths library, so every platform agrees.


def fold(digest: int, word: int) -> int:
    return (digest * 48_271 + word + 1) % MODULUS


def init(cx: wl.Context, station: Any) -> None:
    station.digest = int(cx.uniform() * MODULUS)
    cx.send(cx.lp, 0.25 * (cx.lp % 2))


def handle(cx: wl.Context, station: Any, event: Any) -> None:
    if cx.is_doomed():
        return
    station.digest = fold(fold(fold(station.digest, int(4 * cx.now)), cx.sender + 1), event.word)
    station.seen[event.kind] += 1
    station.last = cx.now
    if event.kind == BATON:
        event.word = station.digest
        receiver = cx.integer(cx.params.stations)
        delay = cx.params.delays[cx.integer(count=len(cx.params.delays))]
        cx.send(to=receiver, delay=delay, event=event, priority=cx.integer(3) - 1)
        action = cx.integer(6)
        if action == 0:
            cx.send(cx.lp, 0.0, (NOTE, 1))
        elif action == 1:
            cx.emit(output=station.digest)
        elif action == 2:
            cx.cancel(timer=station.timeout)
        else:
            cx.set_timer(timer=station.timeout, delay=0.25 * cx.integer(16), event=(TIMEOUT, 2))
    elif event.kind == STOP:
        cx.stop()
    elif event.kind == FAIL:
        cx.fail("dropped the baton")
    elif event.kind == RAISE:
        raise ValueError("broke the baton")
    elif event.kind == DRAW:
        # These call the maths library, so only their first six decimals count.
        drawn = cx.exponential() + cx.exponential(mean=2.0) + cx.normal() + cx.normal(mean=100.0, deviation=3.0)
        station.digest = fold(station.digest, int(1e6 * drawn))


MODEL = wl.Model(
    init,
    handle,
    lps=lambda params: params.stations,
    state={"digest": "i8", "seen": ("i4", 7), "last": "f8", "timeout": wl.Timer},
    event=np.dtype([("kind", "u1"), ("word", "i8")], align=True),
    output=[("value", "i8")],
    params={"stations": 6, "delays": [0.5, 0.75, 1.0]},
    lookahead=lambda params: params.delays.min(),
    name="relay",
)


def digest_of(records: Any) -> str:
    """Of the names, types and values of the fields."""
    columns = [(name, records[name].dtype.str, records[name].tolist()) for name in records.dtype.names]
    return hashlib.sha256(repr(columns).encode()).hexdigest()[:16]


def describe(simulation: wl.Simulation) -> str:
    """It has only the output from SAVED_AT on, which a resumed run gives too."""
    statistics: wl.Statistics = simulation.statistics
    output = simulation.output[simulation.output["time"] >= SAVED_AT]
    return (
        f"{statistics.stop} at {statistics.time}, {statistics.committed} events, states {digest_of(simulation.states)}, "
        f"{len(output)} outputs {digest_of(output)}"
    )


def a_checkpoint_resumes_with_the_uninterrupted_result(folder: Path, ties: Literal["sender", "random"]) -> None:
    path = folder / f"python-{ties}-ties-1.ckpt"
    if "WARPLINE_RECORD" in os.environ and not path.exists():
        wl.Simulation(MODEL, seed=SEED, ties=ties, mode="time-warp", threads=2).run(SAVED_AT).save(path)
    whole = describe(wl.Simulation(MODEL, seed=SEED, ties=ties, mode="sequential").run(END))
    print(f"ties by {ties}: {whole}")
    for mode, threads in WAYS:
        resumed = wl.Simulation(MODEL, seed=SEED, ties=ties, mode=mode, threads=threads, resume=path)
        assert describe(resumed.run(until=END, progress=False)) == whole, (mode, threads)
    assert describe(wl.Simulation(MODEL, seed=SEED, ties=ties, debug=True, resume=str(path)).run(END)) == whole

    # What was read from the released format must survive this build's format too.
    with tempfile.TemporaryDirectory() as scratch:
        again = Path(scratch, "again.ckpt")
        wl.Simulation(MODEL, seed=SEED, ties=ties, resume=path).save(path=again)
        assert describe(wl.Simulation(MODEL, seed=SEED, ties=ties, resume=again).run(END)) == whole


def a_run_is_stepped_and_stopped(debug: bool) -> None:
    simulation = wl.Simulation(model=MODEL, debug=debug, memory=1 << 30, depth_limit=100)
    assert simulation.step(until=5.0) == 5.0
    simulation.inject(time=5.0, lp=2, event=(DRAW, 0))
    simulation.inject(12.0, 0, (STOP, 0))
    simulation.step(6.0)
    station = simulation.state(lp=2)
    print(f"debug={debug}: LP 2 had {station['digest']} and {station['seen'].tolist()}")
    print(f"debug={debug}: stopped at {simulation.step(END)}: {describe(simulation)}")
    print(f"debug={debug}: the output {simulation.output.dtype.names} began with {simulation.output[:2].tolist()}")


def a_model_takes_other_parameters() -> None:
    MODEL.compile()
    wider = MODEL.with_params(stations=9, delays=[1.0, 1.25])
    assert (MODEL.lps, wider.lps, wider.params.delays[1], wider.name) == (6, 9, 1.25, "relay")
    simulation = wl.Simulation(wider, threads=2, mode="time-warp", profile=True).run(END)
    print(f"wider: {describe(simulation)}")
    statistics = simulation.statistics
    assert simulation.model is wider and (statistics.threads, statistics.least_delay) == (2, 1.0)
    assert statistics.rolled_back >= 0 and statistics.seconds > 0 and statistics.peak_memory > 0

    report: wl.Report = simulation.report()
    with tempfile.TemporaryDirectory() as scratch:
        report.save(path=Path(scratch, "run.html"))
        assert "relay" in report.html and Path(scratch, "run.html").read_text(encoding="utf-8") == report.html


def failures_keep_their_exceptions() -> None:
    for kind, words in [(FAIL, "dropped the baton"), (RAISE, "broke the baton")]:
        simulation = wl.Simulation(MODEL)
        simulation.inject(3.0, 1, (kind, 0))
        try:
            simulation.run(END)
        except wl.ModelError as error:
            assert isinstance(error, wl.Error) and words in str(error) and pickle.loads(pickle.dumps(error)).lp == 1
            print(f"{words}: LP {error.lp} at {error.time}, caused by {type(error.__cause__).__name__}")

    def uncompilable(cx: wl.Context, station: Any, event: Any) -> None:
        station.missing = 1

    try:
        wl.Model(init=init, handle=uncompilable, state={"digest": "i8"}).compile()
    except wl.CompileError as error:
        print(f"not compiled: an Error is {isinstance(error, wl.Error)}, with Numba's {error.numba_error is not None}")
    try:
        wl.Simulation(MODEL, resume="nowhere.ckpt")
    except wl.Error:
        print("a missing checkpoint is an Error")
    try:
        wl.Simulation(MODEL, mode="fast")
    except ValueError:
        print("an unknown mode is a ValueError")


def results(states: Any, time: float) -> dict[str, float]:
    return {"timeouts": states["seen"][:, TIMEOUT].sum(), "rate": states["seen"].sum() / time}


def fail_at_once(cx: wl.Context, state: Any) -> None:
    cx.fail("no baton")


def ignore(cx: wl.Context, state: Any, event: Any) -> None:
    pass


def a_study_compares_scenarios() -> None:
    study = wl.Study(MODEL, results, sweep={"stations": [6, 9]}, seed=SEED, threads=2, ties="random")
    findings: wl.Findings = study.run(until=END, replications=4, confidence=0.9, progress=False)
    assert study.findings is findings and not (findings.failures or findings.is_interrupted or findings.is_imprecise)
    assert "stations=9" in repr(findings) and "timeouts" in findings.report.html
    for row in findings.table:
        for column in ["replications", "mean", "low", "high", "difference", "difference_low", "difference_high"]:
            # Six decimals leave out how the platform rounds the functions behind an interval.
            print(f"{row['stations']} stations, {row['result']}: {column} {row[column]:.6f}")
    findings = study.run(END, replications=4, precision=1e-6, max_replications=5)
    assert findings.is_imprecise and findings.table["replications"][0] == 5

    study = wl.Study(model=wl.Model(fail_at_once, ignore, params={"size": 1}), results=results, sweep={"size": [2]})
    failure: wl.Failure = study.run(END, replications=2).failures[1]
    assert "no baton" in failure.message
    print(f"failed with {failure.params} and seed {failure.seed}")


def functions_keep_their_arguments() -> None:
    """A later release may add lines, by new arguments or by taking a keyword by position too."""
    for name in wl.__all__:
        print(f"warpline has {name}")
    assert wl.__version__.count(".") == 2
    functions = {
        wl.Model: "__init__ with_params compile",
        wl.Simulation: "__init__ run step inject state report save",
        wl.Study: "__init__ run",
        wl.Report: "save",
        wl.Context: "send set_timer cancel emit fail stop is_doomed uniform integer exponential normal",
    }
    for owner, names in functions.items():
        for name in names.split():
            arguments = list(inspect.signature(getattr(owner, name)).parameters.values())
            for position, argument in enumerate(arguments[1:]):
                if argument.kind in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
                    print(f"{owner.__name__}.{name} takes {argument.name} at position {position}")
                if argument.kind in (argument.KEYWORD_ONLY, argument.POSITIONAL_OR_KEYWORD):
                    print(f"{owner.__name__}.{name} takes {argument.name} by name")
                if argument.default is not argument.empty:
                    print(f"{owner.__name__}.{name} can do without {argument.name}")


if __name__ == "__main__":
    a_checkpoint_resumes_with_the_uninterrupted_result(Path(sys.argv[1]), "sender")
    a_checkpoint_resumes_with_the_uninterrupted_result(Path(sys.argv[1]), "random")
    a_run_is_stepped_and_stopped(debug=False)
    a_run_is_stepped_and_stopped(debug=True)
    a_model_takes_other_parameters()
    failures_keep_their_exceptions()
    a_study_compares_scenarios()
    functions_keep_their_arguments()
