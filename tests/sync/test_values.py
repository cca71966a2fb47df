"""Relationships that are derived from queries with values and paths."""

from collections import Counter
from datetime import date
from itertools import product
from math import inf
from pathlib import Path
from random import Random

import pytest

from cfpq_neo4j import sync as api
from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.errors import InputError, LimitError
from cfpq_neo4j.language import parse
from cfpq_neo4j.sync import Counts
from tests.support import database as db
from tests.support.database import put, run, sync
from tests.support.proxy import Proxy
from tests.support.tuning import tune

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.errors.CfpqWarning")

CHEAPEST = "C(a, b, min(sum(p.c)) AS cost, p) :- p = (a)-/ :P+ /->(b); DERIVE :C FROM C WITH WITNESS;"


def of_steps(items):
    return f"Q(a, b{items and ', '}{items}) :- (a)-/ :P /->(b); DERIVE :X FROM Q;"


def priced(*edges):
    return [{"source": ends[0], "type": "P", "target": ends[1], "c": cost} for ends, cost in edges]


def stored(driver, type_="X"):
    """The ends and the properties besides the marker."""
    own = (edge for edge in db.marked(driver) if edge[2] == type_)
    rows = [(a, b, {k: v for k, v in values.items() if k != "_cfpq"}) for _, a, _, b, values in own]
    return sorted(rows, key=lambda row: row[:2])


def assert_cheapest(driver):
    edges = {int(id_.rpartition(":")[2]): (a, b, own["c"]) for id_, a, _, b, own in db.users_graph(driver)[1]}
    costs = {}
    for a, b, cost in edges.values():
        costs[a, b] = min(cost, costs.get((a, b), inf))
    for via, a, b in product({end for pair in costs for end in pair}, repeat=3):
        if (a, via) in costs and (via, b) in costs:
            costs[a, b] = min(costs[a, via] + costs[via, b], costs.get((a, b), inf))
    rows = stored(driver, "C")
    assert [((a, b), own["cost"]) for a, b, own in rows] == sorted(costs.items())
    for a, b, own in rows:
        sources, targets, prices = zip(*(edges[id_] for id_ in own["_cfpq_ids"]), strict=True)
        assert ((a, *targets), sum(prices), len(prices)) == ((*sources, b), own["cost"], own["length"])


@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.short), 1])
def test_after_random_edits_each_row_is_stored_once(driver, connection, monkeypatch, seed):
    tune(monkeypatch, spool_bytes=200, shelf_bytes=20)
    random = Random(seed)
    text = f"""{CHEAPEST} Via(a, b, m.v AS v) :- (a)-/ :P /->(m), (m)-/ :P /->(b);
        DERIVE :X FROM Via; DERIVE :Y FROM Via WITHOUT LOOPS UNDIRECTED;"""
    for _ in range(4):
        put(driver, priced(*((random.choices("abcde", k=2), random.randrange(3)) for _ in range(5))))
        values = {node: random.choice([None, 1, 2.5, "x", "y"]) for node in "abcde"}
        run(driver, "MATCH (n:Node) SET n.v = $values[n.id]", values=values)
        before = db.users_graph(driver)
        assert sync(connection, text).current
        steps = [(edge[1], edge[3]) for edge in before[1]]
        rows = {(a, b, values[m]) for a, m in steps for n, b in steps if m == n}
        assert Counter((a, b, own.get("v")) for a, b, own in stored(driver)) == Counter(rows)
        undirected = [(a, b, own.get("v")) for a, b, own in stored(driver, "Y")]
        merged = {(frozenset((a, b)), v) for a, b, v in rows if a != b}
        assert Counter((frozenset((a, b)), v) for a, b, v in undirected) == Counter(merged)
        assert set(undirected) <= rows
        assert_cheapest(driver)
        assert (sync(connection, text).changes, db.users_graph(driver)) == (0, before)
        db.cut(driver, *random.choice(steps))
        run(driver, "MATCH (a)-[r:X]->(b) WITH * LIMIT 1 CREATE (a)-[s:X]->(b) SET s = properties(r)")
        run(driver, "MATCH ()-[r:C]->({id: $b}) SET r.cost = 1", b=random.choice("abcde"))
    api.drop(connection, "test", Budget())
    assert (db.marked(driver), db.catalogue(driver)) == ([], {})


