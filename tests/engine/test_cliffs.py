"""Questions that would take quadratic work without a short cut. Work is counted, not timed."""

from itertools import chain, product
from random import Random

import numpy as np
import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.engine.moves.crossings import Scale
from cfpq_neo4j.engine.solve.solver import Requests, Solver
from cfpq_neo4j.graph.column import Column
from cfpq_neo4j.values import compare
from tests.support.oracle import Oracle
from tests.support.strategies import random_graph
from tests.support.tables import graph_of, in_order, rows_of
from tests.support.trials import showing, try_many
from tests.support.tuning import tune

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

SIZE = 20_000
EACH = np.arange(1, SIZE + 1)
IN_TIME_ORDER = "S = :A[w AS t] Later<t>?; Later<t> = :A[w > t, w AS u] Later<u>?"


def edges(sources, targets, type="A", **properties):
    return pd.DataFrame({"source": sources, "type": type, "target": targets, "w": EACH, **properties})


def hub(out="A", **properties):
    return pd.concat([edges(EACH, 0, **properties), edges(0, EACH + SIZE, out, **properties)])


CHAIN = edges(EACH - 1, EACH)
IN_TURN = pd.concat([edges(0, EACH, w=2 * EACH), edges(EACH, 0, w=2 * EACH + 1)])
CYCLE = "(a)-/ :A /->(b), (b)-/ :A /->(c), (c)-/ :A /->"


@pytest.fixture
def work(monkeypatch):
    """That of each call of a loop, and the pairs that were listed."""
    spent, solve, block = [], Solver._solve, Solver.block

    def counted_solve(self, *arguments):
        before, found = self.work, solve(self, *arguments)
        spent.append(self.work - before)
        return found

    def counted_block(self, *arguments):
        own = block(self, *arguments)
        return own._replace(write=lambda part, ends: spent.append(len(ends)) or own.write(part, ends))

    tune(monkeypatch, kernels="compiled")
    monkeypatch.setattr(Solver, "_solve", counted_solve)
    monkeypatch.setattr(Solver, "block", counted_block)
    tune(monkeypatch, loop_work=10**18)
    return spent


@pytest.mark.parametrize(
    ("frame", "program", "options", "size"),
    [
        (CHAIN, "T(a) :- (a)-/ :A+ /->()", {}, SIZE),
        (CHAIN, "Acyclic() :- NOT EXISTS n ((n)-/ :A+ /->(n))", {}, 1),
        (CHAIN, IN_TIME_ORDER, {"source": 0}, SIZE),
        (IN_TURN, IN_TIME_ORDER, {"source": 1}, SIZE),
        (IN_TURN, IN_TIME_ORDER, {"source": 1, "with_length": True}, SIZE),
        (hub(), f"T(a, b, c) :- {CYCLE}(a)", {}, 0),
        (hub(), f"T(a, b, c, d) :- {CYCLE}(d), (d)-/ :A /->(a)", {}, 0),
        (hub(), "S = :A :A", {"limit": 10}, 10),
        (hub("B", cur="EUR"), "S = :A[w AS t, cur AS c] :B[w > t, w < t + 3, cur = c]", {}, 2 * SIZE - 3),
        (hub("B", w=["n/a", *EACH[1:].tolist()]), "S = :A[w AS t] :B[w > t, w < t + 3]", {}, 2 * SIZE - 5),
    ],
)
def test_the_work_is_linear(work, frame, program, options, size):
    assert len(cfpq.from_pandas(frame).query(program, memory="4GB", **options)) == size
    assert sum(work) < 2000 * SIZE


def test_the_first_paths_wait_for_no_others(work):
    paths = cfpq.from_pandas(hub()).shortest_paths("S = :A :A", limit=25)
    assert [path.length for path in paths] == [2] * 25
    assert sum(work) < 2000 * SIZE


