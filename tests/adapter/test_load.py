"""Loading graphs, and values on their way there and back."""

import dataclasses
from collections import Counter

import pandas as pd
import pytest

from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.adapter.load import Loaded, load
from cfpq_neo4j.adapter.quoting import literal, quote
from cfpq_neo4j.adapter.reader import DatabaseReader
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.errors import DatabaseError, InputError
from cfpq_neo4j.files.frames import from_frames
from cfpq_neo4j.graph.column import Column
from cfpq_neo4j.graph.reader import Fetch
from cfpq_neo4j.plan.needs import EdgeNeed, Needs
from cfpq_neo4j.values import Date, DateTime, Duration, LocalDateTime, LocalTime, Point, Time
from cfpq_neo4j.values.conditions import ANY
from tests.support import database as db
from tests.support.commands import assert_refused, cli, login
from tests.support.database import run
from tests.support.proxy import CUT_AFTER, Proxy

VALUES = [
    *(
        None,
        True,
        -(2**63),
        1e300,
        float("nan"),
        float("-inf"),
        "it's \\u0027 \\ #\n\x00",
        (),
        (1, 2),
        ("a",),
    ),
    *(Date(-(10**11)), (Date(1), Date(2)), LocalDateTime(-5, 7), Time(5, -3600), LocalTime(10**13 + 1)),
    *(DateTime(-2, 5, 3600), DateTime(10**16), DateTime(1635642000, 0, 3600, "Europe/Paris")),
    *(Duration(1, -2, -3, 4), Point(4326, (1.0, 2.0)), Point(9157, (1.0, 2.0, 3.0))),
]


def graph_of(edges, nodes=None):
    frame = pd.DataFrame([edge.split() for edge in edges], columns=["source", "type", "target"])
    return from_frames(frame, nodes and pd.DataFrame(nodes)).graph


def with_values(values):
    return dataclasses.replace(graph_of(["a T b"] * len(values)), edge_properties={"v": Column.of(values)})


def stored_values(connection):
    graph = (
        DatabaseReader(connection)
        .fetch(Fetch(Needs((EdgeNeed(ANY, properties=frozenset("v")),))), Budget())
        .graph
    )
    return Counter(map(repr, graph.edge_properties["v"].tolist()))


@pytest.mark.short
def test_loading_again_adds_only_what_is_new(driver, connection):
    nodes = [{"id": "a", "labels": "P;odd `label`", "age": 3}, {"id": "lone", "labels": "P"}]
    assert load(connection, graph_of(["a T b", "a T b", "b U a"], nodes), Budget()) == Loaded(3, 0, 3, 0)
    before = db.users_graph(driver)
    assert {own["id"]: (set(labels), own) for _, labels, own in before[0]} == {
        "a": ({"Node", "P", "odd `label`"}, {"id": "a", "age": 3}),
        "b": ({"Node"}, {"id": "b"}),
        "lone": ({"Node", "P"}, {"id": "lone"}),
    }
    assert load(connection, graph_of(["a T b", "a T b", "b U a"], nodes), Budget()) == Loaded(0, 3, 0, 3)
    assert db.users_graph(driver) == before
    run(driver, "MATCH (a {id: 'a'}) CREATE (a)-[:T {_cfpq: 'test'}]->(a)")
    run(driver, "CREATE (:_Cfpq {name: 'test', types: ['T']})")
    assert load(connection, graph_of(["a T b"] * 3 + ["a T a"]), Budget()) == Loaded(0, 2, 2, 2)


@pytest.mark.short
def test_every_kind_of_value_arrives_and_is_recognised(connection):
    assert load(connection, with_values(VALUES), Budget()).relationships_created == len(VALUES)
    assert stored_values(connection) == Counter(map(repr, VALUES))
    assert load(connection, with_values([*VALUES, "new"]), Budget()).relationships_created == 1


@pytest.mark.short
def test_literals_and_names_mean_what_they_say(driver, connection):
    names = ["a`b", "\\u0060", "\\\\u0060", "ends\\", "é \n"]
    keys = ", ".join(f"{quote(name)}: 1" for name in names)
    assert run(driver, f"RETURN {{{keys}}}") == [(dict.fromkeys(names, 1),)]
    run(driver, f"UNWIND {literal(tuple(VALUES))} AS v CREATE ()-[:T {{v: v}}]->()")
    assert stored_values(connection) == Counter(map(repr, VALUES))


