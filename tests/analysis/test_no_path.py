import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import cfpq_neo4j as cfpq
from cfpq_neo4j.analysis import dead_ends
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.files.frames import from_frames
from cfpq_neo4j.grammar import expand
from cfpq_neo4j.language import tree
from tests.support.oracle import Oracle
from tests.support.strategies import PARAMS, graphs, rule_programs
from tests.support.tuning import tune

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.errors.CfpqWarning")

EDGES = pd.DataFrame(
    [("a", "CALL", "b", 1), ("b", "ASSIGN", "c", None), ("c", "RETURN", "d", 2), ("c", "RETURN", "e", 1)],
    columns=["source", "type", "target", "site"],
    dtype=object,
)
MATCHED = "S = (:ASSIGN | :CALL[site AS s] S :RETURN[site = s])*"


def account(text, **options):
    return cfpq.from_pandas(EDGES).why_no_path(text, **{"source": "a", "target": "d", **options})


def test_a_failed_condition_is_shown_with_its_place_and_values():
    assert account(MATCHED).splitlines()[:5] == [
        "No path matches S from a to d.",
        "It does match paths that end at a, e.",
        "<program>:1:35: At c, after 2 steps (a, b, c), the step :RETURN to d, one of 2 of its type there, "
        "fails site = s (site is 2, s is 1).",
        f"  {MATCHED}",
        " " * 36 + "^",
    ]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("S = :RETURN", {}, "At a, before any step, no relationship :RETURN leaves it"),
        ("S = :CALL ^:ASSIGN", {}, "At b, after 1 step (a, b), no relationship :ASSIGN enters it"),
        ("S = :CALL @Person :%*", {}, "At b, after 1 step (a, b), the node fails @Person"),
        ("S = :CALL :ASSIGN[site AS s] :RETURN[site = s]", {}, "fails site IS NOT NULL (site is missing)"),
        ("S = @[THIS AS n] :%{3} @[THIS = n]", {}, "the node fails THIS = n (THIS is d, n is a)"),
        ("S = :%+ End :%; End(n) :- n.id = 'x'", {}, "the node fails End"),
        ("S = :%{4}", {}, "At d, after 3 steps (a, b, c, d), no relationship leaves it"),
        ("S = :%+", {"max_length": 2}, "A path of 3 steps does, but the maximum length is 2"),
        ("S = :% S", {}, "on any graph"),
        ("S = :ASSIGN :%{2}", {"source": None}, "followed backwards"),
        ("S = ^(^:%[site AS s] ^:%+ ^:%[site > s])", {}, "a condition on a variable fails"),
        ("S = :CALL :CALL", {"source": None, "target": None}, "Give a source"),
    ],
)
def test_accounts(text, options, words):
    assert words in account(text, **options)


def test_where_there_is_a_path_it_says_so():
    assert account(MATCHED, target="e") == "A path matches S."


def test_the_work_is_bounded(monkeypatch):
    tune(monkeypatch, most_partial_matches=300)
    assert "partial matches were looked at" in account("S = ~:%{100000} :NONE")


def test_a_database_is_read_again_without_its_filters(driver):
    driver.execute_query(
        "CREATE ({id: 'a'})-[:PAID {amount: 50}]->({id: 'b'})-[:PAID {amount: 5}]->({id: 'c'})"
    )
    text = cfpq.connect(driver).why_no_path("S = :PAID[amount > 10]+", source="a", target="c")
    assert "At b, after 1 step (a, b), the step :PAID to c fails amount > 10 (amount is 5)" in text


@given(rule_programs(), graphs(max_nodes=4, max_edges=6))
def test_the_walk_gets_exactly_as_far_as_the_oracle(text, rows):
    program, graph = cfpq.parse(text), from_frames(*map(pd.DataFrame, rows)).graph
    ids, start = graph.node_properties["id"].tolist(), np.array([0])
    findings = dead_ends.Walker(expand(program, tree.Call("S"), PARAMS), graph, start, Budget()).run(start)
    found = {ids[node] for node in findings.ends}
    expected = {target for source, target in Oracle(program, *rows, PARAMS).rows("S") if source == ids[0]}
    assert found >= expected or not findings.complete
    assert found <= expected or not findings.exact
