"""No long stretch of work goes without a look at the clock. Work is counted in calls, so nothing is timed."""

import sys
from itertools import pairwise

import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.budget import Budget
from tests.support.tuning import tune

RULES = 100
PROGRAMS = {
    "chain": "".join(f"R{n} = :a R{n + 1}? | R{n + 1} :a[x > {n}];" for n in range(RULES))
    + f"R{RULES} = ();",
    "one long rule": "S = " + " | ".join(f":a[x > {n}] :a" for n in range(2 * RULES)),
    "queries": f"Q(x, y) :- {' OR '.join(f'Q{n}(x, y)' for n in range(RULES))};"
    + "".join(f"Q{n}(x, y) :- (x)-/ :a[x > {n}] /->(y);" for n in range(RULES)),
}


def chain(steps):
    return cfpq.from_pandas(
        pd.DataFrame({"source": range(steps), "type": "a", "target": range(1, steps + 1), "x": 1})
    )


@pytest.fixture
def longest_stretch(monkeypatch):
    """Gives the share of a function's calls that the longest stretch without a tick has."""
    calls, ticks = 0, [0]

    def count(*_):
        nonlocal calls
        calls += 1

    def measure(function):
        monkeypatch.setattr(Budget, "tick", lambda *_: ticks.append(calls))
        previous = sys.gettrace()
        sys.settrace(count)
        try:
            function()
        finally:
            sys.settrace(previous)
        return max(end - start for start, end in pairwise([*ticks, calls])) / calls

    return measure


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_large_program(program, longest_stretch, monkeypatch):
    tune(monkeypatch, kernels="python", quota=(100, 100))
    graph = chain(2)
    # Imports are work too, but only once.
    graph.count("Q(x, y) :- (x)-/ :a[x > 0]+ /->(y);", source=0)
    assert longest_stretch(lambda: graph.count(PROGRAMS[program], source=0)) < 0.05


def test_a_long_witness(longest_stretch, monkeypatch):
    tune(monkeypatch, kernels="compiled")
    graph = chain(40_000)
    graph.path("S = :a+", source=0, target=100)
    assert longest_stretch(lambda: graph.path("S = :a+", source=0, target=40_000)) < 0.1


def test_the_clock_starts_before_the_program_is_read():
    text = PROGRAMS["chain"] + "Wrong = Undefined;"
    with pytest.raises(cfpq.LimitError, match="time limit"):
        chain(2).count(text, timeout=1e-9)
    assert "time limit" in cfpq.contains(text, "R0", "R1", timeout=1e-9).reason


@pytest.mark.parametrize("method", ["sync", "watch", "status", "drop"])
def test_so_it_does_for_the_calls_of_a_database(method, driver):
    with cfpq.connect(driver) as database, pytest.raises(cfpq.LimitError, match="time limit"):
        getattr(database, method)("Wrong = Undefined;", timeout=1e-9)
