"""Neo4j gives a deleted node's id to a new one. Nothing may be created on that one by mistake."""

from pathlib import Path

import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.sync import Counts
from tests.support import database as db
from tests.support.database import derived, pairs, run, sync
from tests.support.proxy import Proxy
from tests.support.tuning import tune

pytestmark = pytest.mark.filterwarnings("ignore:The data kept changing")

READS = "R = :GRANT[right = 'read'] @Doc[level < 3]; DERIVE :CAN_READ FROM R;"
WRITING, READING_KEYS = "CREATE (a)", "valueType(part)"


@pytest.fixture
def proxy(driver, neo4j_server, monkeypatch):
    """A second round would mend what the first has got wrong, so there is none."""
    tune(monkeypatch, most_rounds=1)
    run(
        driver,
        """CREATE (u:User {id: 'u'}) WITH u UNWIND ['a', 'b'] AS id
        CREATE (u)-[:GRANT {right: 'read'}]->(:Doc {id: id, code: id, level: 1})""",
    )
    with Proxy(neo4j_server) as proxy:
        yield proxy


def sync_beside(driver, proxy, moment, change, **options):
    """Neo4j decides when it reuses an id. A change in place leaves what a replacement would."""
    proxy.on(moment, lambda: run(driver, f"MATCH (u)-[r:GRANT]->(b {{id: 'b'}}) {change}"))
    with Connection(proxy.uri, proxy.auth) as connection:
        report = sync(connection, READS, **options)
    assert proxy.fired.is_set()
    return report


@pytest.mark.short
def test_a_node_that_has_got_a_deleted_ones_id_gets_nothing(driver, proxy):
    def reuse_the_id():
        ((freed,),) = run(driver, "MATCH (b {id: 'b'}) WITH b, id(b) AS id DETACH DELETE b RETURN id")
        create = "UNWIND range(1, 2000) AS i CREATE (n:Payroll) RETURN collect(id(n))"
        db.wait_until(lambda: freed in run(driver, create)[0][0], pause=0.2)

    proxy.on(WRITING, reuse_the_id)
    with Connection(proxy.uri, proxy.auth) as connection:
        assert sync(connection, READS).types == {"CAN_READ": Counts(created=1)}
    assert derived(driver, "CAN_READ") == pairs("ua")


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ("SET b.id = 'c'", None),
        ("SET b.code = 'c'", "code"),
        ("REMOVE b:Doc", None),
        ("SET b.level = 7", None),
        ("SET b.level = '1'", None),
        ("DELETE r", None),
    ],
)
def test_a_node_that_differs_from_the_one_that_was_read_gets_nothing(driver, proxy, change, key):
    assert sync_beside(driver, proxy, WRITING, change, key=key).types == {"CAN_READ": Counts(created=1)}
    assert derived(driver, "CAN_READ") == pairs("ua")


def test_a_change_to_what_the_program_does_not_read_is_no_replacement(driver, proxy):
    assert sync_beside(driver, proxy, WRITING, "SET b.code = 'c', b:Draft, r.note = 1").current
    assert derived(driver, "CAN_READ") == pairs("ua ub")


def test_a_node_that_is_replaced_before_its_key_is_read_gets_nothing(driver, proxy):
    change = (
        "SET b.id = 'c', r.right = 'none' CREATE (u)-[:GRANT {right: 'read'}]->(:Doc {id: 'd', level: 1})"
    )
    report = sync_beside(driver, proxy, READING_KEYS, change)
    # The key of `d` is newer than the graph in which it turned up, so `d` waits for the next round.
    assert (derived(driver, "CAN_READ"), report.current) == (pairs("ua"), False)


@pytest.mark.short
def test_keys_and_properties_of_every_kind_are_like_themselves(driver, connection, monkeypatch):
    tune(monkeypatch, fingerprint_characters=3_000)
    values = """[null, 0.0 / 0.0, -0.0, 9223372036854775807, true, '', '\\u0000\\u00e9', '\\uD800', $long,
        $bytes, [], [0.0 / 0.0], ['a', '\U0001f600'], date('+999999-01-01'), [date('2020-01-01')],
        datetime('2020-10-25T02:30[Europe/Paris]'), duration('P1M'), time('01:02'), point({x: 1, y: 2})]"""
    create = f"UNWIND {values} AS v CREATE (n {{id: v, v: v}})-[:P]->(n) RETURN count(*)"
    ((total,),) = run(driver, create, long="x" * 10_000, bytes=b"\x00\xff")
    report = sync(connection, "A = :P @[v IS NULL OR v IS NOT NULL]; DERIVE :X FROM A;")
    assert (report.current, report.changes) == (True, total)


def test_load_creates_nothing_on_a_node_that_was_replaced(driver, neo4j_server):
    graph = cfpq.from_pandas(pd.DataFrame({"source": ["a", "a"], "type": "P", "target": ["b", "c"]}))
    with Proxy(neo4j_server) as proxy, cfpq.connect(proxy.uri, auth=proxy.auth) as database:
        proxy.on(WRITING, lambda: run(driver, "MATCH (b {id: 'b'}) SET b.id = 'other'"))
        with pytest.raises(cfpq.DatabaseError, match="Loading again adds the rest"):
            database.load(graph)
        assert database.load(graph).relationships_created == 1
    assert sorted(edge[1:4] for edge in db.users_graph(driver)[1]) == [("a", "P", "b"), ("a", "P", "c")]


def test_a_few_rounds_of_the_soak(driver, neo4j_server, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    from soak import POPULATION, soak

    tally = soak(driver, neo4j_server.uri, neo4j_server.auth, rounds=3, seed=0)
    assert (
        tally["syncs killed"] + tally["syncs finished"] == tally["watches"] == tally["rounds of callers"] == 1
    )
    assert tally["commits of the application"] > POPULATION
