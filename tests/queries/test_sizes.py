"""What a query builds on the way to its answer, counted in rows and points."""

import dataclasses

import numpy as np
import pytest

from cfpq_neo4j.engine.moves.spaces import TuplePoints
from cfpq_neo4j.engine.queries.assignments import Assignments
from cfpq_neo4j.engine.solve.solver import Solver
from cfpq_neo4j.errors import LimitError
from cfpq_neo4j.graph.column import Column
from tests.support.engine import megabytes_left, numbered_graph
from tests.support.queries import answer, rows_of
from tests.support.tuning import tune

# A complete binary tree, in which node `i` has the parent `(i - 1) // 2`.
LEVELS = 12
NODES = 2**LEVELS - 1
LEAVES = 2 ** (LEVELS - 1)
ANCESTOR_PAIRS = sum(depth * 2**depth for depth in range(LEVELS))


@pytest.fixture(scope="module")
def tree():
    nodes = np.arange(NODES)
    graph = numbered_graph(NODES, up=(nodes[1:], (nodes[1:] - 1) // 2))
    properties = {"n": Column.of_array(nodes), "twin": Column.of_array(nodes // 2)}
    return dataclasses.replace(graph, labels={"Leaf": nodes >= NODES - LEAVES}, node_properties=properties)


@pytest.fixture
def built(monkeypatch):
    """Every instance of a class that is made from here on."""

    def watch(kind):
        instances, make = [], kind.__init__

        def record(self, *arguments, **options):
            make(self, *arguments, **options)
            instances.append(self)

        monkeypatch.setattr(kind, "__init__", record)
        return instances

    return watch


@pytest.mark.parametrize(
    ("query", "count"),
    [
        ("Q(x) :- NOT (x)-/ :up /->()", 1),
        ("Q(x, y) :- (x)-/ :up+ /->(y), NOT (x)-/ :up /->(y)", ANCESTOR_PAIRS - NODES + 1),
        ("Q() :- EXISTS x, y (NOT (x)-/ :up* /->(y))", 1),
        ("Q() :- FORALL x, y ((x)-/ :up* /->(y) OR (y)-/ :up* /->(x))", 0),
        ("Q(x) :- FORALL y ((y)-/ :up* /->(x))", 1),
        ("Q(x) :- FORALL y (x = y OR (y)-/ :up+ /->(x))", 1),
        ("Q(x) :- FORALL y (NOT y:Leaf OR (y)-/ :up+ /->(x))", 1),
        ("Q(x) :- y:Leaf, NOT (y)-/ :up+ /->(x)", NODES - 1),
        ("Q(x) :- FORALL y (NOT (y)-/ :up /->(x) OR y:Leaf)", LEAVES + LEAVES // 2),
        ("Q(x) :- EXISTS y (FORALL z (NOT (z)-/ :up /->(y) OR (z)-/ :up /->(x)), NOT y:Leaf)", LEAVES - 1),
        ("Apart(x, y) :- NOT (y)-/ :up* /->(x); Q(x) :- NOT EXISTS y (Apart(x, y))", 1),
        ("Q(x, z) :- (x)-/ :up /->(), FORALL y (NOT (x)-/ :up /->(y) OR (z)-/ :up /->(y))", 2 * (NODES - 1)),
        ("Q(x) :- NOT EXISTS y (y.n > x.n)", 1),
        ("Q(x) :- FORALL y (x.n <= y.n)", 1),
        ("Q(x) :- FORALL y (x.twin = y.twin)", 0),
        ("Q(x) :- NOT EXISTS y (y.twin = x.twin, x <> y)", 1),
        ("Q(x, y) :- x.twin = y.twin, NOT x = y", NODES - 1),
    ],
)
def test_no_table_of_all_pairs(tree, built, query, count):
    tables = built(Assignments)
    assert answer(query, tree).count() == count
    assert sum(table.size for table in tables) < NODES**2 / 10


def test_a_complement_is_built_when_it_is_the_answer(tree):
    given = {0: range(300)}
    assert answer("Q(x, y) :- NOT (x)-/ :up /->(y)", tree, given).count() == 300 * NODES - 299


@pytest.mark.parametrize("up", [":up*", "^Down"])
@pytest.mark.parametrize("nearer", ["Up(d, c), d <> c", "(d)-/ :up /->(c)"])
def test_nearest_common_ancestors_solve_only_what_they_reach(tree, built, up, nearer):
    query = f"""Down = ^:up*; Up = {up};
        Q(a, b, c) :- Up(a, c), Up(b, c), NOT EXISTS d (Up(a, d), Up(b, d), {nearer})"""
    solvers = built(Solver)
    assert rows_of(answer(query, tree, {0: [3000], 1: [3004]})) == [(3000, 3004, 374)]
    assert (
        sum(int(solver.sizes_of(np.arange(len(solver.workspace.reaches))).sum()) for solver in solvers) < 500
    )


@pytest.mark.parametrize("given", [{0: [3000], 2: [4000]}, {1: [1000], 3: [600]}])
def test_equal_length_builds_only_the_product_that_it_reaches(tree, built, given):
    query = "Q(a, b, c, d) :- p = (a)-/ :up* /->(b), q = (c)-/ :up* /->(d), el(p, q)"
    spaces = built(TuplePoints)
    count = answer(query, tree, given).count()
    assert count == (LEVELS if 0 in given else 1 + 4 + 16)
    assert 0 < sum(space.count for space in spaces) <= 10 * count


@pytest.mark.parametrize("head", ["x, y", "x, y, p"])
def test_a_large_answer_comes_in_slices(tree, monkeypatch, head):
    tune(monkeypatch, pairs_at_once=1000)
    sizes = [len(rows) for rows in answer(f"Q({head}) :- p = (x)-/ :up+ /->(y), x <> y", tree).slices()]
    assert (sum(sizes), max(sizes) <= 1000) == (ANCESTOR_PAIRS, True)


@pytest.mark.parametrize(
    ("query", "atom"),
    [
        ("Q(x, y, z) :- x:Leaf, y:Leaf, z:Leaf", r"[yz]:Leaf"),
        ("Q(x, y, z) :- NOT (x)-/ :up /->(y), NOT (y)-/ :up /->(z)", r"NOT \(.\)-/ :up /->"),
        ("Up = :up+; Q(x, y, z, r) :- Up(x, r), Up(y, r), Up(z, r)", r"/ Up /->\(r\)"),
        (
            "Q(a, b, c) :- p = (a)-/ :up* /->(), q = (b)-/ :up* /->(), r = (c)-/ :up* /->(), "
            "el(p, q), el(q, r)",
            r"el\(p, q\)",
        ),
    ],
)
def test_too_many_rows_come_in_slices_unless_a_union_must_hold_them(tree, query, atom):
    answer("Q(x, y) :- p = (x)-/ :up /->(), q = (x)-/ :up /->(y), el(p, q)", tree).count()
    budget = megabytes_left(100)
    assert "el(" in query or len(next(answer(query, tree, budget=budget).slices())) > 0
    with pytest.raises(LimitError, match=f"memory limit .* too small for .*{atom}"):
        answer(f"{query}; {query}", tree, budget=budget).count()


def test_the_count_of_independent_columns_is_a_product(tree):
    body = "(a)-[:up]->(b), (c)-/ :up+ /->(d), e:Leaf, f.n < 10, (g)-[:up]->(h), (x)-[:up]->(y)"
    assert answer(f"Q(a, b, c, d, e, f, h) :- {body}", tree).count() == (
        (NODES - 1) * ANCESTOR_PAIRS * LEAVES * 10 * (NODES - LEAVES)
    )
    assert answer(f"Q(a, b, c, d, e, f, h) :- {body}, x.n < 0", tree).count() == 0
