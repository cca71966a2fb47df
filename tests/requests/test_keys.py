"""Keys for each label, selectors with parameters, and element ids."""

import json

import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from tests.support.commands import assert_refused, cli, login
from tests.support.database import run
from tests.support.tables import rows_of

TRIP = "S = :LIVES_NEAR :FLIGHT*"
AWKWARD = "a\"}) ' \\ $b@example.org"


@pytest.fixture
def trips(driver):
    """The element ids of the person and the two airports."""
    statement = """CREATE (p:Person {xref: 'I1', email: $mail}),
        (p)-[:LIVES_NEAR]->(a:Airport {iata: 'OSL', m: 208}),
        (a)-[:FLIGHT]->(b:Airport {iata: 'FCO', xref: 'I1'}), (:Person {xref: 'I2', email: 'b'})
        RETURN elementId(p), elementId(a), elementId(b)"""
    return run(driver, statement, mail=AWKWARD)[0]


@pytest.mark.short
@pytest.mark.parametrize("key", [["Person.xref", "Airport.iata"], {"Person": "xref", "Airport": "iata"}])
def test_each_label_has_its_key(database, trips, key):
    for graph in database, database.snapshot(TRIP, key=key):
        assert rows_of(graph.query(TRIP, source="I1", key=key)) == [["I1", "FCO"], ["I1", "OSL"]]
        assert graph.path(TRIP, target="FCO", key=key).nodes == ["I1", "OSL", "FCO"]
        assert graph.keys_by_label(key=key) == {"Person": "xref", "Airport": "iata"}


def test_other_nodes_keep_the_default_or_the_plain_key(database, trips):
    assert database.path(TRIP, target="FCO", key="Airport.iata").nodes == [trips[0], "OSL", "FCO"]
    assert database.path(TRIP, source="I1", key=["Airport.iata", "xref"]).nodes == ["I1", "OSL"]


def test_a_property_with_a_dot_wins():
    nodes = pd.DataFrame({"id": ["a", "b"], "labels": "P", "x": [1, 2], "y": [3, 4], "P.x": [5, 6]})
    graph = cfpq.from_pandas(pd.DataFrame({"source": ["a"], "type": "R", "target": ["b"]}), nodes)
    assert rows_of(graph.query("S = :R", key="P.x")) == [[5, 6]]
    assert rows_of(graph.query("S = :R", key="P.y")) == [[3, 4]]
    assert rows_of(graph.query("S = :R", key={"P": "x"})) == [[1, 2]]


@pytest.mark.parametrize(
    ("key", "words"),
    [("Persn.xref", "no label `Persn`.*`Person`"), ("Person.xraf", "no property `xraf`.*`xref`")],
)
def test_a_misspelt_key_is_refused(database, trips, key, words):
    with pytest.raises(cfpq.InputError, match=words):
        database.query(TRIP, source="I1", key=key)


@pytest.mark.short
def test_keys_from_the_constraints(driver, neo4j_server, trips):
    command = ["query", "-e", "S = :LIVES_NEAR", *login(neo4j_server)]
    assert "--unique-keys" not in cli(*command).err
    run(driver, "CREATE CONSTRAINT FOR (n:Person) REQUIRE n.xref IS UNIQUE")
    run(driver, "CREATE CONSTRAINT FOR (n:Airport) REQUIRE n.iata IS UNIQUE")
    run(driver, "CREATE CONSTRAINT FOR (n:Airport) REQUIRE (n.a, n.b) IS UNIQUE")
    plain = cli(*command, "--strict")
    assert (plain.code, plain.out.split()[1]) == (0, f"{trips[0]},{trips[1]}")
    assert "--unique-keys names them by the uniqueness constraints: Airport.iata, Person.xref." in plain.err
    named = cli(*command, "--unique-keys", "--from", "I1")
    assert named.out.split()[1] == "I1,OSL" and "--unique-keys" not in named.err
    assert cli(*command, "--key", "iata", "--key", "m").out.split()[1] == ",208"
    assert cli(*command, "--unique-keys", "--key", "Airport.m").out.split()[1] == "I1,208"


@pytest.mark.short
def test_a_bare_key_goes_through_indexes_while_they_cover_it(driver, watched):
    database, proxy = watched
    run(driver, "CREATE INDEX FOR (n:A) ON (n.id)")
    run(driver, "CREATE INDEX FOR (n:B) ON (n.id)")
    run(driver, "CALL db.awaitIndexes()")
    run(driver, "CREATE (:A {id: 1})-[:R]->(:B {id: 2})-[:R]->(:C {name: 'c'})")
    assert rows_of(database.query("S = :R", source=2)) == [[2, "c"]]
    assert b"MATCH (x:`A`) WHERE x.`id` IN" in proxy.sent and b"MATCH (x) WHERE x.`id`" not in proxy.sent
    run(driver, "CREATE (:C {id: 2})-[:R]->(:C {name: 'd'})")
    with pytest.warns(cfpq.CfpqWarning, match="Keys repeat"):
        assert rows_of(database.query("S = :R", source=cfpq.select("id=2"))) == [[2, "c"], [2, "d"]]


