"""Sweeps and matrices beside the loop on reaches, on graphs of several batches, with one thread and two."""

from collections import Counter
from dataclasses import replace
from random import Random

import numpy as np
import pytest

from cfpq_neo4j.budget import Budget
from cfpq_neo4j.graph.column import Column
from tests.support.engine import Trial, answer, hurry, numbered_graph
from tests.support.strategies import RuleWriter, random_graph
from tests.support.trials import showing, try_many
from tests.support.tuning import tune

APART = "S = @[THIS AS me] ^:a :a @[THIS <> me] | ^:a S :a"
SOLVERS = {
    "S = :a+": "Sweeps",
    "S = (:a ^:b | :b :b)* :a?": "Sweeps",
    "S = :a[v AS x] L<x>?; L<x> = :%[v >= x, v AS y] L<y>?": "Sweeps",
    "S = :a S? ^:b": "Matrices",
    APART: "Matrices",
    "S = :a S? :b+": "Matrices",
    "S = :b | :a S :a S": "Sweeps",
    "S = (:a S :b)*": "Sweeps",
    "S = (:b[v AS x] S ^:b[v = x] | :a)*": "Sweeps",
    "S = (:b[v AS x] S ^:b[v > x] | :a)*": "Sweeps",
    "S = (M? ^:a)* M? (:a M?)*; M = ^:b S :b": "Sweeps",
    "S = :a[v AS x] S? :b[v = x]": "Matrices",
    "S = :a[v AS x] S? :b[v > x]": "Matrices",
    "S = ^(:a[v AS x] :b[v > x]) S? :a": "Matrices",
}


def listed(text, graph, threads, sources=None):
    found = answer(text, graph, sources, budget=Budget(threads=threads))
    # A count that comes first keeps fewer rows, which must not serve for the listing.
    counted = found.count()
    rows = np.concatenate([rows.nodes for rows in found.slices()]).astype(np.int64)
    assert (np.diff(rows[:, 0]) >= 0).all() and found.count() == counted == len(rows)
    return np.sort(rows[:, 0] * graph.node_count + rows[:, 1])


@pytest.mark.parametrize("text", SOLVERS)
def test_they_agree_with_the_loop_on_many_nodes(monkeypatch, text):
    tune(monkeypatch, kernels="compiled")
    random = np.random.default_rng(len(text))
    a, b = random.integers(1100, size=(2, 2, 1300))
    values = Column.of_array(random.integers(3, size=2600))
    graph = replace(numbered_graph(1100, a=a, b=b), edge_properties={"v": values})
    with monkeypatch.context() as patch:
        tune(patch, loop_work=10**18, grounding_work=10**18)
        expected = listed(text, graph, 1)
    winners = hurry(monkeypatch)
    for threads in 1, 2:
        assert np.array_equal(listed(text, graph, threads), expected)
    some = expected[expected // 1100 % 30 == 0]
    assert np.array_equal(listed(text, graph, 2, range(0, 1100, 30)), some) and len(some)
    assert winners[SOLVERS[text]] >= 3, winners


@pytest.mark.parametrize("text", [APART, "S = :a S? ^:a | :b S ^:b", "S = ^:a T :a | :b; T = :a S ^:a | S"])
@pytest.mark.parametrize(("width", "backwards"), [(2, 0), (3, 0.05), (40, 0), (200, 0.01), (2, 1)])
def test_matrices_agree_with_the_loop_on_long_thin_graphs(monkeypatch, text, width, backwards):
    """Their bands go in turn, together or by levels, and a count lets later rows take the place of others."""
    tune(monkeypatch, kernels="compiled")
    random, nodes = np.random.default_rng(width), np.arange(1400 - 2 * width)
    sources = np.concatenate([nodes, random.choice(nodes, 300)])
    onward = np.stack(
        [sources, np.concatenate([nodes + width, sources[-300:] + random.integers(1, 2 * width, 300)])]
    )
    a = np.hstack([onward, onward[::-1, random.random(len(sources)) < backwards]])
    graph = numbered_graph(1400, a=a, b=onward[:, -40:])
    with monkeypatch.context() as patch:
        tune(patch, loop_work=10**18)
        expected = listed(text, graph, 1)
    winners = hurry(monkeypatch)
    for moves in 0, 10**6:
        tune(monkeypatch, level_moves=moves, slow_passes=4)
        assert np.array_equal(listed(text, graph, 2), expected)
    assert winners["Matrices"] >= 2, winners


@pytest.mark.parametrize(
    "text",
    [
        "S = :a+ :b?",
        APART,
        "S = ^(:a[v AS x] :%[v > x]) S? | :b[v AS y] S :a[v = y]",
        "S = (:b[v AS x] S ^:b[v = x] | :a S ^:a)*",
    ],
)
def test_their_kernels_stay_within_their_arrays(monkeypatch, text):
    """Plain Python checks every index."""
    tune(monkeypatch, kernels="python")
    trial, winners = Trial(text, random_graph(Random(3), max_edges=20)), hurry(monkeypatch)
    assert {pair for rows in trial.ask().slices() for pair in trial.pairs(rows)} == trial.oracle.rows("S")
    assert winners["Sweeps"] + winners["Matrices"] == 1


def test_a_bracket_that_no_path_enters(monkeypatch):
    before = "^:a[w AS y] (:a[v = y OR w = 1])? ^:%[v < y + 1]"
    text = f"S = {before} (:a[v AS x, v = y] ^:!a* :b[v = x OR w = 1] | :c)*"
    trial, winners = Trial(text, random_graph(Random(0))), hurry(monkeypatch)
    assert trial.ask().count() == len(trial.oracle.rows("S")) and winners["Sweeps"] == 1


def test_matrices_whose_recursion_closes_only_through_a_reversal(monkeypatch):
    text = "S = @[v AS y] :a* (:a[v >= y, w IS NOT NULL] | ^S?) | ^:% @[v IS NULL]"
    trial, winners = Trial(text, random_graph(Random(0), max_nodes=6, max_edges=12)), hurry(monkeypatch)
    assert {pair for rows in trial.ask().slices() for pair in trial.pairs(rows)} == trial.oracle.rows("S")
    assert winners["Matrices"] == 1


def test_they_agree_with_the_oracle_on_random_programs(monkeypatch):
    def check(random):
        writer = RuleWriter(random, bindings=random.random() < 0.5)
        text = writer.program()
        if random.random() < 0.3:
            text += f"S = {writer.atom(())} @[THIS AS me] {writer.expression(1, ())} @[THIS <> me] :a?;"
        elif random.random() < 0.4:
            writer.calls = []
            text = f"S = {writer.bound(1, ()) if writer.bindings else writer.expression(3, ())}"
        trial = Trial(text, random_graph(random))
        with showing(text):
            found = Counter(pair for rows in trial.ask().slices() for pair in trial.pairs(rows))
            assert found == Counter(trial.oracle.rows("S")) and trial.ask().count() == len(found)
        return len(found)

    tune(monkeypatch, kernels="compiled")
    winners = hurry(monkeypatch)
    try_many(check, "bits", share=3)
    assert winners["Sweeps"] >= 10 and winners["Matrices"] >= 10
