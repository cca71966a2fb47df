"""How much the engine builds, and what it does at its limits."""

import dataclasses
import itertools

import numpy as np
import pytest

from cfpq_neo4j.arrays import LONGEST
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine.kernels.machine import REACH
from cfpq_neo4j.engine.moves.context import Context
from cfpq_neo4j.engine.solve.pairs import Pairs
from cfpq_neo4j.engine.solve.sets import SetSolver
from cfpq_neo4j.engine.solve.solver import Solver
from cfpq_neo4j.errors import LimitError, MemoryLimitError
from cfpq_neo4j.graph.column import Column
from cfpq_neo4j.language import parse
from cfpq_neo4j.plan import Goal
from cfpq_neo4j.planner import make_plan
from tests.support.engine import answer, each_walk, megabytes_left, numbered_graph
from tests.support.tuning import tune


def ring(size, first=0):
    nodes = np.arange(first, first + size)
    return nodes, np.roll(nodes, -1)


def line(size):
    return np.arange(size - 1), np.arange(1, size)


def stored(text, graph, sources=None):
    """The size of the answer, and the number of pairs that all rows hold."""
    rule = make_plan(parse(text), "S").rule
    solver = SetSolver(rule.networks[False, sources is not None], Context(graph, Budget()))
    count = Pairs(solver).count(np.arange(graph.node_count) if sources is None else np.array(sources))
    return count, solver.workspace.reaches[:, REACH.SIZE].sum()


def megabytes_more(count):
    answer("S = :a+", numbered_graph(50_000, a=ring(50_000))).count()  # Loads the compiled code.
    return megabytes_left(count)


CLOSURES = ["S = :a+", "S = :a | :a S", "S = :a | S :a", "S = :a | S S", "S = :a T?; T = :a S?"]


@pytest.mark.parametrize("text", CLOSURES)
def test_one_source_stores_about_what_it_reaches(text):
    count, pairs = stored(text, numbered_graph(3000, a=ring(3000)), [0])
    assert count == 3000
    assert pairs <= 5 * 3000


@pytest.mark.parametrize("text", CLOSURES[:4])
def test_a_cycle_shares_one_row(text):
    count, pairs = stored(text, numbered_graph(3000, a=ring(3000)))
    assert count == 3000**2
    assert pairs <= 3 * 3000


def test_siblings_share_one_row():
    graph = numbered_graph(100_001, a=(np.arange(1, 100_001), np.zeros(100_000)))
    assert stored("S = :a S? ^:a", graph) == (10**10, 100_000)


def test_times_in_order_from_one_node_store_about_what_they_reach():
    graph = numbered_graph(1000, a=line(1000))
    graph = dataclasses.replace(graph, edge_properties={"time": Column.of_array(np.arange(999))})
    text = "S = :a[time AS t] Later<t>?; Later<t> = :a[time > t, time AS u] Later<u>?"
    count, pairs = stored(text, graph, [0])
    assert count == 999
    assert pairs <= 3 * 999


@pytest.mark.parametrize(("least", "most"), [(0, 250), (101, 101), (120, 333), (777, None), (3, 100)])
@pytest.mark.parametrize("sources", [None, [0]])
def test_long_repetitions(least, most, sources):
    size = 800
    found = answer(f"S = :a{{{least},{most or ''}}}", numbered_graph(size, a=line(size)), sources).count()
    lengths = range(least, (most or size - 1) + 1)
    assert found == (len(lengths) if sources else sum(size - length for length in lengths))


@pytest.mark.parametrize("goal", [Goal.ROWS, Goal.PATHS])
def test_an_answer_larger_than_the_memory_comes_in_slices(goal, monkeypatch):
    size, forgotten = 60_000 if goal is Goal.ROWS else 3000, []
    # Lines of 1,500 nodes, whose closures share nothing.
    sources = np.flatnonzero(np.arange(1, size + 1) % 1500)
    graph = numbered_graph(size, a=(sources, sources + 1))
    answer("S = :a", graph, goal=goal).count()
    found = answer("S = :a*", graph, goal=goal, budget=megabytes_more(60))
    tune(monkeypatch, loop_work=10**18)
    forget = Solver.forget
    monkeypatch.setattr(Solver, "forget", lambda solver: forgotten.append(forget(solver)))
    assert found.count() == size * 1501 // 2
    assert forgotten


