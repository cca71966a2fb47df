"""The database as a source: it must give the engine all that a question needs, and little else."""

import datetime
import warnings
from random import Random

import numpy as np
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.adapter.reader import DatabaseReader
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.errors import DatabaseError, MemoryLimitError
from cfpq_neo4j.graph.reader import Fetch
from cfpq_neo4j.language import parse, parse_selector
from cfpq_neo4j.plan.needs import EdgeNeed, Needs, Selector
from cfpq_neo4j.planner import make_plan
from cfpq_neo4j.values import Date
from cfpq_neo4j.values.conditions import Names
from tests.support import database as db
from tests.support.database import put, run
from tests.support.oracle import Oracle
from tests.support.proxy import Proxy
from tests.support.strategies import PARAMS, RuleWriter, random_graph
from tests.support.tuning import tune

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.errors.CfpqWarning")


def rows(frame):
    return set(frame.itertuples(index=False, name=None))


def read(source, text, start=None, column=0):
    given = frozenset() if start is None else frozenset([column])
    ids = None if start is None else find(source, [parse_selector(start)], None)[0]
    return source.fetch(Fetch(make_plan(parse(text), "S", {}, given).needs, ids), Budget()).graph


def find(source, selectors, key):
    return source.fetch(Fetch(others=tuple(selectors), keys=(key,) if key else ()), Budget()).matches


@pytest.fixture
def source(connection):
    return DatabaseReader(connection)


@pytest.fixture
def never_in_bulk(monkeypatch):
    """Small graphs are read whole, unless following relationships costs nothing."""
    monkeypatch.setattr("cfpq_neo4j.adapter.traversal.Search._read", _unmetered)


def _unmetered(search, scan, match, ids, most):
    return scan.read(search._connection, match, {"ids": ids, "most": most}, search._budget, "")


@pytest.mark.parametrize("seed", [pytest.param(1, marks=pytest.mark.short), *range(2, 5)])
def test_filtered_and_frontier_reads_agree_with_the_oracle(driver, never_in_bulk, seed):
    random = Random(seed)
    edges, nodes = random_graph(random, max_nodes=8)
    put(driver, edges, nodes)
    database = cfpq.connect(driver)
    for _ in range(2):
        text = RuleWriter(random, bindings=seed % 2 == 1).program()
        expected = Oracle(parse(text), edges, nodes, PARAMS).rows("S")
        assert rows(database.query(text, "S", params=PARAMS)) == expected
        for column, end in enumerate(("sources", "targets")):
            found = database.query(text, "S", params=PARAMS, **{end: ["n1"]})
            assert rows(found) == {pair for pair in expected if pair[column] == "n1"}


@pytest.mark.short
@pytest.mark.parametrize("seek_cost", [0, 10**6], ids=["in ranges of ids", "in shares"])
def test_pages_hold_every_relationship_once_with_its_properties(driver, source, monkeypatch, seek_cost):
    tune(monkeypatch, page_cells=100, seek_cost=seek_cost)
    values = [1, None, "1", 2**63 - 1, 0.5, [1, 2], [], True, None]
    edges = [{"source": i, "type": "TU"[i % 7 == 0], "target": i // 2, "v": values[i % 9]} for i in range(60)]
    put(driver, edges)
    needs = Needs((EdgeNeed(Names(("T",)), properties=frozenset("v")),), node_properties=frozenset(["id"]))
    graph = source.fetch(Fetch(needs), Budget()).graph
    ids = graph.node_properties["id"]
    found = zip(
        ids.take(graph.sources).tolist(),
        ids.take(graph.targets).tolist(),
        graph.edge_properties["v"].tolist(),
        strict=True,
    )
    expected = [
        (e["source"], e["target"], tuple(e["v"]) if isinstance(e["v"], list) else e["v"])
        for e in edges
        if e["type"] == "T"
    ]
    assert repr(sorted(found)) == repr(expected)


def test_long_texts_arrive_in_pages_that_fit_the_memory_limit(driver, neo4j_server, monkeypatch):
    texts = [letter * 20_000 for letter in "abcdefgh"]
    put(driver, [{"source": i, "type": "T", "target": i, "v": [v, [v]][i % 2]} for i, v in enumerate(texts)])
    needs = Needs((EdgeNeed(Names(("T",)), properties=frozenset("v")),))
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as connection:
        monkeypatch.setattr(Budget, "memory_left", lambda _: 200_000)
        with pytest.raises(MemoryLimitError, match="texts that are read from Neo4j"):
            DatabaseReader(connection).fetch(Fetch(needs), Budget())
        assert proxy.received < 20_000
        monkeypatch.setattr(Budget, "memory_left", lambda _: 600_000)
        values = DatabaseReader(connection).fetch(Fetch(needs), Budget()).graph.edge_properties["v"].tolist()
    assert sorted("".join(value) for value in values) == texts


CONDITIONS = [
    "v >= 0",
    "v IN [1, 'a']",
    "NOT v < 1",
    "v <> 'a' AND v IS NOT NULL",
    "v STARTS WITH 'a' OR v < -(1 + 1)",
    "v < '\ufffd'",
    "'a' IN v",
    "v > date('2020-01-01')",
    "v < [2]",
    "v = [1.0, 2]",
]


@pytest.mark.short
def test_conditions_in_the_server_give_what_the_engine_gives_alone(driver, monkeypatch):
    values = [None, 0, -0.0, 1.0, -3, float("nan"), "a", "b", "\U0001f600", True, ["a"], [1, 2]]
    values.append(datetime.date(2021, 1, 1))
    put(driver, [{"source": i, "type": "T", "target": i, "v": value} for i, value in enumerate(values)])
    database = cfpq.connect(driver)

    def answers():
        return {condition: rows(database.query(f"S = :T[{condition}];")) for condition in CONDITIONS}

    filtered = answers()
    monkeypatch.setattr("cfpq_neo4j.adapter.edges._filter", lambda condition: "true")
    assert filtered == answers()
    assert filtered["v >= 0"] == {(1, 1), (2, 2), (3, 3)}


def test_a_constant_condition_keeps_relationships_in_the_server(driver, source):
    put(driver, [{"source": "a", "type": "T", "target": "b", "v": v} for v in [None, *range(50)]])
    assert read(source, "S = :T[v > 45] | :T[v = 3];").edge_count == 5


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("v = date('2020-01-01')", "compares text with a date"),
        ("v = 1", "never equal"),
        ("v <> 'x'", "is missing"),
    ],
)
def test_a_filter_in_the_server_loses_no_warning(driver, condition, words):
    put(driver, [{"source": "a", "type": "T", "target": "b", "v": v} for v in ("x", None)])
    with pytest.warns(cfpq.CfpqWarning, match=words):
        assert cfpq.connect(driver).count(f"S = :T[{condition}];") == 0


