"""What a sync leaves in the database."""

from random import Random

import pytest

from cfpq_neo4j import sync as api
from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.errors import CfpqWarning, LimitError
from cfpq_neo4j.language import parse
from cfpq_neo4j.sync import Counts
from tests.support import database as db
from tests.support.database import ANCESTORS, assert_exact, derived, pairs, put, run, sync
from tests.support.proxy import Proxy
from tests.support.strategies import PARAMS, RuleWriter, random_graph
from tests.support.tuning import tune

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.errors.CfpqWarning")

WITNESSED = "A = :P+; DERIVE :ANCESTOR FROM A WITH WITNESS;"
OPTIONS = [["", "WITHOUT LOOPS"], ["", "UNDIRECTED"], ["", "WITH LENGTH", "WITH WITNESS", "WITH WITNESS"]]
EDITS = [
    "MATCH ({id: $a})-[r]->() WHERE r._cfpq IS NULL WITH r LIMIT 1 DELETE r",
    "MATCH (n {id: $a}) DETACH DELETE n",
    "MATCH (n {id: $a}) DETACH DELETE n CREATE (:Node {id: $a})",
    "MATCH ({id: $a})-[r]->() WHERE r._cfpq IS NULL SET r.v = size($b)",
    "MATCH (n {id: $a}) SET n:P, n.v = 1",
    # Damage to what was derived: one goes, one is doubled, one is wrong, and lengths are off.
    "MATCH ({id: $a})-[r:X]->() WITH r LIMIT 1 DELETE r",
    "MATCH (a {id: $a})-[r:X]->(b) WITH a, r, b LIMIT 1 CREATE (a)-[s:X]->(b) SET s = properties(r)",
    "MATCH (a {id: $a}), (b {id: $b}) CREATE (a)-[:X {_cfpq: 'test'}]->(b)",
    "MATCH ({id: $a})-[r:X]->() SET r.length = 1",
]


@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.short), *range(1, 4)])
def test_after_random_edits_exactly_the_answer_is_stored(driver, connection, seed):
    random = Random(seed)
    rules = RuleWriter(random, bindings=seed % 2 == 1).program()
    put(driver, *random_graph(random))
    for _ in range(4):
        options = [" ".join(map(random.choice, OPTIONS)) for _ in "XY"]
        text = f"{rules} DERIVE :X FROM S {options[0]}; DERIVE :Y FROM T {options[1]};"
        before = db.users_graph(driver)
        assert sync(connection, text, params=PARAMS, force=True).current
        assert_exact(driver, text, params=PARAMS)
        stored = db.marked(driver)
        assert sync(connection, text, params=PARAMS).changes == 0
        assert (db.users_graph(driver), db.marked(driver)) == (before, stored)
        for edit in random.sample(EDITS, 3):
            run(driver, edit, a=f"n{random.randrange(4)}", b=f"n{random.randrange(4)}")
        put(driver, random_graph(random, max_edges=2)[0])
    before = db.users_graph(driver)
    api.drop(connection, "test", Budget())
    assert (db.users_graph(driver), db.marked(driver), db.catalogue(driver)) == (before, [], {})


@pytest.mark.short
def test_only_the_difference_is_written(driver, connection):
    put(driver, ["a P b", "b P c", "x P y"])
    assert sync(connection, ANCESTORS).types == {"ANCESTOR": Counts(created=4)}
    db.cut(driver, "b", "c")
    put(driver, ["y P z"])
    report = sync(connection, ANCESTORS).to_dict()
    assert report.pop("seconds").keys() == {"read", "compute", "write"}
    counts = {"created": 2, "updated": 0, "deleted": 2, "kept": 2}
    assert report == {"program": "test", "current": True, "types": {"ANCESTOR": counts}}


def test_a_users_relationship_of_a_derived_type_survives(driver, connection):
    put(driver, ["a P b", "a ANCESTOR b", "b ANCESTOR a"])
    before = db.users_graph(driver)
    sync(connection, ANCESTORS)
    assert derived(driver, "ANCESTOR") == pairs("ab")
    api.drop(connection, "test", Budget())
    assert db.users_graph(driver) == before


def test_a_step_of_any_type_sees_neither_derived_relationships_nor_the_catalogue(driver, connection):
    text = "S = :%? | :%{3}; DERIVE :X FROM S;"
    put(driver, ["a P b", "b X c"])
    sync(connection, text)
    run(driver, "MATCH (a {id: 'a'}), (c:_Cfpq) CREATE (a)-[:P]->(c)")
    assert sync(connection, text).changes == 0
    assert derived(driver, "X") == pairs("aa bb cc ab bc")


