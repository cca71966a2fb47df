"""Grammars in the text form of CFPQ_Data and pyformlang."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfpq_neo4j as cfpq
from cfpq_neo4j.language.arrows import as_rules
from cfpq_neo4j.language.report import ProgramText

EDGES = [(0, "a", 1), (1, "a", 2), (2, "a", 0), (2, "b", 3), (3, "b", 2)]
GRAPH = cfpq.from_pandas(pd.DataFrame(EDGES, columns=["source", "type", "target"]))


@pytest.mark.parametrize(
    ("grammar", "rules"),
    [
        ("S -> subClassOf_r S subClassOf | type_r type", "S = ^:subClassOf S :subClassOf | ^:type :type;"),
        ("S->a|\nS ->\nS → $", "S = :a | ();\nS = ();\nS = ();"),
        ("# brackets\nS -> ( S ) S\n  | (1 S )1", "\nS = :`(` S :`)` S;\nS = :`(1` S :`)1`;"),
        ("S -> PARENT up#1\nup#1 -> rdfs:label", "S = :PARENT `up#1`;\n`up#1` = :`rdfs:label`;"),
        ('"VAR:s" -> "TER:s" "VAR:s" a`b', "s = :s s :`a``b`;"),
        ("S -> ((S|$) a_r)* b.c + d", "S = ( ( S | () ) ^:a ) * :b :c | :d;"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*can match nothing")
def test_what_a_grammar_means(grammar, rules):
    assert as_rules(ProgramText(grammar)) == rules
    assert cfpq.parse(grammar).text == grammar


def pairs_by_joining(productions):
    steps = {label: {(s, t) for s, own, t in EDGES if own == label} for label in "ab"}
    pairs = steps | {f"{label}_r": {(t, s) for s, t in steps[label]} for label in "ab"}
    pairs |= {"S": set(), "T": set(), "epsilon": {(n, n) for n in range(4)}}
    for _ in range(2 * 16 + 1):
        for head, body in productions:
            found = pairs["epsilon"]
            for symbol in body:
                found = {(s, u) for s, t in found for v, u in pairs[symbol] if t == v}
            pairs[head] = pairs[head] | found
    return pairs["S"]


BODIES = st.lists(st.sampled_from(["a", "b", "a_r", "b_r", "S", "T", "epsilon"]), max_size=3)


@given(st.lists(st.tuples(st.sampled_from("ST"), BODIES), max_size=4))
@pytest.mark.filterwarnings("ignore::cfpq_neo4j.errors.CfpqWarning")
def test_the_answer_is_that_of_the_start_symbol(more):
    productions = [("T", ["b"]), *more, ("S", ["a", "T"])]
    text = "\r\n".join(f"{head} -> {' '.join(body)}" for head, body in productions)
    assert set(map(tuple, GRAPH.query(text).values)) == pairs_by_joining(productions)


@pytest.mark.parametrize("line", ["a b", "S -> a T -> b"])
def test_a_line_that_is_no_production(line):
    with pytest.raises(cfpq.ProgramError, match="<program>:2:1: This is no production"):
        cfpq.parse(f"S -> a\n{line}")


CALLS = [("x", "f", "call_i", 1), ("y", "f", "call_i", 2), ("f", "x2", "ret_i", 1), ("f", "y2", "ret_i", 2)]


@pytest.mark.parametrize(
    ("grammar", "pairs"),
    [
        ("S -> call_i ret_i", "x,x2 y,y2"),
        ("S -> (call_i ret_i)", "x,x2 y,y2"),
        ("S -> call_i R_i\nR_i -> ret_i", "x,x2 y,y2"),
        ("S -> call_i call_r_i | ret_i", "f,x2 f,y2 x,x y,y"),
    ],
)
def test_an_index_must_match_within_a_body(tmp_path, grammar, pairs):
    (tmp_path / "graph").write_text("".join(" ".join(map(str, row)) + "\n" for row in CALLS))
    answer = cfpq.from_files(tmp_path / "graph").query(grammar)
    assert sorted(map(",".join, answer.values.tolist())) == pairs.split()
