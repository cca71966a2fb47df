"""`minimize` and `with_length` on random plain rules, against the oracle's list of paths."""

from collections import defaultdict

import pytest

import cfpq_neo4j as cfpq
from tests.support import value_strategies as some
from tests.support.oracle import Oracle
from tests.support.strategies import PARAMS
from tests.support.tables import about, graph_of, rows_of, walk_of
from tests.support.trials import showing, try_many, unless_unweighted

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")


def some_ends(random, nodes):
    ids = [node["id"] for node in nodes]
    return {end: random.sample(ids, 3) for end in ("sources", "targets") if random.random() < 0.4}


def is_between(pair, ends):
    return pair[0] in ends.get("sources", pair) and pair[1] in ends.get("targets", pair)


def costs_by_pair(oracle, weight, bound, ends):
    """For each pair between the ends, the cost of each of its matching walks."""
    costs = defaultdict(dict)
    for walk in oracle.walks("Q", bound):
        if is_between(pair := (walk.start, oracle.graph.visits(walk)[-1]), ends):
            costs[pair][walk] = sum(oracle.graph.edge_property(edge, weight) or 0 for edge, _ in walk.steps)
    return costs


def check_minimize(random, rules, weight, max_length=None):
    edges, nodes = some.with_free_steps(random, some.weighted_graph(random, max_length is None, max_edges=7))
    text, ends = f"Q = {rules.expression};\n{rules.text}", some_ends(random, nodes)
    with showing(text, f"{edges=}", f"{nodes=}", f"{weight=}, {max_length=}, {ends=}"):
        program, graph = cfpq.parse(text), graph_of(edges, nodes)
        costs = costs_by_pair(Oracle(program, edges, nodes, PARAMS), weight, max_length or some.LONGEST, ends)
        options = {"params": PARAMS, "minimize": weight, "max_length": max_length, **ends}

        def checked(witnesses):
            found = [((w.nodes[0], w.nodes[-1]), walk_of(w), w.cost) for w in witnesses]
            assert all(costs.get(pair, {}).get(walk) == cost for pair, walk, cost in found)
            assert [cost for *_, cost in found] == sorted(cost for *_, cost in found)
            return found

        least = {pair: min(walks.values()) for pair, walks in costs.items()}
        cheapest = checked(graph.shortest_paths(program, **options))
        assert sorted((pair, cost) for pair, _, cost in cheapest) == sorted(least.items())
        first = graph.path(program, **options)
        assert [cost for *_, cost in checked([first] if first else [])] == sorted(least.values())[:1]
        # The 40 cheapest will do, and so which of them come is free only among equal costs.
        every = checked(graph.paths(program, limit=40, **options))
        assert len({walk for _, walk, _ in every}) == len(every)
        assert [cost for *_, cost in every] == sorted(c for own in costs.values() for c in own.values())[:40]
    return len(costs)


def test_minimize(mode):
    def trial(random):
        return check_minimize(random, some.one_way_rules(random), random.choice(["price", "ratio", "gain"]))

    try_many(unless_unweighted(trial), mode, 0.5)


def test_minimize_within_a_maximum_length(mode):
    def trial(random):
        return check_minimize(random, some.turning_rules(random), "price", random.choice([1, 2, 3]))

    try_many(unless_unweighted(trial), mode, 0.4)


def test_with_length(mode):
    def trial(random):
        text, (edges, nodes) = some.turning_rules(random).text, some.weighted_graph(random, acyclic=False)
        ends = some_ends(random, nodes)
        with showing(text, f"{edges=}", f"{nodes=}", ends):
            lengths = Oracle(cfpq.parse(text), edges, nodes, PARAMS).lengths("S")
            answer = graph_of(edges, nodes).query(text, "S", params=PARAMS, with_length=True, **ends)
            assert list(answer.columns) == ["source", "target", "length"]
            assert rows_of(answer) == about(
                (*pair, n) for pair, n in lengths.items() if is_between(pair, ends)
            )
        return len(answer)

    try_many(trial, mode, 0.5)
