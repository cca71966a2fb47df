import numpy as np
import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.analysis import estimate
from tests.support.tuning import tune


@pytest.mark.parametrize(
    ("text", "live", "brackets", "level"),
    [
        ("S = (:a[v > 1] | :b)*", 0, 0, "F0"),
        ("S = :a[v AS x] :a[v = x]*", 1, 0, "E1"),
        ("S = (:a[v AS x] :a[v > x]){3} :b*", 1, 0, "E1"),
        ("S = (:a[v AS x] :a[v = x]+)+", 1, 0, "F1"),
        ("S = :a[v AS x] :a[v > x] S?", 1, 0, "F1"),
        ("S = :b[v AS y] (:a[v AS x] :a[v = x]+)* :b[v > y]", 2, 0, "E2"),
        ("S = (:b[v AS y] T* :b[v = y])*; T = :a[v AS x] :a[v > x]", 0, 1, "F2"),
        ("S = :a[v AS x] :a[v > x, v AS y] :a[v > y]", 1, 0, "E1"),
        ("S = :a[v AS x, w AS y] (:a[v > x] :b[v AS z] :b[v > z])* :c[v > y]", 3, 0, "E2"),
        ("S = :a[v AS x] S? :b[v = x]", 0, 1, "unbounded"),
        ("S = :a[v AS t] L<t>; L<t> = :a[v > t, v AS u] L<u>?", 1, 0, "unbounded"),
        ("S = :a[v AS t] L<t>; L<t> = :a[v > t] L<t>?", 1, 0, "E1"),
    ],
)
def test_what_drives_the_cost(text, live, brackets, level):
    cost = cfpq.explain(text).rules[0]
    assert (cost.live_values, cost.brackets, cost.level) == (live, brackets, level)


def test_a_query_shows_the_rules_that_it_reaches_in_their_own_names():
    explanation = cfpq.explain(
        "Q(x) :- Nested<:L[w > $k], :R>(x, y), NOT y:Done, y.age > 3; Unused = :U;"
        "Nested<Open, Close> = (Open Nested<Open, Close> Close)?",
        params={"k": 1},
    )
    assert [(cost.rule, cost.kind) for cost in explanation.rules] == [("Nested<:L[w > $k], :R>", "linear")]
    assert explanation.reads[:4] == (
        "relationships :L[w > 1], with w",
        "relationships :R",
        "the labels Done",
        "the node properties age",
    )
    assert explanation.estimate is None and "Unused" not in str(explanation)


def graph_of(sources, targets):
    return cfpq.from_pandas(pd.DataFrame({"source": sources, "type": "a", "target": targets}))


def test_a_small_graph_is_counted_exactly():
    graph = graph_of(range(50), range(1, 51))
    explanation = graph.explain("S = :a+; DERIVE :P FROM S; DERIVE :W FROM S WITH WITNESS")
    assert explanation.estimate == estimate.Estimate(1275, 1275, 1275, 51, 51)
    assert explanation.write_seconds["W"][1] > explanation.write_seconds["P"][1] > 0
    assert graph.explain("S = :a+", sources=[48, 49]).estimate.rows == 3
    assert graph.explain("Q(x, y, z) :- (x)-/ :a /->(y), (y)-/ :a /->(z)", targets=[9]).estimate.rows == 1
    assert graph.explain("Q() :- ()-/ :a /->()").estimate is None


def test_the_range_from_a_small_sample_holds_a_heavy_tailed_size(monkeypatch):
    tune(monkeypatch, estimate_seconds=0)  # Only the first round.
    random = np.random.default_rng(1)
    children = np.arange(1, 20_000)
    # A random tree, in which a few nodes have most of the descendants.
    graph = graph_of((random.random(len(children)) * children).astype(int), children)
    found, true = graph.explain("S = :a+").estimate, graph.count("S = :a+")
    assert found.sampled < found.sources / 50
    assert true / 2 < found.low <= true <= found.high < true * 10


def test_the_productions_are_shown():
    explanation = cfpq.explain("Peer = :PARENT Peer? ^:PARENT;")
    assert explanation.productions == ("Peer -> :PARENT , Peer , ^:PARENT", "Peer -> :PARENT , - , ^:PARENT")
    assert "Productions (enter, middle, leave)\n  Peer -> :PARENT" in str(explanation)
    assert any(":B" in line for line in cfpq.explain("Q(x) :- (x)-/ :B+ /->();").productions)
