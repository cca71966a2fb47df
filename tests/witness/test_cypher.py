"""The statement of a witness, run on a real server."""

import datetime
import itertools

import neo4j.graph
import pytest

from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.adapter.load import load
from cfpq_neo4j.adapter.reader import DatabaseReader
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.graph.reader import Fetch
from cfpq_neo4j.plan.needs import EdgeNeed, Needs
from cfpq_neo4j.render.cypher import as_cypher
from cfpq_neo4j.values.conditions import ANY
from tests.support.witnesses import AWKWARD, source_of, witness_of

pytestmark = pytest.mark.short

ODD = " ".join(AWKWARD)
EDGES = [
    ("a", "T", "b", {"n": 0}),
    ("b", "T", "c", {"n": 1, "day": datetime.date(2025, 1, 2), "tags": ["x", "y"]}),
    ("a", "T", "b", {"n": 2}),
    ("c", "T", "c", {"n": 3}),
    (ODD, ODD, "c", {"n": 4, ODD: ODD}),
    ("c", "T", "a", {"n": 5}),
]


class Walks:
    """Makes witnesses from a start and the numbers `n` of the steps, complemented where they go backwards."""

    def __init__(self, source):
        self.source = source
        self.graph = source.fetch(Fetch(Needs(edges=(EdgeNeed(ANY),), all_nodes=True)), Budget()).graph
        self.keys = source.values(self.graph.node_ids, None).tolist()
        self.numbers = [record.properties.get("n") for record in source.edges(self.graph.edge_ids)]

    def __call__(self, start, *steps):
        positions = [self.numbers.index(n) if n >= 0 else ~self.numbers.index(~n) for n in steps]
        return witness_of(self.source, self.graph, self.keys.index(start), positions)


@pytest.fixture(params=["database", "files"])
def walk(request, driver):
    files, connection = source_of(*EDGES), Connection(driver)
    load(connection, files.graph, Budget())
    return Walks(DatabaseReader(connection) if request.param == "database" else files)


def paths(driver, statement):
    """Each path that comes back, as the ids of its nodes and the numbers of its relationships."""
    found = [record["path"] for record in driver.execute_query(statement).records]
    assert all(isinstance(path, neo4j.graph.Path) for path in found)
    return [([node["id"] for node in path.nodes], [r["n"] for r in path.relationships]) for path in found]


def test_every_shape_of_walk_comes_back_in_order(driver, walk):
    expected = {
        ("a", 0, 1): [(["a", "b", "c"], [0, 1])],
        ("c", ~1, ~2, 0): [(["c", "b", "a", "b"], [1, 2, 0])],
        ("b", 1, 3, ~4): [(["b", "c", "c", ODD], [1, 3, 4])],
        ("b",): [(["b"], [])],
        ("c", ~3): [(["c", "c"], [3])],
        ("a", 0, ~0, 2, 1): [(["a", "b"], [0]), (["b", "a", "b", "c"], [0, 2, 1])],
        ("c", 3, 3): [(["c", "c"], [3])] * 2,
        ("a", *[0, 1, 5] * 10): [(["a", "b", "c", "a"], [0, 1, 5])] * 10,
    }
    for steps, parts in expected.items():
        assert paths(driver, walk(*steps).to_cypher()) == parts
    together = as_cypher([walk(*steps) for steps in expected])
    assert paths(driver, together) == [part for parts in expected.values() for part in parts]
    assert paths(driver, as_cypher([])) == []


def test_the_paths_of_a_row_are_told_apart(driver, walk):
    statement = as_cypher([{"x": "a", "p": walk("a", 0), "q": walk("a", 2)}, {"x": "b", "p": walk("b", 1)}])
    assert [record["witness"] for record in driver.execute_query(statement).records] == ["1.p", "1.q", "2.p"]


def test_nothing_comes_back_of_a_walk_that_has_lost_a_step(driver, walk):
    short, repeating, whole = walk("a", 0, 1), walk("a", 0, ~0, 2, 1), walk("a", 2)
    driver.execute_query("MATCH ()-[r {n: 1}]->() DELETE r")
    assert paths(driver, short.to_cypher()) == []
    assert paths(driver, as_cypher([short, repeating, whole])) == [(["a", "b"], [2])]


def test_identical_rows_of_a_file_find_a_relationship_each(driver):
    files = source_of(("a", "T", "b", {"n": 1}), ("a", "T", "b"), ("a", "T", "b"))
    load(Connection(driver), files.graph, Budget())
    witness = witness_of(files, files.graph, files.graph.sources[0], [1, ~2, 0])
    assert paths(driver, witness.to_cypher()) == [(["a", "b", "a", "b"], [None, None, 1])]


def test_the_work_stays_small_in_a_dense_graph(driver):
    def hits(operator):
        return operator.get("dbHits", 0) + sum(map(hits, operator.get("children", [])))

    names = "abcdefghijkl"
    files = source_of(*[(x, "T", y, {"n": n}) for n, (x, y) in enumerate(itertools.product(names, names))])
    load(Connection(driver), files.graph, Budget())
    chain = [13 * node + 1 for node in range(11)]
    # From `a` to each other node and back: the same relationships make 11! other paths.
    petals = [step for node in range(1, 12) for step in (node, 12 * node)]
    for walk in (Walks(files), Walks(DatabaseReader(Connection(driver)))):
        statement = as_cypher([walk("a", *chain), walk("a", *petals)])
        result = driver.execute_query(neo4j.Query(f"PROFILE {statement}", timeout=60))
        first, *rest = [[r["n"] for r in record["path"].relationships] for record in result.records]
        assert (first, list(itertools.chain(*rest))) == (chain, petals)
        assert hits(result.summary.profile) < 1_000_000