def test_slices_grow_again_after_a_passing_shortage(monkeypatch):
    graph, shortages = numbered_graph(20_000, a=ring(20_000)), [MemoryLimitError("for the moment")]
    solver = SetSolver(
        make_plan(parse("S = :a :a"), "S").rule.networks[False, False], Context(graph, Budget())
    )
    reaches = solver.reaches

    def short_at_first(starts, until):
        found = reaches(starts[:1] if shortages else starts, until)
        if shortages:
            raise shortages.pop()
        return found

    monkeypatch.setattr(solver, "reaches", short_at_first)
    sizes = [len(found) for _, found in solver.sliced_reaches(np.arange(20_000))]
    assert (sizes[0], sum(sizes)) == (1, 20_000)
    assert len(sizes) < 200


def test_shared_rows_that_pass_the_memory_name_their_rule():
    text = "S = :a Grown :a; Grown = :a Grown :a | ~:a*"
    with pytest.raises(MemoryLimitError, match="the rule Grown"):
        answer(text, numbered_graph(60_000, a=line(60_000)), [0], budget=megabytes_more(50)).count()


def test_a_time_limit_stops_the_loop():
    graph = numbered_graph(50_001, a=ring(25_000), b=ring(25_001, 24_999))
    with pytest.raises(LimitError, match="time limit"):
        answer("S = :a S? :b", graph, budget=Budget(seconds=0.2)).count()


def test_an_interrupted_solver_still_answers_in_full():
    def interrupt(doing):
        if doing.startswith("solving") and next(ticks) == 2:
            raise KeyboardInterrupt

    ticks = itertools.count()
    graph = numbered_graph(1000, a=ring(500), b=ring(501, 499))
    found = answer("S = :a S? :b", graph, budget=Budget(progress=interrupt))
    with pytest.raises(KeyboardInterrupt):
        found.count()
    assert found.count() == 500 * 501


def test_the_longest_shortest_path_on_two_cycles():
    paths = answer("S = :a S? :b", numbered_graph(200, a=ring(101), b=ring(100, 100)), goal=Goal.PATHS)
    rows = np.concatenate([np.column_stack([each.nodes, each.lengths]) for each in paths.slices()])
    assert (len(rows), rows[:, 2].max()) == (101 * 100, 2 * 101 * 100)
    walk = paths.walks(*rows[[rows[:, 2].argmax()], :2].T)
    assert walk.edges.tolist() == [(100 + i) % 101 for i in range(10100)] + [
        101 + i % 100 for i in range(10100)
    ]


@pytest.mark.parametrize(("doublings", "length"), [(40, 2**40), (70, LONGEST)])
def test_a_path_too_long_to_build_has_a_length(doublings, length):
    rules = "".join(f"D{n + 1} = D{n} D{n};" for n in range(doublings))
    paths = answer(f"S = D{doublings}; D0 = :a; {rules}", numbered_graph(1, a=ring(1)), goal=Goal.PATHS)
    assert next(paths.slices()).lengths.tolist() == [length]
    for walks in (paths.best(), paths.all()):
        with pytest.raises(LimitError, match=f"{length:,} steps"):
            next(walks)


def test_one_path_with_billions_of_derivations_comes_once():
    paths = answer(
        "S = S S | :a | S S S", graph := numbered_graph(21, a=line(21)), [0], [20], goal=Goal.PATHS
    )
    assert [walk.nodes.tolist() for walk in each_walk(graph, paths.all())] == [list(range(21))]


def test_the_first_of_exponentially_many_paths_comes_at_once():
    graph = numbered_graph(61, a=np.tile(line(61), 2))
    walks = itertools.islice(answer("S = :a*", graph, [0], [60], goal=Goal.PATHS).all(), 25)
    assert len({tuple(walk.edges) for walk in each_walk(graph, walks)}) == 25


@pytest.mark.parametrize("ends", [([0], None), (None, [4]), (None, None)])
def test_spans_show_how_rules_nest(ends):
    graph = numbered_graph(5, a=([0, 1], [1, 2]), b=([2, 3], [3, 4]))
    paths = answer("S = Up Down; Up = :a Up?; Down = :b Down?", graph, *ends, goal=Goal.PATHS)
    *_, walk = each_walk(graph, paths.best())
    spans = [(span.depth, span.rule, span.start, span.end) for span in walk.spans]
    assert spans == [(0, "S", 0, 4), (1, "Up", 0, 2), (2, "Up", 1, 2), (1, "Down", 2, 4), (2, "Down", 3, 4)]
