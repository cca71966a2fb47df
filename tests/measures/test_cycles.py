"""Graphs with cycles, whose paths cannot be listed: against Dijkstra's algorithm and a matrix inverse."""

import heapq
import math
import operator
from collections import defaultdict
from functools import reduce
from random import Random

import numpy as np
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.language import tree
from tests.support import value_strategies as some
from tests.support.oracle import Oracle
from tests.support.oracle_rules import Rules
from tests.support.oracle_worlds import Lengths, RowGraph
from tests.support.strategies import PARAMS
from tests.support.tables import about, cells_of, edges_of, graph_of, rows_of, walk_of
from tests.support.trials import showing, try_many, unless_unweighted
from tests.support.tuning import tune

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

# The property, how a step extends a path's value, and the sign that makes the best value the least.
SEARCHES = {
    "min(sum(p.km))": ("km", operator.add, 1),
    "min(sum(p.odds))": ("odds", operator.add, 1),
    "max(min(p.km))": ("km", min, -1),
    "min(max(p.km))": ("km", max, 1),
    "max(product(p.odds))": ("odds", operator.mul, -1),
}
SHARES = "Q(a, b, sum(product(p.share)) AS m) :- p = (a)-/ {} /->(b);"


def tangle(random, size, chords):
    """A ring with chords, so one strongly connected part, and a few nodes that lead into and out of it."""
    pairs = [(node, (node + 1) % size) for node in range(size)]
    pairs += [(random.randrange(size), random.randrange(size)) for _ in range(chords)]
    pairs += [(size, 0), (1, size + 1), (size + 1, size + 2), (size + 2, size + 1)]
    return [
        {"source": a, "type": "R", "target": b, "km": random.randint(0, 50), "odds": random.random()}
        for a, b in pairs
    ]


def dijkstra(edges, source, weight, extend, sign):
    """The best value of a path of at least one step to each node."""
    leaving = defaultdict(list)
    for edge in edges:
        leaving[edge["source"]].append((edge[weight], edge["target"]))
    best, queue = {}, sorted((sign * value, node) for value, node in leaving[source])
    while queue:
        rank, node = heapq.heappop(queue)
        if node not in best:
            best[node] = sign * rank
            for value, onward in leaving[node]:
                heapq.heappush(queue, (sign * extend(best[node], value), onward))
    return best


@pytest.mark.parametrize("measure", SEARCHES)
@pytest.mark.parametrize("rule", ["S = :R+", "S = S S | :R"])
def test_best_paths_agree_with_dijkstra(mode, measure, rule):
    edges, (weight, extend, _) = tangle(Random(mode + measure), 12, 20), SEARCHES[measure]
    expected = [(a, *found) for a in range(15) for found in dijkstra(edges, a, *SEARCHES[measure]).items()]
    graph, text = graph_of(edges), f"Q(a, b, {measure} AS m, p) :- p = (a)-/ S /->(b); {rule};"
    answer = graph.query(text)
    assert rows_of(answer) == about(expected)
    assert rows_of(graph.query(text, target=3)) == about(row for row in expected if row[1] == 3)
    for a, b, value, witness in cells_of(answer):
        walk = walk_of(witness)
        visits = RowGraph(edges).visits(walk)
        assert (visits[0], visits[-1]) == (a, b) and all(forward for _, forward in walk.steps)
        assert reduce(extend, (edges[edge][weight] for edge, _ in walk.steps)) == pytest.approx(value)


@pytest.mark.parametrize("measure", SEARCHES)
def test_a_larger_graph_agrees_with_dijkstra(measure, monkeypatch):
    tune(monkeypatch, kernels="compiled")
    edges = tangle(Random(measure), 700, 1500)
    answer = graph_of(edges).query(f"Q(a, b, {measure} AS m) :- p = (a)-/ :R+ /->(b);", sources=[5, 700])
    expected = [(a, *found) for a in (5, 700) for found in dijkstra(edges, a, *SEARCHES[measure]).items()]
    assert rows_of(answer) == about(expected)


@pytest.mark.parametrize("bound", ["m < 40", "40 >= m", "m < $most, m > 10", "m < 40 OR m > 70"])
def test_a_bound_on_the_cheapest_loses_no_row(mode, bound):
    edges = tangle(Random(1), 12, 12)
    costs = [(a, *found) for a in range(15) for found in dijkstra(edges, a, "km", operator.add, 1).items()]
    keeps = {
        "m < 40": lambda m: m < 40,
        "40 >= m": lambda m: m <= 40,
        "m < $most, m > 10": lambda m: 10 < m < 60,
        "m < 40 OR m > 70": lambda m: m < 40 or m > 70,
    }
    text = f"Q(a, b, m) :- F(a, b, m), {bound}; F(a, b, min(sum(p.km)) AS m) :- p = (a)-/ :R+ /->(b);"
    expected = [row for row in costs if keeps[bound](row[2])]
    assert 0 < len(expected) < len(costs)
    assert rows_of(graph_of(edges).query(text, params={"most": 60})) == about(expected)