def test_what_neo4j_cannot_store_stops_it_before_it_writes(driver, connection):
    before = db.bookmark(driver)
    for graph in (
        with_values([1, (1, "mixed")]),
        with_values([((1,),)]),
        with_values([(1, None)]),
        with_values(["\ud800"]),
        graph_of([f"{'x' * 9000} T b"]),
        graph_of(["a T b"], [{"id": "a", "labels": "_Cfpq"}]),
        dataclasses.replace(graph_of(["a T b"]), edge_properties={"_cfpq": Column.of(["x"])}),
        dataclasses.replace(graph_of(["a T b"]), types={"a\0": range(1)}),
    ):
        with pytest.raises(InputError):
            load(connection, graph, Budget())
    assert db.bookmark(driver) == before


def test_nodes_that_share_an_id_are_reported(driver, connection):
    run(driver, "CREATE (:Node {id: 'a'}), (:Node {id: 'a'})")
    with pytest.raises(DatabaseError, match="several :Node nodes with one id"):
        load(connection, graph_of(["a T b"]), Budget(), overwrite=True)


def test_a_value_is_overwritten_only_on_request(driver, connection, neo4j_server, tmp_path):
    def people(*ages):
        return graph_of(["a T b"], [{"id": id_, "age": age} for id_, age in zip("abc", ages, strict=False)])

    assert load(connection, people(1, None), Budget()) == Loaded(2, 0, 1, 0)
    assert load(connection, people(1.0, 2), Budget()) == Loaded(0, 2, 0, 1)
    before = db.bookmark(driver)
    with pytest.raises(InputError, match=r"overwrite `age` of the node 'b'\."):
        load(connection, people(1, 3, 4), Budget())
    (nodes := tmp_path / "nodes.csv").write_text("id,age\na,\nb,3\nc,4\n")
    command = "load", "--nodes", nodes, *login(neo4j_server)
    assert_refused(cli(*command), 2, "--overwrite")
    assert db.bookmark(driver) == before
    assert cli(*command, "--overwrite").out == "kind,created,kept,updated\nnodes,1,1,1\nrelationships,0,0,0\n"
    assert run(driver, "MATCH (n:Node) RETURN n.age ORDER BY n.id") == [(1,), (3,), (4,)]


def test_no_value_differs_from_itself_or_equals_another(connection):
    def nodes_with(values):
        graph = graph_of([f"{i} T {i}" for i in range(len(values))])
        return dataclasses.replace(graph, node_properties={**graph.node_properties, "v": Column.of(values)})

    values = [*VALUES[1:], (float("nan"), 1.0), (float("nan"), 2.0)]
    load(connection, nodes_with(values), Budget())
    assert load(connection, nodes_with(values), Budget()).nodes_kept == len(values)
    shifted = nodes_with([*values[1:], values[0]])
    assert load(connection, shifted, Budget(), overwrite=True).nodes_updated == len(values)


def test_the_users_own_label_gets_the_constraint_only_on_request(driver, connection):
    run(driver, "CREATE (:Node {id: 'host', rack: 1})")
    before = db.bookmark(driver)
    with pytest.raises(InputError, match=":Node nodes of its own"):
        load(connection, graph_of(["a T b"]), Budget())
    assert db.bookmark(driver) == before
    assert load(connection, graph_of(["a T b"]), Budget(), overwrite=True) == Loaded(2, 0, 1, 0)
    assert load(connection, graph_of(["a T b"]), Budget()) == Loaded(0, 2, 0, 1)


def test_a_cut_commit_makes_no_duplicates(driver, neo4j_server):
    graph = graph_of(["a T b", "b U c"])
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as connection:
        proxy.on("CREATE (a)", lambda: CUT_AFTER)
        with pytest.raises(DatabaseError, match="Loading again adds the rest"):
            load(connection, graph, Budget())
        assert load(connection, graph, Budget()) == Loaded(0, 3, 1, 1)
