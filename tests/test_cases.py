"""Worked cases, through the oracle, in memory and through Neo4j.

A case in tests/cases/*.json has a `title`, the rows of the graph files (`edges`, perhaps `nodes`), a
`program` with the `name` to ask for, perhaps `params` and `max_length`, and then either the sorted
`rows` of the answer's nodes and values or an `error` that says why it must be refused. For each such reason,
tests/messages.json has the class of the error and a pattern for its message. A case with `"oracle": false`
is beyond the oracle, such as a sum over infinitely many paths.
"""

import json
from pathlib import Path

import neo4j
import pandas as pd
import pytest
from hypothesis import settings

import cfpq_neo4j as cfpq
from tests.support import servers, shared
from tests.support.oracle_tables import TableOracle, node_places
from tests.support.tables import about, in_order, rows_of

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

OWN = [
    pytest.param(case, id=case["title"])
    for file in sorted(Path(__file__).with_name("cases").glob("*.json"))
    for case in json.loads(file.read_text(encoding="utf-8"))
]
MESSAGES = json.loads(Path(__file__).with_name("messages.json").read_text(encoding="utf-8"))
SHARED = [
    case
    for topic in ("rules", "bindings", "queries", "tuples", "values", "recursion")
    for case in shared.cases(f"{topic}.json")
]


def in_memory(case):
    # As objects, so that 1 stays an integer beside 1.5 or a missing value.
    edges = pd.DataFrame(case["edges"] or {"source": [], "type": [], "target": []}, dtype=object)
    return cfpq.from_pandas(edges, pd.DataFrame(case["nodes"], dtype=object) if case.get("nodes") else None)


@pytest.fixture(scope="module")
def lasting_driver(neo4j_server):
    """The cases keep `load`'s constraint, since dropping it would make the server plan everything anew."""
    with neo4j.GraphDatabase.driver(neo4j_server.uri, auth=neo4j_server.auth) as driver:
        servers.empty(driver)
        yield driver


@pytest.fixture(params=["memory", "neo4j"])
def graph(request, case):
    if request.param == "memory":
        yield in_memory(case)
    else:
        driver = request.getfixturevalue("lasting_driver")
        driver.execute_query("MATCH (n) DETACH DELETE n")
        with cfpq.connect(driver) as database:
            database.load(in_memory(case))
            yield database


@pytest.mark.parametrize("case", OWN + SHARED)
def test_case(case, graph):
    question = case["program"], case["name"]
    options = {"params": case.get("params"), "max_length": case.get("max_length")}
    if "error" in case:
        kind, words = MESSAGES[case["error"]]
        with pytest.raises(getattr(cfpq, kind), match=words):
            graph.query(*question, **options)
        return

    def rows(**ends):
        return rows_of(graph.query(*question, **options, **ends))

    expected = case["rows"]
    assert rows() == about(expected)
    assert graph.count(*question, **options) == len(expected)
    # A given end takes another plan, and reads another part of a database.
    if expected and len(row := expected[-1]) > 1:
        places = node_places(cfpq.parse(case["program"]).head(case["name"]))
        ends = list(zip(("source", "target"), places[:1] + places[-1:], strict=False))
        if isinstance(graph, cfpq.Database) and settings.get_current_profile_name() == "quick":
            # The server takes long to plan each statement, so the cases share out the two ends.
            ends = ends[len(case["title"]) % 2 :][:1]
        for end, at in ends:
            assert rows(**{end: row[at]}) == about(other for other in expected if other[at] == row[at])


@pytest.mark.parametrize(
    "case", [c for c in OWN if "rows" in c.values[0] and c.values[0].get("oracle", True)]
)
def test_the_oracle_agrees(case):
    # The oracle tries every named path up to a bound. In these cases none repeats a relationship.
    bound = case.get("max_length", len(case["edges"]))
    oracle = TableOracle(
        cfpq.parse(case["program"]), case["edges"], case.get("nodes", []), case.get("params"), bound
    )
    assert in_order(oracle.table(case["name"])) == about(case["rows"])
