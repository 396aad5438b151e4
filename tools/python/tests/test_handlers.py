"""What handlers can do, compiled and not, and how they fail."""

import copy
import random
import types

import numba
import numpy as np
import pandas as pd
import pytest

import warpline as wl

BOTH = pytest.mark.parametrize("debug", [False, True])


def start(cx, state):
    cx.send(cx.lp, 1.0)


def tour_init(cx, state):
    state.first_sender = cx.sender
    if cx.lp == 0:
        cx.send(1, 1.0, (1, 0.5, (7, 8)))
        cx.send(1, 1.0, (2, cx.params.table[1, 2], (0, 0)), priority=-1)


def tour(cx, state, event):
    cx.emit((event.kind, cx.sender, event.weight * cx.params.scale, event.pair[1]))
    if event.kind == 1:
        cx.set_timer(state.timeout, 5.0, (9, 0, (0, 0)))
        cx.set_timer(state.timeout, 2.0, (3, cx.normal(10.0, 0.0), (0, 0)))
        cx.set_timer(state.other, 1.0)
        cx.cancel(state.other)
    elif event.kind == 3:
        event.kind += 1
        event.pair[1] = len(cx.params.table)
        cx.send(0, 1.0, event)
    elif event.kind == 4 and not cx.is_doomed():
        cx.send(0, 1.0)
        cx.stop()


TOUR = wl.Model(
    tour_init,
    tour,
    lps=2,
    state={"timeout": wl.Timer, "first_sender": "i2", "other": wl.Timer},
    event=np.dtype([("kind", "u1"), ("weight", "f8"), ("pair", "i4", 2)]),
    output={"kind": "u1", "sender": "i8", "weight": "f4", "second": "i4"},
    params={"table": np.arange(6.0).reshape(3, 2).T, "scale": 2},
)


@BOTH
def test_every_method_of_the_context(debug):
    run = wl.Simulation(TOUR, debug=debug).run()
    assert run.output.tolist() == [(1, 1, 2, 0, 10, 0), (1, 1, 1, 0, 1, 8), (3, 1, 3, 1, 20, 0), (4, 0, 4, 1, 20, 2)]
    assert (run.statistics.stop, run.statistics.time) == ("model", 4)
    assert pd.DataFrame(run.states).to_dict("list") == {"first_sender": [-1, -1]}
    assert list(pd.DataFrame(run.output)) == ["time", "lp", "kind", "sender", "weight", "second"]


def pick(values, at):
    return values[at]


def troubled(cx, state, event):
    cx.emit()
    cx.send(cx.lp, 1.0)
    trouble = cx.params.trouble if cx.lp == 2 and cx.now == 3 else -1
    if trouble == 0:
        state.count = pick(cx.params.table, cx.lp + 1)
    elif trouble == 1:
        raise KeyError("<gone>")
    elif trouble == 2:
        raise ValueError("too late:", cx.now)
    elif trouble == 3:
        state.count = 1 // (cx.lp - 2)
    elif trouble == 4:
        cx.fail("gave up")
    elif trouble == 5:
        cx.send(2**32, 1.0)
    elif trouble == 6:
        state.row[cx.lp] = 1


TROUBLED = wl.Model(
    start, troubled, lps=3, state={"count": "i8", "row": ("i4", 2)}, params={"trouble": 0, "table": [1, 2, 3]}
)
TROUBLES = [
    (IndexError, "out of bounds"),
    (KeyError, "<gone>"),
    (ValueError, "too late"),
    (ZeroDivisionError, "by zero"),
    (type(None), "gave up"),
    (type(None), "does not exist"),
    (IndexError, "out of bounds"),
]


@BOTH
@pytest.mark.parametrize("trouble", range(len(TROUBLES)))
def test_an_exception_that_commits_names_its_lp_and_time(trouble, debug):
    run = wl.Simulation(TROUBLED.with_params(trouble=trouble), threads=2, mode="time-warp", debug=debug)
    with pytest.raises(wl.ModelError, match=f"LP 2 failed at time 3.0: .*{TROUBLES[trouble][1]}") as raised:
        run.run(10)
    assert (raised.value.lp, raised.value.time, type(raised.value.__cause__)) == (2, 3, TROUBLES[trouble][0])
    assert len(run.output) == 9
    with pytest.raises(wl.Error, match=TROUBLES[trouble][1]):
        run.run(20)


