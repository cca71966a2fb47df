"""`max_length` bounds the paths of a rule, whatever is asked about them."""

import pandas as pd
import pytest
from hypothesis import given

import cfpq_neo4j as cfpq
from cfpq_neo4j.render.path_grammar import Terminal
from tests.support.commands import assert_refused, cli
from tests.support.engine import Trial
from tests.support.strategies import graphs, rule_programs

RING = pd.DataFrame({"source": list("abcd"), "type": "T", "target": list("bcda")})
NEAR = ["ab", "ac", "bc", "bd", "ca", "cd", "da", "db"]


def pairs(frame):
    return sorted(frame.source + frame.target)


@pytest.fixture(params=["memory", "neo4j", "snapshot"])
def graph(request):
    if request.param == "memory":
        yield cfpq.from_pandas(RING)
        return
    with cfpq.connect(request.getfixturevalue("driver")) as database:
        database.load(cfpq.from_pandas(RING))
        yield database if request.param == "neo4j" else database.snapshot("S = :T*")


def test_every_question_keeps_to_it(graph):
    rule, bound = "S = :T+", {"max_length": 2}
    found = graph.query(rule, **bound)
    assert (list(found.columns), pairs(found)) == (["source", "target"], NEAR)
    assert pairs(graph.query(rule, source="a", **bound)) == ["ab", "ac"]
    assert pairs(graph.query(rule, target="a", **bound)) == ["ca", "da"]
    assert graph.count(rule, **bound) == graph.explain(rule, **bound).estimate.rows == len(NEAR)
    assert "".join(graph.export(rule, source="a", target="d", **bound)) == "source,target\n"
    assert pairs(graph.subgraph(rule, source="a", **bound)) == ["ab", "bc"]
    assert graph.count("S = :T*", max_length=0) == 4
    assert graph.count(rule) == 16


@given(rule_programs(), graphs(max_edges=8))
def test_the_pairs_are_those_with_a_short_path(text, graph):
    trial = Trial(text, graph)
    expected = sorted(pair for pair, length in trial.oracle.lengths("S").items() if length <= 2)
    found = [pair for rows in trial.ask(None, None, max_length=2).slices() for pair in trial.pairs(rows)]
    assert sorted(found) == expected


def lengths_of_words(grammar, symbols, room=10):
    """Those of up to `room` steps, once for each derivation."""
    if not symbols or room < 0:
        return [0] if room >= 0 else []
    first, *rest = symbols
    if isinstance(first, Terminal):
        return [1 + length for length in lengths_of_words(grammar, rest, room - 1)]
    bodies = [body for head, body in grammar.productions if head == first]
    return [length for body in bodies for length in lengths_of_words(grammar, [*body, *rest], room)]


@pytest.mark.parametrize("ends", [{"source": "a"}, {"target": "b"}, {"source": "a", "target": "b"}])
def test_a_grammar_has_no_longer_word(ends):
    grammar = cfpq.from_pandas(RING).grammar("S = :T S?", max_length=5, **ends)
    lengths = sorted(length for start in grammar.starts for length in lengths_of_words(grammar, [start]))
    assert lengths == ([1, 5] if len(ends) == 2 else [1, 2, 3, 4, 5])


def test_the_commands(tmp_path):
    RING.to_csv(tmp_path / "ring.csv", index=False)
    options = "--graph", tmp_path / "ring.csv", "--max-length", 2
    assert cli("query", "-e", "S = :T+", "--count", *options) == (0, "8\n", "")
    assert "at most 2 steps" in cli("explain", "-e", "S = :T+", *options).out
    hop = "Q(x, y) :- (x)-/ :T+ /->(y); S = Q :T"
    assert_refused(cli("query", "-e", hop, "Q", *options), 2, "Q has no named path")
    # The hop is one step, and leads from each of the four nodes to each.
    assert cli("query", "-e", hop, "S", "--count", *options).out == "16\n"
    named = "Outer(x, y) :- Q(x, y); Q(x, y) :- p = (x)-/ :T+ /->(y)"
    assert cli("query", "-e", named, "--count", *options).out == "8\n"
