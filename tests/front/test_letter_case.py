"""A name that the graph has only in another letter case is an error, and an audit is strict."""

import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from tests.support.commands import assert_refused, cli
from tests.support.database import catalogue, put, run

EDGES = [
    {"source": "a", "type": "SENT", "target": "b", "amount": 1},
    {"source": "b", "type": "PAID", "target": "c", "Amount": 2, "fee": 1},
    {"source": "c", "type": "KNOWS", "target": "a"},
]
NODES = [{"id": "a", "labels": "Person", "age": 1}]
REFUSED = {
    "S = :sent;": "no type `sent`, only `SENT`",
    "S = :!sent;": "no type `sent`, only `SENT`",
    "S = @person :SENT;": "no label `person`, only `Person`",
    "S(x) :- (x)-/ :SENT /->(), NOT x:PERSON;": "no label `PERSON`, only `Person`",
    "S = :PAID[FEE = 1];": "no property `FEE`, only `fee`",
    "S = :SENT[FEE = 1];": "no property `FEE`, only `fee`",
    "S = :PAID[amount = 1];": "No :PAID relationship has the property `amount`, only `Amount`",
    "S(x, x.AGE AS n) :- (x)-/ :SENT /->();": "no property `AGE`, only `age`",
}


@pytest.fixture(params=["frames", "lazy files", "Neo4j", "snapshot"])
def graph_for(request, tmp_path):
    edges, nodes = pd.DataFrame(EDGES), pd.DataFrame(NODES)
    if request.param == "frames":
        return lambda text: cfpq.from_pandas(edges, nodes)
    if request.param == "lazy files":
        edges.to_csv(tmp_path / "edges.csv", index=False)
        nodes.to_csv(tmp_path / "nodes.csv", index=False)
        return lambda text: cfpq.from_files(tmp_path / "edges.csv", tmp_path / "nodes.csv", lazy=True)
    driver = request.getfixturevalue("driver")
    put(driver, EDGES, NODES)
    database = cfpq.connect(driver)
    return database.snapshot if request.param == "snapshot" else lambda text: database


def test_another_letter_case_is_refused(graph_for):
    for text, words in REFUSED.items():
        for ends in {}, {"source": "a"}:
            with pytest.raises(cfpq.ProgramError, match=words):
                graph_for(text).count(text, **ends)


def test_a_graph_may_have_both_spellings(graph_for):
    text = "S = :SENT[amount = 1] :PAID[Amount = 2];"
    assert graph_for(text).count(text) == 1
    text = "S = :KNOWS[amount = 1];"
    with pytest.warns(cfpq.CfpqWarning, match="No :KNOWS relationship has the property `amount`"):
        assert graph_for(text).count(text) == 0


def test_a_property_key_that_nothing_has_any_more_does_not_count(driver):
    put(driver, EDGES, NODES)
    run(driver, "MATCH (n:Person) SET n.Rank = 1, n.AGE = 1")
    run(driver, "MATCH (n:Person) REMOVE n.Rank, n.AGE")
    database = cfpq.connect(driver)
    for graph in database, database.snapshot("S = @[rank = 1, AGE = 1] :SENT;"):
        with pytest.warns(cfpq.CfpqWarning, match="`rank`"):
            assert graph.count("S = @[rank = 1] :SENT;") == 0
        with pytest.raises(cfpq.ProgramError, match="`AGE`, only `age`"):
            graph.count("S = @[AGE = 1] :SENT;")


def test_a_sync_is_refused_too(driver):
    put(driver, EDGES)
    database, text = cfpq.connect(driver), "S = :sent | :PAID; DERIVE :X FROM S;"
    with pytest.raises(cfpq.ProgramError, match="only `SENT`"):
        database.sync(text)
    assert catalogue(driver) == {}
    assert database.sync(text, may_be_empty="sent", strict=True).changes == 1


def test_a_name_that_may_be_empty_may_have_another_letter_case():
    graph = cfpq.from_pandas(pd.DataFrame(EDGES), pd.DataFrame(NODES))
    text = "S = :SENT | :sent | @person | :PAID[FEE = 1];"
    assert graph.count(text, may_be_empty=["sent", "person", "FEE"]) == 1
    with pytest.raises(cfpq.ProgramError, match="`person`"):
        graph.count(text, may_be_empty="sent")


def test_a_property_to_show_or_to_minimize_is_refused():
    graph = cfpq.from_pandas(pd.DataFrame(EDGES), pd.DataFrame(NODES))
    with pytest.raises(cfpq.InputError, match="`Age` to show, only `age`"):
        graph.query("S = :SENT;", show="Age")
    with pytest.raises(cfpq.InputError, match="`fee`"):
        graph.path("S = :PAID;", minimize="Fee")


@pytest.mark.parametrize(
    ("rule", "name"), [(":PARNET", "PARNET"), ("@Banned :PARENT", "Banned"), (":PARENT[until > 1]", "until")]
)
def test_an_audit_passes_with_a_missing_name_only_if_that_may_be_empty(family, rule, name):
    audit = "query", "--fail-if-any", "-e", f"S = {rule};", *family
    assert_refused(cli(*audit), 2, name)
    assert_refused(cli(*audit, "--may-be-empty", "PARENT"), 2, name)
    assert cli(*audit, "--may-be-empty", name) == (0, "source,target\n", "")
