"""What a small question costs the server, and that remembering never makes it stale."""

import warnings

import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.api import plan_cache
from tests.support.database import put, put_chain, run
from tests.support.tables import edges_of, graph_of, rows_of

COMMON = """Common(a, b, c) :- (a)-/ :P* /->(c), (b)-/ :P* /->(c);
Nearest(a, b, c) :- Common(a, b, c), NOT EXISTS d (Common(a, b, d), (d)-/ :P+ /->(c));"""


@pytest.mark.short
@pytest.mark.parametrize(
    ("program", "options", "size", "most"),
    [
        ("S = :P+", {"source": 10}, 29, 1),
        ("S = :P+", {"target": 10, "show": "id", "element_ids": True}, 10, 1),
        ("S = :P S? ^:P", {"source": cfpq.select(":Node {id: $id}", id=10)}, 1, 1),
        ("S = @Node[id = $id] :P+", {"params": {"id": 10}}, 29, 1),
        ("S = :P+ @Node[id = $id]", {"params": {"id": 10}}, 10, 1),
        ("Q(b) :- (a:Node)-/ :P+ /->(b), a.id = $id", {"params": {"id": 10}}, 29, 1),
        (COMMON, {"name": "Nearest", "bind": {"a": 10, "b": 20}}, 1, 2),
    ],
)
def test_a_small_question_takes_one_or_two_statements(driver, watched, program, options, size, most):
    database, proxy = watched
    put_chain(driver, 40)
    run(driver, "UNWIND range(1, 2000) AS i CREATE (:Node {id: -i})-[:P]->(:Node)")
    database.query(program, **options)
    database.query(program, **options)
    statements, received = proxy.statements, proxy.received
    assert len(database.query(program, **options)) == size
    assert 1 <= proxy.statements - statements <= most
    assert proxy.received - received < 5000


def test_after_a_commit_it_takes_one_more(driver, watched):
    database, proxy = watched
    put_chain(driver, 5)
    for _ in range(2):
        database.query("S = :P+", source=1)
    put(driver, [{"source": 4, "type": "P", "target": 5}])
    statements = proxy.statements
    assert len(database.query("S = :P+", source=1)) == 4
    assert proxy.statements - statements == 2


@pytest.mark.short
def test_the_server_lists_no_paths(driver, database):
    """There are 3 to the 40th paths, and as many trails in the cycles as one likes."""
    ladder = [(3 * level + i, 3 * level + 3 + j) for level in range(40) for i in range(3) for j in range(3)]
    put(driver, [{"source": a, "type": "P", "target": b} for a, b in [*ladder, (122, 0), (121, 1)]])
    for program, size in [("S = :P+", 122), ("S = :P S? ^:P", 3), ("S = (:P ~:P)+ :P", 122)]:
        assert database.count(program, source=0, timeout=60) == size


def test_no_answer_is_stale(driver, database):
    def ends(source):
        return set(database.query("S = :%+ @!Hidden", source=source)["target"])

    put(driver, ["a P b"], [{"id": "z", "labels": "Hidden"}])
    assert ends("a") == ends("a") == {"b"}
    put(driver, ["b NEW c"])
    assert ends("a") == {"b", "c"}
    run(driver, "MATCH (b {id: 'b'}), (c {id: 'c'}) SET b:Hidden CREATE (c)-[:P]->({name: 'd'})")
    assert ends("a") == {"c", "d"}
    # So far every node with an id had the label Node.
    run(driver, "MATCH (z {id: 'z'}) CREATE (:Other {id: 'a'})-[:P]->(:Other {id: 'e'})")
    with pytest.warns(cfpq.CfpqWarning, match="Keys repeat"):
        assert ends(cfpq.select("id=a")) == {"c", "d", "e"}
    run(driver, "MATCH (n {id: 'a'}) DETACH DELETE n")
    with pytest.raises(cfpq.InputError, match="No node"):
        ends("a")


def test_no_warning_is_stale(driver, database):
    def messages():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            database.count("S = :P | :Q[weight > 0] @Big", source="a")
        return " ".join(str(each.message) for each in caught)

    put(driver, ["a P b"])
    assert messages() == messages() and "no type `Q`" in messages() and "no label `Big`" in messages()
    put(driver, ["x Q y"], [{"id": "y", "labels": "Big", "weight": 1}])
    assert messages() == messages() and "No :Q relationship has the property `weight`" in messages()
    run(driver, "MATCH ()-[r:Q]->() SET r.weight = 1")
    assert messages() == ""
    run(driver, "MATCH ()-[r:Q]->() DELETE r")
    assert "no type `Q`" in messages()


def test_a_program_file_is_read_again(driver, database, tmp_path):
    put(driver, ["a P b", "b P c"])
    file = tmp_path / "rule.cfpq"
    for text, target in [("S = :P", "b"), ("S = :P :P", "c")]:
        file.write_text(text)
        assert rows_of(database.query(file, source="a")) == [["a", target]]


def test_the_memory_of_plans_is_bounded():
    graph = graph_of(edges_of("a P b w=0"))
    for limit in range(1, plan_cache.MOST + 10):
        assert graph.count(f"S = :P[w < {limit}]", source="a") == 1
    assert len(graph._plans._templates._things) == plan_cache.MOST