def test_a_deep_search_with_values_stays_in_the_kernel(monkeypatch):
    rounds, replies = [], Requests.replies
    monkeypatch.setattr(Requests, "replies", lambda *arguments: rounds.append(1) or replies(*arguments))
    assert cfpq.from_pandas(CHAIN).path(IN_TIME_ORDER, source=0, target=SIZE).length == SIZE
    assert 0 < len(rounds) < SIZE / 20


def test_tables_made_beforehand_warn_of_nothing_that_is_not_reached(monkeypatch):
    tune(monkeypatch, grounding_work=1)
    frame = pd.concat([CHAIN[:30], edges(-EACH, -EACH - 1, w=0)[:3]])
    program = "S = :A[w AS t] L<t>?; L<t> = :A[w > 1 / t, w AS u] L<u>?"
    assert cfpq.from_pandas(frame).count(program, source=0) == 30


VALUES = [1, 1.0, 2, 2.5, -0.0, 0, 2**60, "a", "b", True, [1], [1.0], [2, "a"], None]


@pytest.mark.parametrize("operator", ["=", "<", "<=", ">", ">="])
def test_a_scale_keeps_all_that_passes(operator):
    pools = [
        [1, 2, 2**60],
        [0.5, -0.0, 0.0, float("nan")],
        ["a", "b"],
        [True],
        [(1,), (1.0,), (2, "a")],
        [None],
    ]
    for values, limits in product([*pools, [*chain(*pools)]], repeat=2):
        scale = Scale(Column.of(values))
        if (passing := scale.passing(operator, Column.of(limits))) is not None:
            for limit, low, high in zip(limits, passing.low, passing.high, strict=True):
                for value, rank in zip(values, scale.ranks, strict=True):
                    passes, is_kept = compare(operator, value, limit) is True, low <= rank < high
                    assert is_kept == passes or (is_kept and not passing.is_exact), (value, limit)


def test_steps_are_searched_by_values_of_any_kinds(monkeypatch):
    def check(random):
        pool = random.sample(VALUES, random.choice([2, 4, 8]))
        rows = random_graph(random, max_nodes=3, max_edges=30)[0]
        rows = [row | {"v": random.choice(pool), "w": random.choice(pool)} for row in rows]
        bounds = (
            f"{random.choice('vw')} {random.choice(['=', '=', '<', '<=', '>', '>='])} {v}" for v in "xy"
        )
        text = f"S = :%[v AS x, w AS y] L<x, y>; L<x, y> = :%[{', '.join(bounds)}, v AS p, w AS q] L<p, q>?"
        with showing(text, rows):
            lengths = Oracle(cfpq.parse(text), rows).lengths("S")
            found = graph_of(rows).query(text, with_length=True)
            assert rows_of(found) == in_order([*pair, length] for pair, length in lengths.items())
        return len(lengths)

    tune(monkeypatch, crowded_moves=0)
    try_many(check, "kinds", share=2)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "text",
    [
        "Q(a, b, c) :- (a)-/ :% /->(b), (b)-/ :a+ /->(c), (c)-/ :b /->(a)",
        "Q(a, c) :- (a)-/ :% /->(b), (b)-/ :% /->(c), (c)-/ :a /->(d), (d)-/ :c /->(a)",
        "Q(a) :- (a)-/ (:a ^:b | :c)+ /->(a)",
        "Q(a) :- (a)-/ :a[v AS x] (:%[v >= x])+ /->(), NOT ()-/ :b+ :c /->(a)",
    ],
)
def test_the_short_cuts_of_joins_agree_with_the_oracle(monkeypatch, text, seed):
    tune(monkeypatch, many_rows=0, many_times=0, few_starts=0)
    rows, nodes = random_graph(Random(seed), max_nodes=8, max_edges=18)
    assert rows_of(graph_of(rows, nodes).query(text)) == in_order(
        Oracle(cfpq.parse(text), rows, nodes).rows("Q")
    )
