"""Rules that calculate: beside the oracle, and at their limits."""

import pandas as pd
import pytest
from hypothesis import given

import cfpq_neo4j as cfpq
from tests.support.engine import Trial, within
from tests.support.strategies import calculating_programs, graphs
from tests.support.tuning import tune

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

RING = pd.DataFrame({"source": ["a", "b"], "type": "T", "target": ["b", "a"], "km": [2, 3]})


@pytest.fixture(autouse=True)
def counters_stop_soon(monkeypatch):
    tune(monkeypatch, most_turns=50)


@given(calculating_programs(), graphs(max_nodes=5, max_edges=8))
def test_pairs(text, graph):
    # Beside a missing value, pandas would turn the integers into floats, which divide differently.
    trial = Trial(text, [[{"v": 3} | row for row in rows] for rows in graph])
    for ends in [(None, None), (["n0"], None), (None, ["n1"])]:
        expected = sorted(pair for pair in trial.oracle.rows("S") if within(pair, *ends))
        assert sorted(pair for rows in trial.ask(*ends).slices() for pair in trial.pairs(rows)) == expected


def test_a_runaway_counter_stops_and_names_its_rule():
    graph = cfpq.from_pandas(RING)
    assert graph.count("S = Up<0>; Up<n> = @[50 > n] :T Up<n + 1>?") == 4
    with pytest.raises(cfpq.LimitError, match="1:42: This argument of Up still changes after 50 calls"):
        graph.count("S = Up<0>; Up<n> = :T[km > n] | () :T Up<n + 1>")


@pytest.mark.parametrize(
    "rules", ["C<n> = @[0 = n] | @[0 < n] :T C<n - 1>", "C<n> = @[0 = n] | @[0 < n] D<n>; D<m> = :T C<m - 1>"]
)
def test_a_counter_keeps_its_bound_when_it_is_walked_backwards(rules):
    graph = cfpq.from_pandas(RING)
    assert graph.query(f"S = C<3>; {rules}", target="a").values.tolist() == [["b", "a"]]
    assert graph.count(f"S = ^C<3> ~C<2>; {rules}") == 2
    with pytest.raises(cfpq.LimitError, match="C calculates its arguments"):
        graph.count(f"Q(x, y) :- p = (x)-/ ^C<3> /->(y), q = (x)-/ :T+ /->(y), el(p, q); {rules}")


def test_a_dead_end_shows_what_is_left_of_a_budget():
    program = "S = W<4>; W<left> = :T[km <= left, km AS k] W<left - k>?"
    assert "left is 2" in cfpq.from_pandas(RING).why_no_path(program, source="a", target="a")