EVERY_KIND = """[
    null, true, 1, 1.0, -9223372036854775808, 0.0 / 0, -1.0 / 0, '', 'é\\u0000', $bytes, [], [1, 2],
    [0.1, 0.0 / 0], ['a'], [true], date('-0001-02-03'), [date('2020-01-01')], localtime('01:02:03.000000004'),
    time('01:02-03:30'), localdatetime('+10000-01-01T00:00'), datetime('1969-12-31T23:59:59.5Z'),
    datetime('2020-10-25T02:30+01:00[Europe/Paris]'), datetime('2020-10-25T02:30+02:00[Europe/Paris]'),
    duration('P1M-2DT-0.5S'), point({x: 1, y: 2}), [point({latitude: 1, longitude: 2, height: 3})]
]"""


@pytest.mark.short
def test_every_kind_of_value_is_stored_and_updated_in_place(driver, connection):
    text = of_steps("a.v AS v")
    db.put_chain(driver, 27)
    assign = f"WITH {EVERY_KIND} AS kinds MATCH (n:Node) REMOVE n.v SET n.v = kinds[(n.id + $shift) % 26]"
    same = """MATCH (a)-[x:X]->() WHERE valueType(x.v) = valueType(a.v)
        AND coalesce(toStringList([] + x.v) = toStringList([] + a.v), a.v IS NULL) RETURN count(*)"""
    for shift, counts in enumerate([Counts(created=26), Counts(updated=26)]):
        run(driver, assign, shift=shift, bytes=b"\x01\xff")
        report = sync(connection, text)
        assert (report.current, report.types, run(driver, same)) == (True, {"X": counts}, [(26,)])


@pytest.mark.parametrize("value", ["[a.id, 1]", "[a.absent]", "[[1]]"])
def test_a_value_that_cannot_be_stored_stops_it_before_any_write(driver, connection, value):
    put(driver, ["a P b"])
    with pytest.raises(InputError, match=r"cannot store \[.* in the property v of :X: a stored list"):
        sync(connection, f"A = :P; DERIVE :FIRST FROM A; {of_steps(f'{value} AS v')}")
    assert (db.marked(driver), db.catalogue(driver)) == ([], {})


def test_the_names_of_columns_stay_text(driver, connection):
    names = ["id", "type", "source", "length", "a` = 1}]->() //\\u0060"]
    items = ", ".join(f"$v AS `{name.replace('`', '``')}`" for name in names)
    names = parse(of_steps(items)).head("Q").values
    put(driver, ["a P b"])
    for v in 1, 2:
        assert sync(connection, of_steps(items), params={"v": v}).changes == 1
        assert stored(driver) == [("a", "b", dict.fromkeys(names, v))]
    sync(connection, of_steps(""))
    assert stored(driver) == [("a", "b", {})]


def test_a_users_property_stays_and_one_no_longer_derived_goes(driver, connection):
    put(driver, ["a P b"])
    sync(connection, of_steps("1 AS old, 2 AS kept"))
    run(driver, "MATCH ()-[x:X]->() SET x.note = 'mine', x.length = 9")
    assert api.status(connection, Budget())[0].current
    text = of_steps("3 AS kept")
    assert sync(connection, text, dry_run=True).types == {"X": Counts(updated=1)}
    assert sync(connection, text).types == {"X": Counts(updated=1)}
    assert stored(driver) == [("a", "b", {"kept": 3, "note": "mine", "length": 9})]
    for changes in 1, 0:
        assert sync(connection, of_steps("")).changes == changes
    assert stored(driver) == [("a", "b", {"note": "mine", "length": 9})]


