"""Graphs large enough for hash tables and bitsets of several words, beside plain matrices of costs."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine.kernels.folding import ADD
from cfpq_neo4j.engine.moves.context import Context
from cfpq_neo4j.engine.moves.weights import Weights
from cfpq_neo4j.engine.solve import workspace
from cfpq_neo4j.engine.solve.costs import CostSolver
from cfpq_neo4j.graph.column import Column
from cfpq_neo4j.language import parse
from cfpq_neo4j.plan import Goal, Measure
from cfpq_neo4j.planner import make_plan
from tests.support.engine import answer, numbered_graph
from tests.support.tuning import tune

VALUES = range(3)


def then(*matrices):
    """The product in which costs add up along a path, and the cheapest path counts."""

    def product(left, right):
        costs = np.full_like(left, np.inf)
        for start, middle in np.argwhere(left < np.inf) if (left < np.inf).mean() < 0.02 else ():
            np.minimum(costs[start], left[start, middle] + right[middle], out=costs[start])
        for middle in range(len(left)) if (left < np.inf).mean() >= 0.02 else ():
            np.minimum(costs, left[:, middle, None] + right[middle], out=costs)
        return costs

    return reduce(product, matrices)


def either(*matrices):
    return reduce(np.minimum, matrices)


# `a[v]` holds the relationships of that type with that value, and `same` the paths without a step.
RULES = {
    "S = :a+": lambda s, a, b, same: then(either(*a), either(s, same)),
    "S = (:a | ^:b)*": lambda s, a, b, same: either(same, then(either(*a, either(*b).T), s)),
    "S = :a S? ^:a": lambda s, a, b, same: then(either(*a), either(s, same), either(*a).T),
    "S = S S | :a S :b | ()": lambda s, a, b, same: either(then(s, s), then(either(*a), s, either(*b)), same),
    "S = :b | S :a | ^S :b S": lambda s, a, b, same: either(
        *b, then(s, either(*a)), then(s.T, either(*b), s)
    ),
    "S = :a[v AS x] S? :b[v = x]": lambda s, a, b, same: either(
        *(then(a[x], either(s, same), b[x]) for x in VALUES)
    ),
    "S = :a[v AS x] S? :b[v > x]": lambda s, a, b, same: either(
        *(then(a[x], either(s, same), either(*b[x + 1 :])) for x in VALUES[:-1])
    ),
    "S = ^(:a[v AS x] :b[v > x]) S?": lambda s, a, b, same: then(
        either(*(then(a[x], either(*b[x + 1 :])) for x in VALUES[:-1])).T, either(s, same)
    ),
}


def compare(text, density, node_count, edge_count, seed):
    """Pairs, lengths, and the costs and paths under weights of which some are 0."""
    random = np.random.default_rng(seed)
    a, b = random.integers(node_count, size=(2, 2, edge_count))
    a[0, : edge_count // 3] = 0  # A hub, whose one task fills most of a reach.
    values, weights = (
        random.integers(len(VALUES), size=2 * edge_count),
        random.integers(4, size=2 * edge_count),
    )
    graph = replace(numbered_graph(node_count, a=a, b=b), edge_properties={"v": Column.of_array(values)})

    def expected(costs):
        matrices = np.full((2, len(VALUES), node_count, node_count), np.inf, np.float32)
        places = (np.arange(2 * edge_count) // edge_count, values, graph.sources, graph.targets)
        np.minimum.at(matrices, places, costs)
        same = np.where(np.eye(node_count), 0, np.inf).astype(np.float32)
        found = np.full_like(same, np.inf)
        while not np.array_equal(found, found := RULES[text](found, *matrices, same)):
            pass
        return [[*pair, found[tuple(pair)]] for pair in np.argwhere(found < np.inf).tolist()]

    def rows(goal, sources=None):
        slices = answer(text, graph, sources, goal=goal).slices()
        arrays = (r.nodes if r.lengths is None else np.column_stack([r.nodes, r.lengths]) for r in slices)
        return sorted(row for array in arrays for row in array.tolist())

    lengths = expected(1)
    with pytest.MonkeyPatch.context() as patch:
        tune(patch, set_density=density, cost_density=density)
        assert rows(Goal.ROWS) == [row[:2] for row in lengths]
        assert rows(Goal.ROWS, range(5)) == [row[:2] for row in lengths if row[0] < 5]
        assert rows(Goal.PATHS) == lengths
        network = make_plan(parse(text), "S", goal=Goal.PATHS).rule.networks[False, False]
        each = np.repeat(weights, 2)
        solver = CostSolver(
            network,
            Context(graph, Budget()),
            weights=Weights(Measure("min", "sum"), ADD, each, 0 * each),
        )
        facts = solver.contents(solver.reaches(np.arange(node_count)))
        found = np.column_stack([solver.starts(facts), solver.ends(facts), solver.costs(facts)])
        assert sorted(found.tolist()) == expected(weights)
        offsets, crossings, _ = solver.spell(facts[:2000])
        spent = np.diff(np.append(0, np.cumsum(weights[crossings >> 1]))[offsets])
        assert spent.tolist() == solver.costs(facts[:2000]).tolist()


@pytest.mark.parametrize("text", RULES)
@settings(max_examples=max(settings().max_examples // 10, 3))
@given(st.sampled_from([0, 2, 8, 128]), st.integers(100, 320), st.integers(0, 999))
def test_reaches_of_every_form(monkeypatch, text, density, edge_count, seed):
    tune(monkeypatch, kernels="compiled")
    compare(text, density, 200, edge_count, seed)


@pytest.fixture
def rooms(monkeypatch):
    """Plain Python checks every index, and here each array ends where the bound on the next task does."""
    make_room, rooms = workspace.Workspace.make_room, []

    def checked(self):
        for name, arena in self.arenas.items():
            assert self.state[self._kinds[name][2]] <= len(arena.array), name
        rooms.append(make_room(self))

    tune(monkeypatch, kernels="python")
    monkeypatch.setattr(workspace, "slack", lambda *_: 0)
    monkeypatch.setattr(workspace.Workspace, "make_room", checked)
    return rooms


@pytest.mark.parametrize("text", RULES)
@pytest.mark.parametrize("density", [0, 2])
def test_no_task_needs_more_than_its_room(rooms, text, density):
    compare(text, density, 17, 30 if "S S" in text or "^S" in text else 60, seed=density)
    assert len(rooms) > 100


@pytest.mark.parametrize("text", ["S = :a S? :b", "S = :a S | :b", "S = :a S | :a S :b | :b"])
@pytest.mark.parametrize("goal", [Goal.ROWS, Goal.PATHS])
def test_nor_does_one_that_makes_more_moves_than_there_are_nodes(rooms, text, goal):
    around = np.arange(100) % 2
    graph = numbered_graph(2, a=(around, 1 - around), b=(around, around))
    assert answer(text, graph, goal=goal).count() == 4
    assert answer(text, graph, [0], goal=goal).count() == 2
