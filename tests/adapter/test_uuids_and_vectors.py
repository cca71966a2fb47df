"""Community Edition cannot store these values, so they stand in expressions here."""

from uuid import UUID

import pytest

from cfpq_neo4j.adapter.quoting import literal
from cfpq_neo4j.adapter.scan import Scan
from cfpq_neo4j.adapter.wire import pack_all, unpacked
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.graph.column import Column
from cfpq_neo4j.values import Vector, compare, kind_of, order_key, to_text
from tests.support.database import run

ONE, TWO = UUID(int=1), UUID(int=2**127)
SINGLE = [
    ONE,
    TWO,
    str(ONE),
    Vector("f32", (1.5, 2.0)),
    Vector("f64", (1.5, 2.0)),
    Vector("i8", (1,)),
    (1.5, 2.0),
]
VALUES = [*SINGLE, (ONE, TWO), None]


@pytest.fixture(autouse=True)
def newest_only(edition):
    if edition == "lts":
        pytest.skip("Neo4j 5.26 has neither type")


@pytest.mark.short
def test_they_arrive_as_they_left(driver, connection):
    run(driver, "CREATE ()")
    scan = Scan(properties=[unpacked("item")])
    parameters = {"items": pack_all(VALUES)[0]}
    _, arrived = scan.read(connection, "MATCH (x) UNWIND $items AS item", parameters, Budget(), "reading")
    assert Column.of(arrived).tolist() == VALUES
    assert run(driver, f"CYPHER 25 RETURN {literal(tuple(SINGLE))} = $v", v=pack_all(SINGLE)[0]) == [(True,)]


@pytest.mark.short
def test_they_compare_as_in_cypher(driver):
    items = pack_all(SINGLE)[0]
    for operator in "=", "<", "<=":
        theirs = run(driver, f"UNWIND $v AS a UNWIND $v AS b RETURN a {operator} b", v=items)
        assert [(compare(operator, a, b),) for a in SINGLE for b in SINGLE] == theirs
    places = run(driver, "UNWIND range(0, size($v) - 1) AS i RETURN i ORDER BY $v[i]", v=items)
    assert [kind_of(SINGLE[i]) for (i,) in places] == list(map(kind_of, sorted(SINGLE, key=order_key)))
    assert run(driver, "RETURN toString($u)", u=TWO) == [(to_text(TWO),)]
