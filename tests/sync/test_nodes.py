"""`DERIVE LABEL` and `DERIVE PROPERTIES`."""

from pathlib import Path
from random import Random

import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.sync import Counts
from cfpq_neo4j.values import to_python
from tests.support import database as db
from tests.support import edits
from tests.support import value_strategies as some
from tests.support.commands import finish, login, spawn
from tests.support.database import put, run, sync
from tests.support.oracle_recursion import solved
from tests.support.proxy import Proxy
from tests.support.strategies import PARAMS
from tests.support.trials import showing
from tests.support.tuning import tune

from .test_following import TRIALS, each_of, link, watch_through

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

RULE = "Above(x, count(y) AS below) :- (y)-/ :P+ /->(x);"
LABEL = f"{RULE} DERIVE LABEL :Boss FROM Above;"
PROPERTIES = f"{RULE} DERIVE PROPERTIES FROM Above;"


@pytest.fixture(autouse=True)
def chain(driver, monkeypatch):
    tune(monkeypatch, verifying_seconds=1e6)
    put(driver, ["a P b", "b P c"])


def on_nodes(driver, label="Boss", name="below"):
    """For each node that has the label or the property: whether it has the label, and the value."""
    match = f"MATCH (n:!_Cfpq) WHERE n:{label} OR n.{name} IS NOT NULL"
    return {key: (has, value) for key, has, value in run(driver, f"{match} RETURN n.id, n:{label}, n.{name}")}


BOSSES = {"b": (True, 1), "c": (True, 2)}


@pytest.mark.short
def test_only_the_difference_is_written_and_drop_leaves_the_users_graph(driver, connection):
    before = db.users_graph(driver)
    assert sync(connection, LABEL).types == {"(:Boss)": Counts(created=2)}
    assert on_nodes(driver) == BOSSES
    assert sync(connection, LABEL).types == {"(:Boss)": Counts(kept=2)}
    db.cut(driver, "a", "b")
    assert sync(connection, LABEL, dry_run=True).types == {"(:Boss)": Counts(updated=1, deleted=1)}
    assert not db.on(connection).status()[0].current and on_nodes(driver) == BOSSES
    assert sync(connection, LABEL).current and on_nodes(driver) == {"c": (True, 1)}
    assert db.on(connection).status()[0].current
    db.on(connection).drop(name="test")
    assert db.users_graph(driver)[0] == before[0] and not db.catalogue(driver)


def test_its_names_are_corrected_on_every_node(driver, connection):
    sync(connection, LABEL)
    run(driver, "CREATE (:Boss {id: 'x'}), (:Other {id: 'y', below: 7})")
    run(driver, "MATCH (b {id: 'b'}), (c {id: 'c'}) REMOVE b:Boss SET c.below = 2.0")
    assert sync(connection, LABEL).types == {"(:Boss)": Counts(updated=2, deleted=2)}
    assert repr(sorted(on_nodes(driver).items())) == repr(list(BOSSES.items()))


def test_null_is_an_absent_property(driver, connection):
    text = "Q(x, x.v AS copy) :- x:Node; DERIVE PROPERTIES FROM Q;"
    run(driver, "MATCH (n) WHERE n.id < 'c' SET n.v = date('2020-01-01')")
    assert sync(connection, text).types == {"({copy})": Counts(created=2)}
    run(driver, "MATCH (n {id: 'a'}) REMOVE n.v")
    assert sync(connection, text).types == {"({copy})": Counts(deleted=1, kept=1)}
    assert run(driver, "MATCH (n) WHERE n.copy = n.v RETURN n.id") == [("b",)]


def test_names_move_between_statements_and_go_with_them(driver, connection):
    sync(connection, LABEL)
    report = sync(connection, PROPERTIES)
    assert report.types == {"({below})": Counts(kept=2), "(:Boss)": Counts(deleted=2)}
    assert on_nodes(driver) == {"b": (False, 1), "c": (False, 2)}
    sync(connection, PROPERTIES.replace("below", "under"))
    assert not on_nodes(driver) and len(on_nodes(driver, name="under")) == 2
    entry = db.catalogue(driver)["test"]
    assert (entry["labels"], entry["node_properties"]) == ([], ["under"])


