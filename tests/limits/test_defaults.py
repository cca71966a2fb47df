"""How the limits of a call combine with the defaults of its graph or database."""

import time
from types import SimpleNamespace

import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.cli.limits import Limits

EDGES = pd.DataFrame({"source": ["a", "b"], "type": "T", "target": ["b", "c"]})
PROGRAM = "S = :T+"


@pytest.fixture
def clock(monkeypatch):
    """The budgets' clock, which `clock.skip` puts forward."""
    skipped = []
    now = SimpleNamespace(perf_counter=lambda: time.perf_counter() + sum(skipped), skip=skipped.append)
    monkeypatch.setattr("cfpq_neo4j.budget.time", now)
    monkeypatch.setattr("cfpq_neo4j.budget._last_look", (0.0, 0))
    return now


def rows_after(seconds, clock, graph, **limits):
    """The rows of a call that takes so long."""
    batches = graph.query_batches(PROGRAM, **limits)
    clock.skip(seconds)
    return sum(map(len, batches))


def test_a_default_budget_starts_anew_with_each_call(clock):
    graph = cfpq.from_pandas(EDGES, budget=cfpq.Budget(1000))
    assert [rows_after(600, clock, graph) for _ in range(3)] == [3, 3, 3]
    with pytest.raises(cfpq.LimitError, match="1000 s"):
        rows_after(1100, clock, graph)


def test_so_it_does_for_a_database_and_its_snapshots(clock, neo4j_server):
    with cfpq.connect(neo4j_server.uri, neo4j_server.auth, budget=cfpq.Budget(1000)) as database:
        clock.skip(2000)
        assert database.count("S = () @[1 = 2]") == 0
        assert database.snapshot("S = ()").count("S = () @[1 = 2]") == 0


def test_the_limits_of_a_call_come_before_a_default_budget(clock):
    said = []
    graph = cfpq.from_pandas(EDGES, budget=cfpq.Budget(1000, progress=said.append))
    said.clear()
    assert rows_after(2000, clock, graph, timeout=3000) == 3 and said
    with pytest.raises(cfpq.LimitError, match="100 s"):
        rows_after(200, clock, graph, timeout=100)
    with pytest.raises(cfpq.LimitError, match="memory limit of 1 MB"):
        graph.count(PROGRAM, memory="1MB")


def test_a_budget_that_calls_share_runs_out_once(clock):
    graph, shared = cfpq.from_pandas(EDGES), cfpq.Budget(1000)
    with pytest.raises(cfpq.LimitError, match="100 s"):
        rows_after(200, clock, graph, budget=shared, timeout=100)
    assert rows_after(600, clock, graph, budget=shared) == 3
    with pytest.raises(cfpq.LimitError, match="1000 s"):
        rows_after(600, clock, graph, budget=shared, timeout=900)


@pytest.mark.parametrize("where", ["default", "call"])
def test_a_budget_without_seconds_keeps_the_default_timeout(clock, where):
    budget = {where: {"budget": cfpq.Budget(progress=len)}}
    graph = cfpq.from_pandas(EDGES, timeout=100, **budget.get("default", {}))
    with pytest.raises(cfpq.LimitError, match="100 s"):
        rows_after(200, clock, graph, **budget.get("call", {}))
    assert rows_after(200, clock, graph, timeout=None, **budget.get("call", {})) == 3


def test_the_calls_of_a_command_share_its_time(clock):
    graph = cfpq.from_pandas(EDGES, budget=Limits(timeout=1000).budget())
    assert rows_after(600, clock, graph) == 3
    with pytest.raises(cfpq.LimitError, match="1000 s"):
        rows_after(600, clock, graph)