def test_a_study_keeps_going_after_an_exception():
    found = wl.Study(TROUBLED, lambda states, time: {"time": time}, sweep={"trouble": [-1, 1]}).run(5, replications=2)
    assert [(it.params, "KeyError: <gone>" in it.message) for it in found.failures] == [({"trouble": 1}, True)] * 2
    assert found.table["mean"].tolist() == [5] and "KeyError: &lt;gone&gt;" in found.report.html


def race_init(cx, state):
    cx.send(cx.lp, 1.0 + 9 * cx.lp)


def race(cx, state, event):
    """LP 0 is slow to prepare LP 1, whose event at time 10 raises if it runs first."""
    if cx.lp == 0:
        for _ in range(2_000_000):
            state.sum += cx.uniform()
        cx.send(1, 1.0)
    elif cx.sender == 0:
        state.at = 1
    else:
        state.sum = cx.params.table[2 - state.at]


def test_an_exception_that_is_undone_is_silent(capfd):
    model = wl.Model(race_init, race, lps=2, state={"sum": "f8", "at": "i8"}, params={"table": [4.0, 5.0]})
    run = wl.Simulation(model, threads=2, mode="time-warp").run()
    assert run.states["sum"][1] == 5 and run.statistics.rolled_back > 0
    assert capfd.readouterr() == ("", "")


def asks(cx, state, event):
    state.count += 1
    input("name")  # here


def misspells(cx, state, event):
    state.cuont = 1  # here


def sends_too_much(cx, state, event):
    cx.send(0, 1.0, (1, 2))  # here


def writes_a_constant(cx, state, event):
    cx.params.table[0] = 1  # here


def draws_elsewhere(cx, state, event):
    state.count = np.random.randint(3)  # here


def helper(state):
    return state.count + "one"  # here


def has_a_bad_helper(cx, state, event):
    helper(state)


def imports(cx, state, event):
    import math  # here

    state.count = math.pi


@pytest.mark.parametrize(
    ("handle", "reason"),
    [
        (asks, "'input'"),
        (misspells, "cuont"),
        (sends_too_much, "the event needs a tuple of 1"),
        (writes_a_constant, "readonly"),
        (draws_elsewhere, "cx.uniform"),
        (has_a_bad_helper, "add"),
        (imports, "IMPORT_NAME"),
    ],
)
def test_a_handler_that_cannot_be_compiled_gets_its_line(handle, reason):
    with pytest.raises(wl.CompileError, match=reason) as raised:
        wl.Model(start, handle, state={"count": "i8"}, event={"kind": "u1"}, params={"table": [1]}).compile()
    assert str(raised.value).endswith("# here") and str(raised.value).count("\n") == 2, raised.value


def test_uncompiled_handlers_can_do_anything(capsys):
    model = wl.Model(start, lambda cx, state, event: print(f"{cx.lp} at {cx.now}", {"any": open}.keys()), lps=2)
    wl.Simulation(model, debug=True).run()
    assert capsys.readouterr().out == "0 at 1.0 dict_keys(['any'])\n1 at 1.0 dict_keys(['any'])\n"


@numba.njit
def put(row, at):
    row[at] = 1


HELPERS = types.ModuleType("helpers")
HELPERS.pick = pick


@pytest.mark.parametrize(
    "handle", [lambda cx, state, event: put(state.row, 2), lambda cx, state, event: HELPERS.pick(state.row, 2)]
)
def test_helpers_from_anywhere_have_their_bounds_checked(handle):
    with pytest.raises(wl.ModelError, match="IndexError"):
        wl.Simulation(wl.Model(start, handle, state={"row": ("i4", 2), "next": "i4"})).run()


def test_other_random_numbers_are_refused_wherever_they_hide():
    draw = random.random
    for handle in [lambda cx, state, event: [random.random() for _ in range(2)], lambda cx, state, event: draw()]:
        with pytest.raises(wl.CompileError, match="cx.uniform"):
            wl.Model(start, handle).compile()


def counts(cx, state, event):
    state.size += 1
    state.small -= 1
    cx.emit((state.size, state.zero - 1, state.small, cx.params.table[1]))


@BOTH
def test_fields_and_copies_of_a_model_behave_alike_compiled_or_not(debug):
    fields = {"size": "i8", "zero": "u4", "small": "u1"}
    output = dict.fromkeys("abcd", "i8")
    model = copy.deepcopy(wl.Model(start, counts, state=fields, output=output, params={"table": np.full(10**5, 7)}))
    others = [np.full(10**5, 9) for _ in range(4)]
    assert wl.Simulation(model, debug=debug).run().output.tolist() == [(1, 0, 1, -1, 255, 7)] and others