def test_what_an_earlier_text_derived_is_no_input(driver, connection):
    sync(connection, LABEL)
    text = "Q(x) :- x:Boss OR x.below > 0; DERIVE LABEL :Rich FROM Q;"
    assert sync(connection, text, dry_run=True).types["(:Rich)"] == Counts()


def test_a_property_may_have_a_name_that_the_catalogue_uses(driver, connection):
    text = PROPERTIES.replace("below", "state")
    assert sync(connection, text).types == {"({state})": Counts(created=2)}
    assert sync(connection, text).changes == 0 and db.catalogue(driver)["test"]["state"] == "complete"


@pytest.mark.parametrize("clause", ["SET n:Boss", "SET n.below = 9"])
def test_a_name_in_use_is_taken_only_with_adopt(driver, connection, clause):
    run(driver, f"MATCH (n {{id: 'a'}}) {clause}")
    before = db.users_graph(driver)
    with pytest.raises(cfpq.InputError, match=r"(?s)1 node has a .*--adopt"):
        sync(connection, LABEL, force=True)
    with pytest.raises(cfpq.LimitError):
        sync(connection, LABEL, adopt=True, max_changes=1)
    assert db.users_graph(driver) == before and not db.catalogue(driver)
    sync(connection, LABEL, adopt=True)
    assert on_nodes(driver) == BOSSES


def test_a_name_that_comes_into_use_during_the_first_sync_is_not_taken(driver, neo4j_server):
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as connection:
        proxy.on("collect(id(a))", lambda: run(driver, "CREATE (:Boss {id: 'mine'})"))
        with pytest.raises(cfpq.InputError, match="--adopt"):
            sync(connection, LABEL)
    assert on_nodes(driver) == {"mine": (True, None)}


def test_another_programs_name_is_never_taken(driver, connection):
    sync(connection, LABEL)
    with pytest.raises(cfpq.InputError, match="The node property `below` belongs to `test`"):
        sync(connection, PROPERTIES, "other", adopt=True, force=True)


def test_of_two_programs_that_claim_a_name_at_once_one_gives_way(driver, connection, neo4j_server):
    nobody = "Q(x) :- x:Absent; DERIVE LABEL :Boss FROM Q;"
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as slow:
        proxy.on("c += $fields", lambda: sync(connection, nobody, "quick"))
        with pytest.raises(cfpq.InputError, match="belongs to `quick`"):
            sync(slow, LABEL)
    assert list(db.catalogue(driver)) == ["quick"] and not on_nodes(driver)


@pytest.mark.parametrize(
    ("column", "key"), [("id", None), ("name", None), ("code", "code"), ("code", "Node.code")]
)
def test_a_key_cannot_be_derived(driver, connection, column, key):
    run(driver, "MATCH (n) SET n.code = n.id")
    with pytest.raises(cfpq.InputError, match="a key cannot be derived"):
        sync(connection, PROPERTIES.replace("below", column), key=key, adopt=True)


def test_two_rows_for_one_node_stop_it_before_any_write(driver, connection):
    text = "A = :P; Q(x, y.id AS over) :- (x)-/ :P+ /->(y); DERIVE :A FROM A; DERIVE LABEL :L FROM Q;"
    before = db.users_graph(driver)
    with pytest.raises(cfpq.InputError, match="Q has several rows for a,"):
        sync(connection, text)
    assert db.users_graph(driver) == before and not db.marked(driver)