def test_a_query_is_derived(driver, connection):
    text = "Q(x, y) :- (x)-/ :P ^:P /->(y), x <> y; DERIVE :SIBLING FROM Q UNDIRECTED; DERIVE :BOTH FROM Q;"
    put(driver, ["a P p", "b P p", "c P p"])
    assert sync(connection, text).types == {"SIBLING": Counts(created=3), "BOTH": Counts(created=6)}
    assert_exact(driver, text)


def test_max_length_bounds_named_paths_and_rules(driver, connection):
    text = "Q(x, y) :- p = (x)-/ :P+ /->(y); A = :P+; DERIVE :NEAR FROM Q; DERIVE :ALL FROM A WITH LENGTH;"
    text += "DERIVE :PLAIN FROM A;"
    put(driver, ["a P b", "b P c"])
    sync(connection, text, max_length=1)
    assert [derived(driver, type_) for type_ in ("NEAR", "ALL", "PLAIN")] == [pairs("ab bc")] * 3
    assert api.status(connection, Budget())[0].current


@pytest.mark.short
def test_names_stay_text(driver, connection):
    text = "A = :`a``b\\u0060`; DERIVE :`x`` {y: 1}]->() //\\u0060` FROM A WITH WITNESS;"
    (derive,) = parse(text).derives
    put(driver, [{"source": "a", "type": parse(text).rules("A")[0].body.types.names[0], "target": "b"}])
    sync(connection, text, name="it's \\u0027 `odd`")
    assert derived(driver, derive.type, "it's \\u0027 `odd`") == pairs("ab")
    assert sync(connection, text, name="it's \\u0027 `odd`").changes == 0


@pytest.mark.short
def test_witnesses_are_mended_only_where_they_must_be(driver, connection):
    put(driver, ["a P b", "b P c", "c P d"])
    sync(connection, WITNESSED)
    put(driver, ["a P b"])
    assert sync(connection, WITNESSED).changes == 0
    run(driver, "MATCH ({id: 'a'})-[x:ANCESTOR]->({id: 'b'}), ()-[r]->() WHERE id(r) IN x._cfpq_ids DELETE r")
    assert api.status(connection, Budget())[0].types["ANCESTOR"].stale_witnesses == 3
    assert sync(connection, WITNESSED).types["ANCESTOR"] == Counts(updated=3, kept=3)
    put(driver, ["b P d"])
    assert sync(connection, WITNESSED).types["ANCESTOR"] == Counts(updated=2, kept=4)
    assert_exact(driver, WITNESSED)


@pytest.mark.parametrize(
    "damage",
    [
        "r._cfpq_ids = [r._cfpq_ids[1], r._cfpq_ids[0]]",
        "r._cfpq_ids = [-1, 9223372036854775807]",
        "r._cfpq_ids = ['x', 'y']",
        "r._cfpq_ids = [r._cfpq_ids[0], id(other)]",
        "r._cfpq_ids = null",
        "r._cfpq_types = ['P', 'Q']",
        "r._cfpq_forward = [true]",
        "r._cfpq_forward = [true, false]",
        "r.length = 'two'",
    ],
)
def test_a_damaged_witness_is_mended(driver, connection, damage):
    put(driver, ["a P b", "b P c", "b P d"])
    sync(connection, WITNESSED)
    run(driver, f"MATCH ({{id: 'a'}})-[r]->({{id: 'c'}}), ()-[other:P]->({{id: 'd'}}) SET {damage}")
    assert sync(connection, WITNESSED).types["ANCESTOR"] == Counts(updated=1, kept=4)
    assert_exact(driver, WITNESSED)


def test_a_witness_that_is_intact_but_no_longer_matches_is_mended(driver, connection):
    text = "A = :P[open = true]; DERIVE :X FROM A WITH WITNESS; B = :P; DERIVE :Y FROM B;"
    put(driver, [{"source": "a", "type": "P", "target": "b", "open": open_} for open_ in (True, False)])
    sync(connection, text)
    run(driver, "MATCH ()-[r:P]->() SET r.open = NOT r.open")
    assert sync(connection, text).types["X"] == Counts(updated=1)
    assert_exact(driver, text)


@pytest.mark.short
def test_witnesses_of_no_steps_and_of_too_many(driver, connection):
    text = (
        "Far = :P{5000}; Here = (); DERIVE :FAR FROM Far WITH WITNESS; DERIVE :HERE FROM Here WITH WITNESS;"
    )
    put(driver, ["a P a"])
    sync(connection, text)
    empty = {"_cfpq_ids": [], "_cfpq_types": [], "_cfpq_forward": []}
    assert {edge[2]: edge[4] for edge in db.marked(driver)} == {
        "FAR": {"_cfpq": "test", "length": 5000},
        "HERE": {"_cfpq": "test", "length": 0, **empty},
    }
    assert sync(connection, text).changes == 0


