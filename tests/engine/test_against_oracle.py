"""Random programs on random graphs, beside the oracle."""

from collections import defaultdict
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cfpq_neo4j.arrays import Crossing
from cfpq_neo4j.language import parse
from cfpq_neo4j.plan import Goal
from tests.support.engine import Trial, each_walk, within
from tests.support.oracle import Oracle, Walk
from tests.support.strategies import binding_programs, graphs, plain_programs, rule_programs
from tests.support.tuning import tune

ENDS = [(None, None), (["n0", "n2"], None), (None, ["n1"]), (["n1"], ["n0", "n1"])]
BOUND = 3


@pytest.fixture(autouse=True)
def small_graphs_are_not_anchored(monkeypatch):
    """Otherwise these graphs would never get the network for all pairs."""
    tune(monkeypatch, few_starts=2)


@pytest.fixture(autouse=True)
def short_paths_are_deepened(monkeypatch):
    tune(monkeypatch, depths=(1, 2, 4))


@pytest.mark.parametrize(
    "programs", [pytest.param(plain_programs, marks=pytest.mark.short), binding_programs]
)
def test_pairs(mode, programs, solvers_used):
    @given(programs(), graphs())
    def agrees(text, graph):
        trial = Trial(text, graph)
        for sources, targets in ENDS:
            expected = sorted(pair for pair in trial.oracle.rows("S") if within(pair, sources, targets))
            answer = trial.ask(sources, targets)
            assert sorted(pair for rows in answer.slices() for pair in trial.pairs(rows)) == expected
            assert answer.count() == len(expected)

    agrees()
    assert solvers_used >= {"SetSolver"} | ({"Sweeps", "Matrices"} if mode == "in a hurry" else set())


def test_witnesses_are_shortest_matching_walks(mode, solvers_used):
    given(rule_programs(), graphs(), st.sampled_from(ENDS))(assert_shortest_witnesses)()
    assert "CostSolver" in solvers_used


def assert_shortest_witnesses(text, graph, given_ends):
    trial = Trial(text, graph)
    expected = {pair: n for pair, n in trial.oracle.lengths("S").items() if within(pair, *given_ends)}
    paths, lengths, batch = trial.ask(*given_ends, goal=Goal.PATHS), {}, set()
    for rows in paths.slices():
        lengths |= zip(trial.pairs(rows), rows.lengths.tolist(), strict=True)
        walks = paths.walks(*rows.nodes.T)
        for start, (low, high) in zip(walks.starts, pairwise(walks.offsets), strict=True):
            batch.add(trial.walk(start, walks.edges[low:high], walks.forward[low:high]))
    assert lengths == expected
    assert {(w.start, trial.oracle.graph.visits(w)[-1]): len(w.steps) for w in batch} == expected
    assert all(trial.oracle.matches("S", walk) for walk in batch if len(walk.steps) <= 6)

    shortest = list(each_walk(trial.graph, paths.best(wants_few=len(expected) % 2 == 0)))
    assert [len(walk.edges) for walk in shortest] == sorted(expected.values())
    for walk in shortest:
        found = trial.walk(walk.nodes[0], walk.edges, walk.forward)
        visits = [trial.names[node] for node in walk.nodes]
        assert list(trial.oracle.graph.visits(found)) == visits
        assert len(walk.edges) == expected[visits[0], visits[-1]]
        if len(walk.edges) <= 6:
            assert trial.oracle.matches("S", found)
            assert_spans_match(trial, walk)


def assert_spans_match(trial, walk):
    assert (walk.spans[0].rule, walk.spans[0].start, walk.spans[0].end) == ("S", 0, len(walk.edges))
    for span in walk.spans:
        if span.rule in ("S", "T"):
            steps = slice(span.start, span.end)
            part = trial.walk(walk.nodes[span.start], walk.edges[steps], walk.forward[steps])
            turned = trial.walk(walk.nodes[span.end], walk.edges[steps][::-1], ~walk.forward[steps][::-1])
            assert trial.oracle.matches(span.rule, part) or trial.oracle.matches(span.rule, turned)