def test_the_guards_hold_and_point_to_diff(driver, connection):
    db.put_chain(driver, 300)
    sync(connection, LABEL)
    run(driver, "MATCH (a)-[r:P]->() WHERE a.id > 50 DELETE r")
    with pytest.raises(cfpq.LimitError, match=r"remove \(:Boss\) from 248 of its 301 nodes.*`diff`"):
        sync(connection, LABEL)
    run(driver, "MATCH ()-[r:P]->() DELETE r")
    with pytest.raises(cfpq.LimitError, match=r"delete 301 rows of \(:Boss\), .*has no :P, .*`diff`"):
        sync(connection, LABEL)
    assert len(db.on(connection).diff(LABEL, "test")) == len(on_nodes(driver)) == 301


def test_values_under_a_uniqueness_constraint_change_places(driver, connection):
    text = "Q(x, x.v AS rank) :- x:Node; DERIVE PROPERTIES FROM Q;"
    run(driver, "CREATE CONSTRAINT ranks FOR (n:Node) REQUIRE n.rank IS UNIQUE")
    for values in {"a": 1, "b": 2}, {"a": 2, "b": 1}:
        run(driver, "MATCH (n:Node) SET n.v = $values[n.id]", values=values)
        assert sync(connection, text).current
        assert {key: value for key, (_, value) in on_nodes(driver, name="rank").items()} == values


@pytest.mark.parametrize("is_update", [False, True])
def test_a_replaced_node_gets_nothing(driver, connection, neo4j_server, monkeypatch, is_update):
    tune(monkeypatch, most_rounds=1)
    if is_update:
        sync(connection, LABEL)
        put(driver, ["z P a"])
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as slow:
        proxy.on("AS replaced", lambda: run(driver, "MATCH (n {id: 'c'}) SET n = {id: 'new'} REMOVE n:Boss"))
        assert not sync(slow, LABEL).current
    assert "new" not in on_nodes(driver) and "b" in on_nodes(driver)


def test_programs_feed_each_other_through_nodes_but_not_in_a_circle(driver, connection):
    reader = "Q(x, y) :- (x)-[:P]->(y), y.below > 1; DERIVE :TOP FROM Q;"
    sync(connection, LABEL)
    sync(connection, reader, "reader")
    assert db.derived(driver, "TOP", "reader") == db.pairs("bc")
    put(driver, ["z P a"])
    assert "reads from `test`" in db.on(connection).status(name="reader")[0].problem
    with pytest.raises(cfpq.InputError, match="would feed each other"):
        sync(connection, LABEL.replace(":P+", ":TOP"))
    with pytest.warns(cfpq.CfpqWarning, match="`reader` reads the node property `below`"):
        db.on(connection).drop(name="test")


@pytest.mark.short
@pytest.mark.parametrize("number", [2, 3])
def test_an_entry_of_an_earlier_format_is_known_to_read_its_node_properties(driver, connection, number):
    run(driver, Path(__file__).with_name("format_2.cypher").read_text())
    run(driver, "MATCH (c:_Cfpq) SET c.format = $number", number=number)
    stored, text = db.marked(driver), db.catalogue(driver)["firms"]["text"]
    circle = "Q(x, count(y) AS founded) :- (x)-[:HOLDS]->(y); DERIVE PROPERTIES FROM Q;"
    with pytest.raises(cfpq.InputError, match="would feed each other"):
        sync(connection, circle, adopt=True)
    assert sync(connection, text, "firms").changes == 0 and db.marked(driver) == stored
    entry = db.catalogue(driver)["firms"]
    assert (entry["format"], entry["node_property_reads"]) == (4, ["founded"])


@pytest.mark.parametrize("text", [LABEL, PROPERTIES])
def test_a_watch_does_not_take_its_own_writes_for_changes(driver, connection, text):
    def steps():
        yield from each_of(
            driver, "RETURN 1", link("a", "c"), "CREATE ({id: 'd'})", link("c", "d"), "RETURN 1"
        )
        before = db.bookmark(driver)
        yield from each_of(driver, "RETURN 1", "RETURN 1")
        assert db.bookmark(driver) == before

    first, second = watch_through(connection, text, steps())
    assert first.full and (second.sources, second.changes) == (1, 1)


