"""Ids are any 64-bit integers, in any order. Community Edition's are small, so we disguise them."""

import json
import re
from pathlib import Path

import neo4j
import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.sync import Counts
from tests.support import database as db
from tests.support.commands import cli, login
from tests.support.database import assert_exact, put, run
from tests.support.tuning import tune

WITNESSED = "A = :P+; DERIVE :ANCESTOR FROM A WITH WITNESS;"
# Descending from the largest integer, in round steps from just beyond 2^62, and ascending from the least.
ODD = (
    "[9223372036854775807 - id({0}), 4611686018427387905 + id({0}) * 4294967296, "
    "-9223372036854775808 + id({0})][id({0}) % 3]"
)


def disguised(statement):
    def replace(call):
        odd = ODD.format(call[2])
        return odd if call[1] == "id" else f"(left(elementId({call[2]}), 39) + toString({odd}))"

    statement = re.sub(r"\b(id|elementId)\((\w+|\w+\(\w+\))\)", replace, statement)
    return re.sub(r"UNWIND (range\(.*?\)|\$ids) AS i\b", r"UNWIND reverse(\1) AS i", statement)


@pytest.fixture(autouse=True)
def statements(driver, monkeypatch):
    """Every statement runs on the real server, with odd ids and with `UNWIND` going backwards."""
    sent = []

    def disguising(really_run):
        def run(self, query, *arguments, **options):
            sent.append(str(query))
            return really_run(self, disguised(str(query)), *arguments, **options)

        return run

    for runner in neo4j.Session, neo4j.ManagedTransaction:
        monkeypatch.setattr(runner, "run", disguising(runner.run))
    return sent


def test_load_sync_and_drop(driver):
    database = cfpq.connect(driver)
    database.load(cfpq.from_pandas(pd.DataFrame({"source": [*"abcd"], "type": "P", "target": [*"bcde"]})))
    assert database.sync(WITNESSED, "test").types == {"ANCESTOR": Counts(created=10)}
    assert db.derived(driver, "ANCESTOR") == db.pairs("ab ac ad ae bc bd be cd ce de")
    assert max(id_ for edge in db.marked(driver) for id_ in edge[4]["_cfpq_ids"]) > 2**62
    db.cut(driver, "d", "e")
    put(driver, ["a P c"])
    assert database.sync(WITNESSED, "test").types == {"ANCESTOR": Counts(0, 2, 4, 4)}
    assert_exact(driver, WITNESSED)
    assert database.drop(name="test").types == {"ANCESTOR": Counts(deleted=6)}
    assert (db.marked(driver), db.catalogue(driver)) == ([], {})


def test_witnesses_their_json_and_the_favourites(driver, neo4j_server):
    put(driver, ["a P b", "b P c", "c P d"])
    database = cfpq.connect(driver)
    database.sync(WITNESSED, "test")
    steps = [edge[0] for edge in sorted(db.users_graph(driver)[1], key=lambda edge: edge[1])]
    first = next(node[0] for node in db.users_graph(driver)[0] if node[2]["id"] == "a")
    shown = cli(
        "path", "-e", WITNESSED, "--from", first, "--to", "d", "--format", "json", *login(neo4j_server)
    )
    # As text, since JavaScript would round such numbers.
    assert [step["id"] for step in json.loads(shown.out)[0]["steps"]] == steps
    ((path,),) = run(driver, database.path(WITNESSED, source="a", target="d").to_cypher())
    assert [node["id"] for node in path.nodes] == [*"abcd"]
    favourite = (Path(__file__).parents[2] / "cypher/witness-between.cypher").read_text()
    ((*_, status, _, paths, _),) = run(driver, favourite, source="a", target="d")
    assert (status, [step.end_node["id"] for step in paths]) == ("intact", [*"bcd"])


@pytest.mark.parametrize(
    ("cells", "record_cost", "most_scans"),
    [(200, 150, 8), (40, 150, 5), (8, 5, 2)],
    ids=["in shares", "by lists of ids", "by single ids"],
)
def test_pages_hold_every_relationship_once_and_scan_only_a_few_times(
    driver, statements, monkeypatch, cells, record_cost, most_scans
):
    tune(monkeypatch, page_cells=cells, record_cost=record_cost)
    put(driver, [{"source": i, "type": "P", "target": i + 1} for i in range(120)])
    statements.clear()
    frame = cfpq.connect(driver).query("S = :P;")
    assert sorted(frame.itertuples(index=False, name=None)) == [(i, i + 1) for i in range(120)]
    scans = [statement for statement in statements if statement.startswith("MATCH (a)-[x:`P`]")]
    assert 1 < len(scans) <= most_scans
    assert not any("ORDER BY" in statement for statement in scans)