def test_a_key_of_several_nodes_is_refused_with_their_selectors(database, driver, neo4j_server):
    run(driver, "CREATE (:Service {name: 'web'})-[:R]->(:Service {name: 'db'})")
    assert rows_of(database.query("S = :R", source="web")) == [["web", "db"]]
    run(driver, "CREATE (:Team {id: 'web'})<-[:R]-(:Person {id: 'ann'})")
    for graph in database, database.snapshot("S = :R"):
        for ask in graph.query, graph.count, graph.path:
            with pytest.raises(cfpq.InputError, match="2 nodes have the key 'web'"):
                ask("S = :R", source="web")
    refused = cli("query", "-e", "S = :R", "--from", "web", *login(neo4j_server))
    assert_refused(refused, 2, ":Team {id: 'web'}", ":Service {name: 'web'}")
    chosen = cli("query", "-e", "S = :R", "--from", ":Service {name: 'web'}", *login(neo4j_server))
    assert chosen.out.split() == ["source,target", "web,db"]


def test_nodes_that_no_selector_tells_apart_are_listed_by_element_id(database, driver):
    twins = run(driver, "UNWIND [1, 2] AS i CREATE (a:T {id: 'a'})-[:R]->(:T {id: i}) RETURN elementId(a)")
    with pytest.raises(cfpq.InputError) as refusal:
        database.query("S = :R", source="a")
    assert all(element_id in str(refusal.value) for (element_id,) in twins)
    assert rows_of(database.query("S = :R", source=twins[1][0])) == [["a", 2]]


def test_a_chosen_key_that_repeats_is_refused_in_memory():
    nodes = pd.DataFrame({"id": ["a", "b"], "city": "Oslo"})
    graph = cfpq.from_pandas(pd.DataFrame({"source": ["a"], "type": "R", "target": ["b"]}), nodes)
    with pytest.raises(cfpq.InputError, match=r"(?s)\{city: 'Oslo', id: 'a'\}.*\{city: 'Oslo', id: 'b'\}"):
        graph.count("S = :R", source="Oslo", key="city")
    assert graph.count("S = :R", source=cfpq.select("city=Oslo"), key="city") == 1


def test_a_parameter_of_a_selector_stays_a_value(database, neo4j_server, trips):
    pattern = ":Person {email: $mail}"
    assert database.count(TRIP, source=cfpq.select(pattern, mail=AWKWARD)) == 2
    command = ["query", "-e", TRIP, "--count", "--from", pattern, *login(neo4j_server)]
    assert cli(*command, "--param", f"mail={AWKWARD}").out == "2\n"
    assert_refused(cli(*command), 2, "$mail has no value")
    with pytest.raises(cfpq.InputError, match=r"no parameter \$name"):
        cfpq.select(pattern, mail="b", name="b")


@pytest.mark.short
def test_element_ids_go_in_and_come_out(database, driver, neo4j_server, trips):
    person, near, _ = trips
    ((node,),) = driver.execute_query("MATCH (n) WHERE elementId(n) = $id RETURN n", id=person).records
    options = {"key": ["Person.xref", "Airport.iata"], "element_ids": True}
    for graph in database, database.snapshot(TRIP, key=options["key"]):
        frame = graph.query("S = :LIVES_NEAR", source=cfpq.select(element_id=person), **options)
        assert frame.to_dict("records") == [
            {"source": "I1", "target": "OSL", "source.elementId": person, "target.elementId": near}
        ]
        assert graph.query("S = :LIVES_NEAR", source=node, **options).equals(frame)
        for wrong in "I1", person + "9999":
            with pytest.raises(cfpq.InputError, match="No node"):
                graph.count(TRIP, source=cfpq.select(element_id=wrong))
    result = cli("query", "-e", "S = :LIVES_NEAR", "--key", "xref", "--element-ids", *login(neo4j_server))
    assert result.out.split()[1] == f"I1,,{person},{near}"


def test_path_shows_properties(neo4j_server, trips):
    command = ["path", "-e", "S = :FLIGHT", "--key", "iata", "--show", "m,xref", *login(neo4j_server)]
    assert "OSL {m: 208} -[:FLIGHT]-> FCO {xref: 'I1'}" in cli(*command).out
    (witness,) = json.loads(cli(*command, "--format", "json").out)
    assert witness["node_properties"] == [{"m": 208}, {"xref": "I1"}]
    assert_refused(cli(*command, "--subgraph"), 2, "--show")
