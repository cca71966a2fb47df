"""Where memory is charged as soon as it is mapped, as on Windows, the engine maps little beyond its needs."""

import weakref

import numpy as np
import pytest

from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine.moves import store
from cfpq_neo4j.engine.moves.store import store_of
from cfpq_neo4j.engine.solve import workspace
from cfpq_neo4j.errors import MemoryLimitError
from cfpq_neo4j.plan import Goal
from tests.support.engine import answer, numbered_graph

MB = 10**6


class System:
    """Stands between the arenas and their memory, and refuses to have more than `limit` bytes out."""

    def __init__(self, allocate):
        self.limit, self.charged, self.peak, self.refusals = np.inf, 0, 0, 0
        self._allocate = allocate

    def allocate(self, size):
        if self.charged + size > self.limit:
            self.refusals += 1
            assert self.refusals < 1000, "it never gives up"
            raise OSError("The paging file is too small for this operation to complete")
        memory = self._allocate(size)
        self.charged += size
        self.peak = max(self.peak, self.charged)
        weakref.finalize(memory, lambda: setattr(self, "charged", self.charged - size))
        return memory


@pytest.fixture
def system(monkeypatch):
    system = System(store._untouched)
    monkeypatch.setattr(store, "_untouched", system.allocate)
    for module in store, workspace:
        monkeypatch.setattr(module, "charges_untouched_memory", lambda: True)
    return system


def lines(count, length):
    sources = np.flatnonzero(np.arange(1, count * length + 1) % length)
    return numbered_graph(count * length, a=(sources, sources + 1))


@pytest.mark.parametrize("goal", [Goal.ROWS, Goal.PATHS])
def test_a_small_question_maps_little(system, goal):
    assert answer("S = :a+", lines(1, 10), [0], goal=goal).count() == 9
    assert system.peak < 5 * MB


def test_also_on_a_graph_of_many_relationships(system):
    sources = np.arange(500_000) % 1000
    assert answer("S = :a :a", numbered_graph(1000, a=(sources, sources)), [0]).count() == 1
    assert system.peak < 8 * MB


@pytest.mark.parametrize(("count", "is_kept"), [(1, True), (10_000, False)])
def test_only_a_solver_that_maps_little_waits_for_the_next_question(system, count, is_kept):
    graph = lines(count, 10)
    assert answer("S = :a+", graph, [0]).count() == 9
    assert bool(store_of(graph).spares) == is_kept


def test_a_refusal_makes_the_slices_smaller(system):
    system.limit = 10 * MB
    assert answer("S = :a*", lines(40, 150), goal=Goal.PATHS).count() == 40 * 150 * 151 // 2
    assert system.refusals


@pytest.mark.parametrize("limit", [0, 1 * MB, 6 * MB])
def test_a_refusal_that_nothing_helps_is_named(system, limit):
    system.limit = limit
    with pytest.raises(MemoryLimitError, match="The system has no more memory to give for the"):
        answer("S = :a S? :a | :a", lines(1, 1000), [0], goal=Goal.PATHS).count()


def test_so_is_one_that_numpy_meets():
    with (
        pytest.raises(MemoryLimitError, match="no more memory to give for adding"),
        Budget().during("adding"),
    ):
        np.empty(1 << 60, np.uint8)
