"""An order between kinds that can never compare is an error, wherever the graph is and whatever is read."""

from datetime import UTC, date, datetime, timedelta

import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.adapter.connection import Connection
from tests.support.database import derived, pairs, put, run

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

DAY = date(2024, 1, 1)
EDGES = [
    {"source": "a", "type": "TEXT", "target": "b", "amount": "250"},
    {"source": "b", "type": "TEXT", "target": "c", "amount": "50"},
    {"source": "b", "type": "NUMBER", "target": "c", "amount": 250, "day": DAY, "span": timedelta(1)},
    {"source": "c", "type": "NUMBER", "target": "d", "amount": 300.5, "day": DAY},
    {"source": "a", "type": "MIXED", "target": "b", "amount": "250"},
    {"source": "c", "type": "MIXED", "target": "d", "amount": 250},
]
NODES = [
    {"id": "a", "labels": "P", "age": "9", "rank": "first"},
    {"id": "b", "labels": "P", "age": "7", "rank": "second"},
    {"id": "d", "labels": "Q", "age": 3},
    {"id": "alone", "labels": "P", "rank": 3},
]
LATER = "Later<t> = :NUMBER[amount > t, amount AS u] Later<u>?;"
PRICE = "Price(x, y, min(y.age) AS least, count(*) AS n) :- (x)-/ :TEXT /->(y:P);"
REFUSED = {
    "S = :TEXT[amount > 100];": "text with a number",
    "S = :TEXT[NOT 100 >= THIS.amount];": "a number with text",
    "S = :TEXT[amount > $least];": "text with a number",
    "S = :TEXT[coalesce(amount, 0) > 100];": "text with a number",
    "S = :NUMBER[day > '2023-01-01'];": "a date with text",
    "S = :NUMBER[day + duration('P1D') > datetime('2023-01-01T00:00Z')];": "a date with a datetime",
    "S = :NUMBER[span < duration('P2D')];": "a duration with a duration",
    "S = :MIXED[amount > date('2023-01-01')];": "a number or text with a date",
    "S = :TEXT[amount AS t] :NUMBER[amount > t];": "a number with text",
    "S = ^:TEXT[amount AS t] (:TEXT :NUMBER[amount > t])*;": "a number with text",
    f"S = :TEXT[amount AS t] Later<t>; {LATER}": "a number with text",
    "S = :TEXT[amount AS t] Twice<:NUMBER[amount > t]>; Twice<X> = X X;": "a number with text",
    "S = :?t :NUMBER[amount > t];": "a number with text",
    "S = @P[age > 5] :TEXT;": "text with a number",
    "S(x, y) :- (x:P)-/ :TEXT /->(y), NOT x.age > 5;": "text with a number",
    "S(x, y) :- (x:P)-/ :%+ /->(y:Q), x.age > y.age;": "text with a number",
    f"S(x, y) :- Price(x, y, least, n), least > n; {PRICE}": "text with a number",
    "S(x, y) :- B(x, y, d), d > 1; B(x, y, max(min(p.day)) AS d) :- p = (x)-/ :NUMBER /->(y);": "a date with",
}
# The number of rows in all, and from `a`.
ANSWERED = {
    "S = :MIXED[amount > 100];": (1, 0),
    "S = :MIXED[amount > '100'];": (1, 1),
    "S = :(TEXT|NUMBER)[amount > 100];": (2, 0),
    "S = :TEXT[toInteger(amount) > 100];": (1, 1),
    "S = :TEXT[amount > null];": (0, 0),
    "S = :TEXT[absent > 1];": (0, 0),
    "S = :NUMBER[day.year > 2000, span.days < 2];": (1, 0),
    "S = :MIXED[amount AS t] :NUMBER[amount >= t];": (0, 0),
    "S = :TEXT[amount AS t] Later<toInteger(t) - 1>;" + LATER: (3, 2),
    "S = :TEXT[amount AS t] (:NUMBER[amount AS t] :NUMBER[amount > t])? :TEXT[amount > t];": (1, 1),
    "S = @P[rank > 1] :TEXT;": (0, 0),
    "S = @[age > 1] ^:NUMBER;": (1, 0),
    "S = :TEXT; Unused = :TEXT[amount > 100];": (2, 1),
    f"S(x, y) :- Price(x, y, least, n), least > '1', n > 0; {PRICE}": (1, 1),
}


@pytest.fixture(params=["frames", "Neo4j", "snapshot"])
def graph_for(request):
    if request.param == "frames":
        graph = cfpq.from_pandas(pd.DataFrame(EDGES, dtype=object), pd.DataFrame(NODES, dtype=object))
        return lambda text: graph
    driver = request.getfixturevalue("driver")
    put(driver, EDGES, NODES)
    database = cfpq.connect(driver)
    return database.snapshot if request.param == "snapshot" else lambda text: database


def test_an_order_that_can_never_hold_is_refused(graph_for):
    for text, words in REFUSED.items():
        # From `d`, nothing that is compared can be reached.
        for ends in {}, {"source": "d"}:
            with pytest.raises(cfpq.ProgramError, match=f"compares {words}.* no order"):
                graph_for(text).count(text, "S", params={"least": 1}, **ends)


def test_mixed_properties_keep_their_meaning(graph_for):
    for text, counts in ANSWERED.items():
        graph = graph_for(text)
        assert (graph.count(text, "S"), graph.count(text, "S", source="a")) == counts, text


def test_local_and_zoned_times(driver):
    noon = datetime(2024, 1, 1, 12)
    put(driver, [{"source": "a", "type": "IN", "target": "b", "at": noon}])
    put(driver, [{"source": "b", "type": "OUT", "target": "c", "at": noon.replace(day=2, tzinfo=UTC)}])
    with pytest.raises(cfpq.ProgramError, match="at > t compares a datetime with a local datetime"):
        cfpq.connect(driver).count("S = :IN[at AS t] Later<t>; Later<t> = :OUT[at > t, at AS u] Later<u>?;")


def test_what_was_read_spares_the_search(driver, monkeypatch):
    put(driver, EDGES)
    statements, read = [], Connection.read

    def recorded(self, statement, *arguments, **options):
        statements.append(statement)
        return read(self, statement, *arguments, **options)

    monkeypatch.setattr(Connection, "read", recorded)
    database, text = cfpq.connect(driver), "S = :MIXED[amount > 100];"
    assert database.count(text, source="c") == 1
    assert not any("valueType(v)" in each for each in statements)
    assert database.count(text, source="a") == 0
    assert any("valueType(v)" in each for each in statements)


def test_a_sync_keeps_its_relationships_when_the_numbers_become_text(driver):
    put(driver, EDGES)
    database, text = cfpq.connect(driver), "S = :NUMBER[amount > $least]; DERIVE :LARGE FROM S;"
    options = {"name": "test", "params": {"least": 260}}
    database.sync(text, **options)
    run(driver, "MATCH ()-[r:NUMBER]->() SET r.amount = toString(r.amount)")
    for changed in {"changed": ["c"]}, {}:
        with pytest.raises(cfpq.ProgramError, match="compares text with a number"):
            database.sync(text, **options, **changed)
    assert derived(driver, "LARGE") == pairs("cd")
