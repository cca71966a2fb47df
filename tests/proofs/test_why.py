"""`why`: what a proof shows, its formats, and the account of a missing row."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.examples import EXAMPLES
from tests.support.commands import cli, login
from tests.support.tables import edges_of

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

BLOCKED = """Blocked(c) :- c:Listed;
Blocked(c) :- Held(c, share), share >= 0.5;
Held(c, sum(r.ratio) AS share) :- Blocked(owner), (owner)-[r:OWNS]->(c);"""
HOLDINGS = (
    "x OWNS a ratio=0.5; x OWNS b ratio=0.25; a OWNS b ratio=0.25; b OWNS a ratio=0.125; b OWNS c ratio=0.25"
)


def graph(edges, **labels):
    nodes = pd.DataFrame({"id": list(labels), "labels": list(labels.values())}) if labels else None
    return cfpq.from_pandas(pd.DataFrame(edges_of(edges), dtype=object), nodes)


def test_a_threshold_has_the_rows_that_reached_it_and_a_shared_row_is_shown_once():
    proof = graph(HOLDINGS, x="Listed").why(BLOCKED, source="b")
    assert (proof.name, proof.row) == ("Blocked", {"c": "b"})
    lines = [line[5:].replace("│ ", "  ") for line in str(proof).splitlines()[1:]]
    assert [line for line in lines if "Blocked" in line or "Held" in line] == [
        "Held(c = b, share = 0.5) so far",
        "    Blocked(c = x)",
        "    Blocked(c = a)",
        "      Held(c = a, share = 0.5) so far",
        "          Blocked(c = x), shown above",
    ]
    assert sorted(map("".join, proof.subgraph()[["source", "target"]].values)) == ["ab", "xa", "xb"]


def test_outside_its_group_an_aggregate_has_all_its_rows():
    proof = graph(HOLDINGS, x="Listed").why(BLOCKED, "Held", source="a")
    assert proof.row == {"c": "a", "share": 0.625} and len(proof.subgraph()) == 4


def test_the_end_of_a_pattern_is_the_nearest():
    proof = graph("a T b; b T c; c T d", a="Far", c="Far").why("Q(x) :- (:Far)-/ :T+ /->(x);", source="d")
    assert proof.subgraph().values.tolist() == [["c", "T", "d"]]


def test_only_the_tests_that_a_path_needs_are_proved():
    proof = graph("a T b; b T c; a M a; b M b; c M c").why(
        "S = :T+ Marked; Marked(x) :- (x)-[:M]->();", source="a", target="c"
    )
    assert [row["columns"] for row in proof.to_dict()["rows"]][1:] == [{"x": "c"}]


def test_a_long_list_is_cut_only_in_the_display():
    star = graph("; ".join(f"hub T n{n}; n{n} U hub" for n in range(40)))
    proof = star.why("Q(x) :- x.id = 'hub', FORALL y (NOT (x)-[:T]->(y) OR (y)-[:U]->(x));")
    assert str(proof).count("-[:U]-> hub") == 25 and "… and 15 more cases" in str(proof)
    assert len(proof.subgraph()) == 80


def test_a_deep_proof_has_every_format():
    chain = graph("; ".join(f"n{n} T n{n + 1}" for n in range(1500)), n0="Start")
    proof = chain.why("Q(x) :- x:Start; Q(y) :- Q(x), (x)-[:T]->(y);", source="n1500")
    assert len(json.loads(json.dumps(proof.to_dict()))["rows"]) == 1501
    assert "(1500) x:Start" in str(proof) and "first 200 steps" in proof.to_html()


def test_users_text_stays_text_in_a_page():
    proof = graph("<b> T <i> note='<u>'").why("`<s>`(x, r.note AS n) :- (x)-[r:T]->(y), y.id = '<i>';")
    for page in proof.to_html(), proof._repr_html_():
        assert not any(tag in page for tag in ("<b>", "<i>", "<u>", "<s>")) and "&lt;b&gt;" in page


@pytest.mark.parametrize(
    ("text", "source", "words"),
    [
        (BLOCKED, "c", ["1:15: c:Listed fails, with c = c.", "2:31: share >= 0.5 fails, with share = 0.25."]),
        ("Q(x) :- (x)-[r:OWNS]->(y), r.ratio > 0.5;", "b", ["r.ratio = 0.125 and with every other choice"]),
        ("Q(x) :- x:Listed OR (x)-/ :OWNS[ratio > 0.3] /->();", "a", ["x:Listed fails", "(ratio is 0.25)"]),
        ("Q(x) :- NOT (y)-[:OWNS]->(x), (x)-[:OWNS]->(y);", "a", ["NOT (y)-/ :OWNS /->(x) fails, with "]),
    ],
)
def test_without_a_row_each_alternative_names_the_part_that_fails(text, source, words):
    holdings = graph(HOLDINGS, x="Listed")
    assert holdings.why(text, source=source) is None
    account = holdings.why_no_path(text, source=source)
    assert all(each in account for each in words), account


def files_of(name):
    example = EXAMPLES[name]
    return example.program, example.rule, "--graph", example.edges, "--nodes", example.nodes


def test_the_command_has_the_limits_and_exit_codes_of_path():
    cut = cli("why", *files_of("ownership"), "--limit", "2", "--format", "json")
    assert (cut.code, len(json.loads(cut.out))) == (0, 2) and "more rows than the 2 shown" in cut.err
    missing = cli("why", *files_of("ownership"), "--from", "Jonas", "--to", "Larch")
    assert missing[:2] == (1, "") and "total > 0.25 fails" in missing.err


@pytest.mark.short
@pytest.mark.parametrize("in_database", [False, True])
def test_its_statement_returns_its_relationships(driver, neo4j_server, in_database):
    example, (program, name, *files) = EXAMPLES["attack"], files_of("attack")
    database = cfpq.connect(driver)
    database.load(cfpq.from_files(example.edges, example.nodes))
    where = login(neo4j_server) if in_database else files
    statement = cli(
        "why", program, name, "--to", "Central", "--from", "Ugo", "--format", "cypher", *where
    ).out
    found = [
        each for record in driver.execute_query(statement).records for each in record["path"].relationships
    ]
    wanted = database.why(program, name, source="Ugo", target="Central").subgraph().values.tolist()
    assert sorted([each.start_node["id"], each.type, each.end_node["id"]] for each in found) == sorted(wanted)


def test_each_process_finds_the_same_proofs():
    """A sync stores them, and a repeated one must write nothing."""
    command = [sys.executable, "-m", "cfpq_neo4j", "why", *files_of("attack")]
    assert (
        len({subprocess.check_output(command, env={**os.environ, "PYTHONHASHSEED": seed}) for seed in "123"})
        == 1
    )
