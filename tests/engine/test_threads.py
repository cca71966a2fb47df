"""Lengths and witnesses that threads find for starts apart, beside those of one solver for all starts."""

from itertools import pairwise

import numpy as np
import pytest

from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine.solve.costs import CostSolver
from cfpq_neo4j.errors import LimitError, MemoryLimitError
from cfpq_neo4j.plan import Goal
from tests.support.engine import answer, numbered_graph
from tests.support.tuning import tune


def lengths(text, graph, threads):
    found, rows = answer(text, graph, goal=Goal.PATHS, budget=Budget(threads=threads)), []
    for each in found.slices():
        backwards = each.nodes[::-1]
        assert np.array_equal(found.walks(*backwards.T).lengths, each.lengths[::-1])
        rows += np.column_stack([each.nodes, each.lengths]).tolist()
    assert all(one[0] <= other[0] for one, other in pairwise(rows))
    return sorted(rows)


@pytest.fixture
def shares(monkeypatch):
    """The starts of each share that a thread has solved. `failing` holds the numbers of shares that fail."""
    solved, alone = [], CostSolver._alone

    def recording(self, starts):
        found = alone(self, starts)
        solved.append(starts)
        if len(solved) in recording.failing:
            raise MemoryLimitError("no room")
        return found

    recording.failing, recording.solved = (), solved
    monkeypatch.setattr(CostSolver, "_alone", recording)
    tune(monkeypatch, kernels="compiled", facts_apart=2000)
    return recording


@pytest.mark.parametrize("failing", [(), (5,)])
@pytest.mark.parametrize("text", ["S = :a+", "S = :a S? ^:a", "S = :a* :b"])
def test_they_are_those_of_one_solver(monkeypatch, shares, text, failing):
    random = np.random.default_rng(1)
    graph = numbered_graph(300, a=random.integers(300, size=(2, 400)), b=random.integers(300, size=(2, 70)))
    with monkeypatch.context() as patch:
        patch.setattr(CostSolver, "_for_few", None)
        expected = lengths(text, graph, 1)
    shares.failing = failing
    assert lengths(text, graph, 2) == expected and shares.solved


def test_starts_that_would_repeat_each_others_work_are_solved_together(shares):
    chain = np.arange(20_000)
    graph = numbered_graph(20_001, a=(chain, chain + 1), b=(chain[-1:], chain[:1]))
    assert answer("S = :a* :b", graph, goal=Goal.PATHS).count() == 20_000
    assert not shares.solved


def test_the_time_limit_reaches_the_threads():
    nodes = np.arange(200_000)
    ring = numbered_graph(200_000, a=(nodes, np.roll(nodes, 1)))
    with pytest.raises(LimitError, match="time limit"):
        answer("S = :a+", ring, goal=Goal.PATHS, budget=Budget(0.5, threads=2)).count()