def test_a_property_that_a_crash_left_behind_goes(driver, neo4j_server, connection, monkeypatch):
    tune(monkeypatch, write_batch=2)
    db.put_chain(driver, 12)
    sync(connection, of_steps(""))
    with Proxy(neo4j_server) as proxy, Connection(proxy.uri, proxy.auth) as proxied:
        for name in "first", "second":
            budget = Budget()
            stop = lambda budget=budget: setattr(budget, "seconds", 0)  # noqa: E731
            proxy.on("WITH c CALL ()", stop, occurrence=4 if name == "first" else 2)
            with pytest.raises(LimitError):
                sync(proxied, of_steps(f"1 AS {name}"), budget=budget)
    assert {name for _, _, own in stored(driver) for name in own} == {"first", "second"}
    sync(connection, of_steps(""), force=True)
    assert [own for _, _, own in stored(driver)] == [{}] * 11


SUMS = """S(a, b, min(sum(p.c)) AS v) :- p = (a)-/ :P /->(b);
    Series(a, b, sum(product(p.c)) AS v) :- p = (a)-/ :P+ /->(b);
    Own(a, b, a.c AS v) :- (a)-/ :P /->(b);"""


@pytest.mark.parametrize(
    ("query", "has_cycle", "ignored", "written"),
    [
        ("Q(a, b, v) :- Own(a, b, v);", False, 0, 3e-16),
        ("Q(a, b, coalesce(a.c, 0) + 1 AS v) :- (a)-/ :P /->(b);", False, 0, 3e-16),
        ("Q(a, b, max(v) AS v2) :- Own(a, b, v);", False, 0, 3e-16),
        ("Q(a, b, v) :- S(a, b, v);", False, 5e-16, 1e-14),
        ("Q(a, b, sum(a.c) AS v) :- (a)-/ :P /->(b);", False, 5e-16, 1e-14),
        ("Q(a, b, v) :- Series(a, b, v);", False, 5e-16, 1e-14),
        ("Q(a, b, 100 * v AS v2) :- Series(a, b, v);", True, 5e-10, 2e-9),
        ("Q(a, b, a.c + v AS v2) :- Series(a, b, v);", True, 5e-16, 1e-14),
    ],
)
def test_only_an_error_that_the_computation_can_have_is_left(
    driver, connection, query, has_cycle, ignored, written
):
    text, name = f"{SUMS} {query} DERIVE :X FROM Q;", "v2" if "v2" in query else "v"
    put(driver, priced(("ab", 0.3), *[("ba", 0.5)] * has_cycle), [{"id": "a", "c": 25_000_000.01}])
    sync(connection, text)
    for share, changes in (ignored, 0), (written, 1):
        run(driver, f"MATCH ({{id: 'a'}})-[x:X]->({{id: 'b'}}) SET x.{name} = x.{name} * $by", by=1 + share)
        assert sync(connection, text).changes == changes


def test_a_cent_more_on_a_large_sum_is_written(driver, connection):
    put(driver, priced(("ab", 25_000_000.01)))
    sync(connection, CHEAPEST.replace(" WITH WITNESS", ""))
    run(driver, "MATCH ()-[r:P]->() SET r.c = 25000000.02")
    assert not api.status(connection, Budget())[0].current


@pytest.mark.short
@pytest.mark.parametrize("batch", [2, 10_000])
def test_values_under_a_uniqueness_constraint_can_change_places(driver, connection, monkeypatch, batch):
    tune(monkeypatch, write_batch=batch)
    run(driver, "CREATE CONSTRAINT FOR ()-[x:X]-() REQUIRE x.v IS UNIQUE")
    db.put_chain(driver, 7)
    for shift in 0, 1:
        run(driver, "MATCH (n:Node) SET n.v = (n.id + $shift) % 6", shift=shift)
        assert sync(connection, of_steps("a.v AS v")).changes == 6
    assert [own["v"] for _, _, own in stored(driver)] == [1, 2, 3, 4, 5, 0]


@pytest.mark.parametrize(
    ("text", "name"), [(of_steps("1 AS note"), "note"), ("A = :P; DERIVE :X FROM A WITH LENGTH;", "length")]
)
def test_a_users_property_is_not_taken_over_unasked(driver, connection, text, name):
    put(driver, ["a P b"])
    sync(connection, of_steps(""))
    run(driver, f"MATCH ()-[x:X]->() SET x.{name} = 'mine'")
    with pytest.raises(InputError, match=rf"(?s)1 of :X have a property `{name}`.*--adopt"):
        sync(connection, text, force=True)
    assert stored(driver) == [("a", "b", {name: "mine"})]
    sync(connection, text, adopt=True)
    assert stored(driver) == [("a", "b", {name: 1})]