def test_a_dry_run_and_status_commit_nothing(driver, connection):
    put(driver, ["a P b"])
    before = db.bookmark(driver)
    report = sync(connection, ANCESTORS, dry_run=True)
    (status,) = api.status(connection, Budget(), parse(ANCESTORS, name="test"))
    assert (report.current, report.types) == (False, {"ANCESTOR": Counts(created=1)})
    assert (status.current, status.state, status.types["ANCESTOR"].missing) == (False, "never synced", 1)
    assert db.bookmark(driver) == before


def test_too_many_changes_stop_it_with_nothing_written(driver, connection):
    put(driver, ["a P b", "b P c"])
    with pytest.raises(LimitError, match=r"3 changes.*Nothing was written"):
        sync(connection, ANCESTORS, max_changes=2)
    assert (db.marked(driver), db.catalogue(driver)) == ([], {})
    assert sync(connection, ANCESTORS, max_changes=3).current
    db.cut(driver, "b", "c")
    with pytest.raises(LimitError, match="2 changes"):
        sync(connection, ANCESTORS, max_changes=1)
    assert derived(driver, "ANCESTOR") == pairs("ab ac bc")


def test_too_many_changes_stop_it_before_any_length_is_computed(driver, connection, monkeypatch):
    put(driver, ["a P b", "b P c"])
    text = "A = :P*; DERIVE :X FROM A WITHOUT LOOPS WITH LENGTH;"
    with monkeypatch.context() as patch, pytest.raises(LimitError, match="at least 3 changes"):
        patch.delattr("cfpq_neo4j.engine.answers.Paths")
        sync(connection, text, max_changes=2)
    assert sync(connection, text, max_changes=3).changes == 3


def test_a_vanished_type_needs_force_once(driver, connection):
    text = "A = :(P|Q|NEVER); DERIVE :X FROM A;"
    put(driver, ["a P b", "b P c", "c P d", "x Q y", "x Q y"])
    sync(connection, text)
    db.cut(driver, "a", "b")
    assert sync(connection, text).changes == 1
    db.cut(driver, "x", "y")
    with pytest.raises(LimitError, match=r"no :Q, which.*--force"):
        sync(connection, text)
    with pytest.raises(LimitError, match="no :TYPO"):
        sync(connection, "A = :TYPO; DERIVE :X FROM A;")
    assert derived(driver, "X") == pairs("bc cd xy")
    assert sync(connection, text, force=True).changes == 1
    db.cut(driver, "b", "c")
    assert sync(connection, text).changes == 1


def test_a_small_diff_is_one_transaction(driver, neo4j_server, connection):
    text = "A = :P+; DERIVE :X FROM A WITH LENGTH; DERIVE :Y FROM A;"
    put(driver, ["a P b", "b P c", "x P y"])
    sync(connection, text)
    db.cut(driver, "x", "y")
    put(driver, ["a P c", "c P d"])
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as proxied:
        assert sync(proxied, text).types["X"] == Counts(3, 1, 1, 2)
    assert proxy.sent.count(b"WITH c CALL ()") == 1


def test_data_that_keeps_changing_leaves_a_warning(driver, neo4j_server):
    put(driver, ["a P b"])
    grow = "CREATE (:Node {id: randomUUID()})-[:P]->(:Node {id: randomUUID()})"
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as proxied:
        proxy.on("CREATE (a)", lambda: run(driver, grow), repeat=True)
        with pytest.warns(CfpqWarning, match="already behind"):
            report = sync(proxied, ANCESTORS)
    assert (report.current, report.changes) == (False, 3)
    assert db.catalogue(driver)["test"]["state"] == "behind"


def test_a_read_beside_a_commit_is_repeated(driver, neo4j_server, connection):
    put(driver, ["a P b", "c Q d"])
    text = "A = :P | :Q; DERIVE :X FROM A;"
    sync(connection, text)
    swap = "MATCH (a)-[p:P]->(b), (c)-[q:Q]->(d) DELETE p, q CREATE (a)-[:Q]->(b), (c)-[:P]->(d)"
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as proxied:
        # Between the reads of the two types, so that the first reading has a → b twice and lacks c → d.
        proxy.on("(a)-[x:`Q`]->(b)", lambda: run(driver, swap))
        assert sync(proxied, text).changes == 0
    assert proxy.fired.is_set()


def test_a_diff_on_disk_in_many_ranges_is_exact(driver, connection, monkeypatch):
    tune(monkeypatch, spool_bytes=4_000, compared_records=512, page_cells=3_000)
    text = "A = :P+; DERIVE :X FROM A UNDIRECTED WITH LENGTH;"
    db.put_chain(driver, 60)
    sync(connection, text)
    put(driver, [{"source": a, "type": "P", "target": b} for a, b in ((40, 10), (2, 5))])
    db.cut(driver, 50, 51)
    assert all(vars(sync(connection, text).types["X"]).values())
    assert_exact(driver, text)