@pytest.mark.parametrize("occurrence", [1, 2])
def test_a_killed_sync_leaves_what_the_next_one_and_drop_can_find(
    driver, connection, neo4j_server, occurrence
):
    db.put_chain(driver, 12_000)
    text, before = "Q(x, y.id AS next) :- (x)-[:P]->(y); DERIVE LABEL :Boss FROM Q;", db.users_graph(driver)
    with Proxy(neo4j_server) as proxy:
        proxy.on("AS replaced", lambda: client.kill(), occurrence)
        client = spawn("sync", "-e", text, *login(proxy))
        finish(client)
    assert db.catalogue(driver)["Boss"]["state"] == "writing"
    if occurrence == 1:
        assert db.on(connection).sync(text).current and len(on_nodes(driver, name="next")) == 12_001
    db.on(connection).drop(text)
    assert db.users_graph(driver) == before


@pytest.mark.parametrize("seed", range(2 * TRIALS))
def test_after_random_edits_the_nodes_have_what_the_oracle_says(driver, connection, seed):
    random = Random(f"nodes {seed}")
    query = edits.OF_NODES[seed % len(edits.OF_NODES)]
    has_label = " AS " not in query or random.random() < 0.5
    rules = f"{some.turning_rules(random).text}\n{query}"
    text = f"{rules} DERIVE {'LABEL :L' if has_label else 'PROPERTIES'} FROM Q;"
    application, options = edits.Application(driver, random), {"params": PARAMS, "force": True}

    def steps():
        for _ in range(TRIALS):
            changed = application.edit()
            users = users_nodes(driver)
            yield changed
            with showing(text, *application.log):
                assert_oracle(driver, rules, has_label)
                assert users_nodes(driver) == users

    if seed % 4 < 2:
        watch_through(connection, text, steps(), **options)
    else:
        sync(connection, text, **options)
        for changed in steps():
            sync(connection, text, changed=changed, **options)
    users = users_nodes(driver)
    db.on(connection).drop(name="test")
    assert repr(db.users_graph(driver)[0]) == repr(
        [(id_, *own) for id_, *own in nodes_without_derived(driver)]
    )
    assert users_nodes(driver) == users


def nodes_without_derived(driver):
    for id_, labels, own in db.users_graph(driver)[0]:
        yield id_, [each for each in labels if each != "L"], {k: v for k, v in own.items() if k not in "nm"}


def users_nodes(driver):
    return [
        (id_, sorted(labels), repr(sorted(own.items()))) for id_, labels, own in nodes_without_derived(driver)
    ]


def assert_oracle(driver, rules, has_label):
    links = "MATCH (a)-[r]->(b) RETURN r {.*, source: a.id, type: type(r), target: b.id}"
    nodes = [{**own, "labels": ";".join(labels)} for _, labels, own in nodes_without_derived(driver)]
    program = cfpq.parse(rules)
    rows = solved(program, [row for (row,) in run(driver, links)], nodes, PARAMS).table("Q")
    columns = program.head("Q").values
    values = {key: dict(zip(columns, map(to_python, own), strict=True)) for key, *own in rows}
    for _, labels, own in db.users_graph(driver)[0]:
        assert ("L" in labels) == (has_label and own["id"] in values)
        wanted = {name: value for name, value in values.get(own["id"], {}).items() if value is not None}
        assert {
            name: getattr(own[name], "to_native", lambda v=own[name]: v)() for name in own.keys() & {"n", "m"}
        } == wanted


def test_the_manuals_statements_remove_everything(driver, connection):
    before = db.users_graph(driver)
    sync(connection, f"{LABEL} {db.ANCESTORS}")
    sync(connection, "Q(x, 1 AS one) :- x:Node; DERIVE PROPERTIES FROM Q;", "other")
    manual = (Path(__file__).parents[2] / "docs" / "production.md").read_text()
    with driver.session() as session:
        for statement in manual.rpartition("```cypher")[2].split(";")[:-1]:
            session.run(statement).consume()
    assert db.users_graph(driver) == before and not db.marked(driver) and not db.catalogue(driver)