def test_a_witness_as_cheap_as_any_stays_with_its_own_length(driver, connection):
    put(driver, priced(("ab", 1), ("bc", 1)))
    sync(connection, CHEAPEST)
    put(driver, priced(("ac", 2)))
    assert sync(connection, CHEAPEST).changes == 0
    run(driver, "MATCH ({id: 'b'})-[r:P]->() SET r.c = 5")
    assert sync(connection, CHEAPEST).types == {"C": Counts(updated=2, kept=1)}
    assert_cheapest(driver)


def test_lengths_and_witnesses_of_a_query_without_values(driver, connection):
    text = """Q(a, b, p) :- p = (a)-/ ^:P{2} | :Q{2001} /->(b);
        DERIVE :X FROM Q WITH LENGTH; DERIVE :Y FROM Q WITH WITNESS;"""
    put(driver, ["a P b", "b P c", "d Q d"])
    assert sync(connection, text).current
    assert stored(driver) == [("c", "a", {"length": 2}), ("d", "d", {"length": 2001})]
    short, long = (own for _, _, own in stored(driver, "Y"))
    assert (short["_cfpq_types"], short["_cfpq_forward"], long) == (
        ["P", "P"],
        [False, False],
        {"length": 2001},
    )


def test_a_watch_follows_a_value(driver, connection):
    put(driver, ["a P b"], [{"id": "a", "v": 1}])
    watch = db.on(connection).watch(of_steps("a.v AS v"), "test", interval=0.02)
    assert next(watch).types == {"X": Counts(created=1)}
    run(driver, "MATCH (n {id: 'a'}) SET n.v = 2")
    assert next(watch).types == {"X": Counts(updated=1)}
    assert stored(driver) == [("a", "b", {"v": 2})]


@pytest.mark.parametrize("spoil", ["", "SET c.format = 1, c.params = '{}' REMOVE c.properties, c.inputs"])
def test_a_users_own_length_stays(driver, connection, spoil):
    put(driver, ["a P b"])
    sync(connection, of_steps(""))
    run(driver, f"MATCH ()-[x:X]->(), (c:_Cfpq) SET x.length = 9 {spoil}")
    assert sync(connection, of_steps("")).changes == 0
    assert stored(driver) == [("a", "b", {"length": 9})]


@pytest.mark.short
def test_format_1_gives_up_a_length_that_is_no_longer_derived(driver, connection):
    run(driver, Path(__file__).with_name("format_1.cypher").read_text())
    (status,) = api.status(connection, Budget())
    text = db.catalogue(driver)["family"]["text"].replace("Up WITH LENGTH", "Named")
    program = parse(f"{text} Named(a, b, b.name AS name) :- Up(a, b);", file=status.file)
    report = db.on(connection).sync(program, params={"since": date(2000, 1, 1)})
    assert report.types == {"SIBLING": Counts(kept=1), "UP": Counts(updated=2), "SELF": Counts(kept=1)}
    assert [own for _, _, own in stored(driver, "UP")] == [{"name": "Ann"}] * 2
    entry = db.catalogue(driver)["family"]
    assert entry["properties"] == '{"SELF": ["length"], "SIBLING": ["length"], "UP": ["name"]}'


@pytest.mark.short
def test_a_database_of_format_2_is_understood(driver, connection):
    run(driver, Path(__file__).with_name("format_2.cypher").read_text())
    (status,) = api.status(connection, Budget())
    assert (status.current, {name: own.count for name, own in status.types.items()}) == (
        True,
        {"BUYS": 1, "HOLDS": 2},
    )
    entry = db.catalogue(driver)["firms"]
    assert db.on(connection).sync(parse(entry["text"], file=entry["file"])).changes == 0
    rewritten = db.catalogue(driver)["firms"]
    assert all(rewritten[name] == entry[name] for name in ("text", "types", "counts", "properties", "state"))
    assert run(driver, "MATCH ()-[x:HOLDS]->() RETURN collect(x.length)") == [([7],)]
    assert api.drop(connection, "firms", Budget()).changes == 3