def short_walks(trial, sources, targets):
    walks = trial.oracle.walks("S", BOUND)
    return {
        walk for walk in walks if within((walk.start, trial.oracle.graph.visits(walk)[-1]), sources, targets)
    }


@pytest.mark.parametrize("mode", ["compiled", "in a hurry"], indirect=True)
@given(rule_programs(), graphs(max_edges=8), st.sampled_from(ENDS), st.booleans())
def test_all_paths_come_once_and_in_order(mode, text, graph, given_ends, bounded):
    trial, found = Trial(text, graph), []
    paths = trial.ask(*given_ends, goal=Goal.PATHS, max_length=BOUND if bounded else None)
    for walk in each_walk(trial.graph, paths.all(bounded)):
        if not bounded and len(walk.edges) > BOUND:
            break
        found.append(trial.walk(walk.nodes[0], walk.edges, walk.forward))
        assert_spans_match(trial, walk)
    assert len(set(found)) == len(found)
    assert set(found) == short_walks(trial, *given_ends)
    assert [len(walk.steps) for walk in found] == sorted(len(walk.steps) for walk in found)


@given(rule_programs(), graphs(max_edges=8), st.sampled_from(ENDS))
def test_subgraph_holds_the_relationships_of_all_paths(text, graph, given_ends):
    trial = Trial(text, graph)
    bounded, whole = (
        {trial.rows[edge] for edge in trial.ask(*given_ends, goal=Goal.PATHS, max_length=limit).subgraph()}
        for limit in (BOUND, None)
    )
    assert bounded == {row for walk in short_walks(trial, *given_ends) for row, _ in walk.steps}
    productions = trial.ask(*given_ends, goal=Goal.GRAMMAR).productions()
    assert whole == {
        trial.rows[part.edge] for p in productions for part in p.body if isinstance(part, Crossing)
    }


@given(rule_programs(), graphs(max_edges=8))
def test_the_grammar_spells_exactly_the_paths(text, graph):
    trial = Trial(text, graph)
    productions = trial.ask(["n0"], ["n1"], goal=Goal.GRAMMAR).productions()
    words, size = defaultdict(set), -1
    while size < (size := sum(map(len, words.values()))):
        for production in productions:
            spelled = {()}
            for part in production.body:
                options = (
                    [((trial.rows[part.edge], part.forward),)] if isinstance(part, Crossing) else words[part]
                )
                spelled = {word + more for word in spelled for more in options if len(word + more) <= BOUND}
            words[production.head] |= spelled
    found = {Walk("n0", word) for word in words[productions[0].head]} if productions else set()
    assert found == short_walks(trial, ["n0"], ["n1"])
    assert bool(productions) == (("n0", "n1") in trial.oracle.rows("S"))


@given(rule_programs(), graphs(max_edges=6))
def test_given_walks_are_told_apart(text, graph):
    trial = Trial(text, graph)
    walks = sorted(Oracle(parse("S = ~:%*"), *graph).walks("S", BOUND))
    matching = trial.oracle.walks("S", BOUND)
    # From another start, most of these are no walks at all.
    walks += [Walk("n0", walk.steps) for walk in walks]
    assert trial.accepts(trial.walks(walks)).tolist() == [w in matching for w in walks]


def test_a_rule_that_is_called_last_in_a_repetition_ends_with_its_turn():
    edges = [{"source": f"n{at}", "type": type, "target": f"n{at + 1}"} for at, type in enumerate("abab")]
    trial = Trial("S = (:a T){2}; T = :b | :c T", (edges, []))
    (walk,) = each_walk(trial.graph, trial.ask(["n0"], None, goal=Goal.PATHS).best())
    assert [(span.rule, span.start, span.end) for span in walk.spans] == [
        ("S", 0, 4),
        ("T", 1, 2),
        ("T", 3, 4),
    ]