def test_a_bound_of_minus_zero_is_zero():
    text = "Q(a, b, m) :- F(a, b, m), m <= $most; F(a, b, min(sum(p.km)) AS m) :- p = (a)-/ :R+ /->(b);"
    graph = graph_of(edges_of("a R b km=0.0; b R c km=1.5"))
    assert rows_of(graph.query(text, params={"most": -0.0})) == [["a", "b", 0.0]]


class Prices(Lengths):
    def weight(self, edge):
        return self.graph.edge_property(edge, "price") or 0


def test_the_cheapest_paths_of_any_rule_agree_with_the_least_fixpoint(mode):
    def trial(random):
        edges, nodes = some.with_free_steps(random, some.weighted_graph(random, acyclic=False))
        text = f"Q(a, b, min(sum(p.price)) AS m, p) :- p = (a)-/ S /->(b);\n{some.turning_rules(random).text}"
        with showing(text, f"{edges=}", f"{nodes=}"):
            oracle = Oracle(cfpq.parse(text), edges, nodes, PARAMS)
            prices = Prices(oracle.graph)
            costs = Rules(oracle.program, prices, PARAMS, None).solve(tree.Call("S"))
            answer = graph_of(edges, nodes).query(text, params=PARAMS)
            assert rows_of(answer) == about((*pair, cost) for pair, cost in costs.items())
            for a, b, cost, witness in cells_of(answer):
                walk = walk_of(witness)
                assert oracle.matches("S", walk) and (walk.start, oracle.graph.visits(walk)[-1]) == (a, b)
                assert sum(prices.weight(edge) for edge, _ in walk.steps) == cost
        return len(costs)

    try_many(unless_unweighted(trial), mode, 0.5)


def holdings(random, size, chords, signs=(1,), total=0.9):
    """A tangle and its matrix. Each node gives out `total` in all, and below 1 the sums converge."""
    edges, leaving = tangle(random, size, chords), defaultdict(float)
    for edge in edges:
        leaving[edge["source"]] += edge["odds"]
    matrix = np.zeros((size + 3, size + 3))
    for edge in edges:
        edge["share"] = random.choice(signs) * total * edge["odds"] / leaving[edge["source"]]
        matrix[edge["source"], edge["target"]] += edge["share"]
    return edges, matrix


def star(matrix):
    return np.linalg.inv(np.eye(len(matrix)) - matrix)


def assert_matrix(answer, expected):
    found = np.zeros_like(expected)
    np.add.at(found, (answer["a"].to_numpy(int), answer["b"].to_numpy(int)), answer["m"].to_numpy(float))
    # The inverse itself is only exact to about this absolute error.
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize(
    ("expression", "formula"),
    [
        (":R+", lambda m: m @ star(m)),
        (":R*", star),
        ("(:R | :R :R | :R[km > 20]+)+", lambda m: m @ star(m)),
        ("(:R :R)+", lambda m: m @ m @ star(m @ m)),
        ("^:R+", lambda m: (m @ star(m)).T),
        (":R+ ^:R", lambda m: m @ star(m) @ m.T),
    ],
)
@pytest.mark.parametrize(("signs", "total"), [((1,), 0.999), ((1, -1), 0.9)], ids=["slow", "signed"])
def test_shares_agree_with_a_matrix_inverse(mode, expression, formula, signs, total):
    edges, matrix = holdings(Random(mode + expression), 9, 14, signs, total)
    assert_matrix(graph_of(edges).query(SHARES.format(expression)), formula(matrix))


@pytest.mark.parametrize("total", [0.9, 0.999])
def test_shares_in_a_large_strongly_connected_part(total, monkeypatch):
    tune(monkeypatch, kernels="compiled")
    edges, matrix = holdings(Random(2), 600, 1500, total=total)
    graph, shares, chosen = graph_of(edges), matrix @ star(matrix), np.isin(np.arange(603), [7, 600, 601])
    text, nodes = SHARES.format(":R+"), np.flatnonzero(chosen).tolist()
    assert_matrix(graph.query(text, sources=nodes), shares * chosen[:, None])
    assert_matrix(graph.query(text, targets=nodes), shares * chosen)


def test_a_large_part_that_diverges_is_refused(monkeypatch):
    tune(monkeypatch, kernels="compiled")
    edges, _ = holdings(Random(2), 600, 1500, total=1.05)
    ring = [edge for edge in edges if max(edge["source"], edge["target"]) < 600]
    with pytest.raises(cfpq.LimitError, match="cycle"):
        graph_of(ring).query(SHARES.format(":R+"), source=0)


def test_a_context_free_sum_round_a_cycle_is_right_or_refused():
    graph = graph_of(edges_of("a U a share=0.5; a U b share=0.25"))
    try:
        answer = graph.query(SHARES.format("S") + "S = :U S? ^:U;")
    except cfpq.LimitError as error:
        assert "cycle" in str(error)
    else:
        assert rows_of(answer) == about([("a", "a", math.fsum((0.25 + 0.0625) * 0.25**n for n in range(40)))])
