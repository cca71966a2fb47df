"""A test that fixes a node starts the search there, and one plan serves every value of its parameter."""

from random import Random

import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.api import plan_cache
from cfpq_neo4j.planner import make_plan
from tests.support import database as db
from tests.support.database import derived, pairs, put, run
from tests.support.oracle import Oracle
from tests.support.strategies import PARAMS, RuleWriter, random_graph
from tests.support.tables import edges_of, graph_of, in_order, rows_of
from tests.support.trials import showing

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

ANCHORED = [
    "Q = @[id = $n] S;",
    "Q = S @P[id = $n];",
    "Q = (@[id = $n] S)+ | @(P|R)[v IN [1, 3]] :a;",
    "Q = @[w = 2] T | Q S;",
    "Q(a, b) :- (a)-/ S /->(b), b.id = $n;",
    "Q(b) :- (a:P)-/ S /->(b), a.v = 2, NOT (b)-/ T /->(a);",
    "Q(a, c) :- (a)-/ @[id = $n] :% /->(b), (c)-/ S /->(b); Q(a, c) :- (a)-/ :b /->(c), c.v = 1;",
    "Q(a, c) :- a.id = $n, c:P, NOT (a)-/ S /->(c);",
]


@pytest.mark.parametrize("seed", range(3))
def test_anchored_programs_agree_with_the_oracle(driver, database, seed):
    random = Random(seed)
    edges, nodes = random_graph(random, max_nodes=7, max_edges=14)
    put(driver, edges, nodes)
    rules, sizes = RuleWriter(random, bindings=seed == 1).program(), []
    for text in (f"{rules}\n{each}" for each in ANCHORED):
        for params in (PARAMS | {"n": name} for name in ("n1", "n2", "nobody")):
            with showing(text, params):
                expected = Oracle(cfpq.parse(text), edges, nodes, params).rows("Q")
                assert rows_of(database.query(text, "Q", params=params)) == in_order(expected)
                sizes.append(len(expected))
    assert sum(map(bool, sizes)) > 4


@pytest.mark.parametrize(
    ("text", "anchors"),
    [
        ("S = @Package[name = $n] :A+", [":Package {name: 'x'}"]),
        ("S = :A+ @[size > 1, name = $n]", ["name=x"]),
        ("S = @P @[v IN [1, 2]] :A | @[v = 1 + 2] :B", ["v=1", "v=2", "v=3"]),
        ("S(b) :- (a:P)-/ :A+ /->(b), a.name = $n", [":P {name: 'x'}"]),
        ("S = @[name = $n] :A | :B", []),
        ("S = (@[name = $n] :A)* :B", []),
        ("S = @[name = $n OR v = 1] :A", []),
        ("S = @[flag = true] :A", []),
        ("S(a, b) :- (a)-/ :A /->(b), NOT a.name = $n", []),
    ],
)
def test_what_fixes_a_node(text, anchors):
    assert list(map(str, make_plan(cfpq.parse(text), "S", {"n": "x"}).needs.anchors)) == anchors


def test_a_sync_reads_only_what_the_fixed_node_reaches(driver, watched):
    database, proxy = watched
    put(driver, ["a P b", "b P c", "x P a"])
    run(driver, "UNWIND range(1, 5000) AS i CREATE (:Node {id: i})-[:P]->(:Node {id: -i})")
    text = "S = @Node[id = $n] :P+; DERIVE :BELOW FROM S WITH WITNESS;"
    database.sync(text, "test", params={"n": "a"})
    # The ids of the 5,000 others alone would be more than twice this.
    assert proxy.received < 20_000
    db.assert_exact(driver, text, params={"n": "a"})
    run(driver, "MATCH (a {id: 'a'}), (b {id: 'b'}) SET a.id = 'old', b.id = 'a'")
    database.sync(text, "test", params={"n": "a"})
    assert derived(driver, "BELOW") == pairs("ac")
    run(driver, "MATCH (a {id: 'a'}) SET a.id = 'b'")
    database.sync(text, "test", params={"n": "a"})
    assert derived(driver, "BELOW") == pairs("")


def test_a_value_of_another_type_is_still_pointed_out(driver, database):
    put(driver, [{"source": 7, "type": "P", "target": 8}])
    with pytest.warns(cfpq.CfpqWarning, match="never equal"):
        assert database.count("S = @Node[id = $n] :P", params={"n": "7"}) == 0


def test_one_plan_serves_every_value(monkeypatch):
    made = []
    monkeypatch.setattr(plan_cache, "make_plan", lambda *given: made.append(given) or make_plan(*given))
    graph = graph_of(edges_of("a R b w=1; b R c w=2; c R d w='2'"))
    text = "S = @[id = $from] :R[w = $w] | :R[w = $w] @[id = $to]"
    for start, w, end, rows in [("a", 1, "a", ["ab"]), ("c", "2", "c", ["cd"]), ("d", 2.0, "c", ["bc"])]:
        assert rows_of(graph.query(text, params={"from": start, "w": w, "to": end})) == [*map(list, rows)]
    assert len(made) == 1
    assert [graph.count("S = :R{$k}", params={"k": k}) for k in (1, 2, 3)] == [3, 2, 1]