@pytest.mark.short
def test_a_question_about_one_node_reads_only_what_it_reaches(driver, neo4j_server):
    db.put_chain(driver, 300)
    run(driver, "UNWIND range(1, 250) AS i CREATE (:Node {id: -i})")
    run(driver, "MATCH (a WHERE a.id < 0) MATCH (b WHERE b.id < 0) CREATE (a)-[:P]->(b)")
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as connection:
        source = DatabaseReader(connection)
        assert read(source, "S = :P+;", "100").edge_count == 199
        assert read(source, "S = :P+;", "100", column=1).edge_count == 100
        assert read(source, "S = :P :P;", "100").edge_count == 2
        assert proxy.sent.count(b"$most") < 15
        assert proxy.received < 30_000
        # From here all of a dense tangle is reached, and a bulk read is the cheaper way.
        assert read(source, "S = :P+;", "-1").edge_count == 299 + 250 * 250


@pytest.mark.short
def test_selectors_and_keys(driver, source):
    ((seven, text, named, bare, day),) = run(
        driver,
        """CREATE (a:P {id: 7, name: 'x'}), (b:P:Q {id: '7'}), (c:Q {name: 'x'}), (d)
        CREATE (e {id: date('2020-01-02')}), (:_Cfpq {name: 'x'})
        RETURN id(a), id(b), id(c), [id(d), elementId(d)], id(e)""",
    )
    expected = {
        "7": [seven, text],
        "x": [named],
        "name=x": [seven, named],
        "2020-01-02": [day],
        bare[1]: [bare[0]],
        ":P:Q": [text],
        ":P {id: 7.0, name: 'x'}": [seven],
        ":_Cfpq": [],
        "nobody": [],
    }
    found = find(source, [parse_selector(selector) for selector in expected], None)
    assert [ids.tolist() for ids in found] == [sorted(ids) for ids in expected.values()]
    assert find(source, [Selector(properties=((None, "x"),))], "name")[0].tolist() == sorted([seven, named])
    assert source.values(np.array([named, seven, bare[0], named]), None).tolist() == ["x", 7, bare[1], "x"]
    assert source.values(np.array([text, seven]), "name").tolist() == [None, "x"]
    assert source.vocabulary().labels == {"P", "Q"}


def test_a_plain_key_uses_the_index_of_a_loaded_graph(driver, source, connection, monkeypatch):
    run(driver, "CREATE CONSTRAINT FOR (n:Node) REQUIRE n.id IS UNIQUE")
    db.put_chain(driver, 500)
    run(driver, "CREATE (:_Cfpq {name: 'test'})")
    # Otherwise the statistics and the cached plan may be those of an earlier test's tiny graph.
    run(driver, "CALL db.prepareForReplanning()")
    sent, really_read = [], connection.read
    monkeypatch.setattr(
        connection, "read", lambda *arguments: sent.append(arguments) or really_read(*arguments)
    )
    assert len(find(source, [parse_selector("7")], None)[0]) == 1
    statement, parameters = [each for each in sent if ":Node" in each[0] or ":`Node`" in each[0]][-1][:2]
    assert "IndexSeek" in str(driver.execute_query(f"EXPLAIN {statement}", parameters).summary.plan)


def test_records_and_a_node_that_is_gone(driver, source):
    ((node, edge),) = run(
        driver, "CREATE (n:A {d: date('1970-01-02'), l: [1]})-[r:T]->(n) RETURN id(n), id(r)"
    )
    (record,) = source.nodes(np.array([node]))
    assert (record.labels, record.properties) == (("A",), {"d": Date(1), "l": (1,)})
    assert [(r.type, r.properties) for r in source.edges(np.array([edge, edge]))] == [("T", {})] * 2
    run(driver, "MATCH (n) DETACH DELETE n")
    assert source.values(np.array([node]), None).tolist() == [None]
    with pytest.raises(DatabaseError, match="deleted"):
        source.nodes(np.array([node]))


@pytest.mark.short
def test_reading_makes_no_noise_about_ids(driver, caplog):
    put(driver, ["a P b"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        caplog.clear()
        assert cfpq.connect(driver).count("S = :P;") == 1
    assert caplog.records == []
