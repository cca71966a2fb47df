"""The oracle is the measure of other tests, so it is checked against the worked cases and against itself."""

import itertools

import pytest
from hypothesis import given

from cfpq_neo4j.language import parse
from tests.support.oracle import Oracle, Walk
from tests.support.shared import cases
from tests.support.strategies import PARAMS, graphs, rule_programs

# No worked case needs a longer named path.
LONGEST_NAMED_PATH = 8
FILES = ["rules.json", "bindings.json", "queries.json", "tuples.json"]
ANSWERED = [case for file in FILES for case in cases(file) if "error" not in (case.values[0] or ())]


@pytest.mark.parametrize("case", ANSWERED)
def test_the_oracle_answers_the_worked_cases(case):
    bound = case.get("max_length", LONGEST_NAMED_PATH)
    oracle = Oracle(parse(case["program"]), case["edges"], case.get("nodes", ()), case.get("params"), bound)
    assert oracle.rows(case["name"]) == set(map(tuple, case["rows"]))


def every_walk(graph, bound):
    steps = list(itertools.product(range(len(graph.edges)), (True, False)))
    for start, length in itertools.product(graph.nodes, range(bound + 1)):
        walks = (Walk(start, chosen) for chosen in itertools.product(steps, repeat=length))
        yield from filter(graph.visits, walks)


@pytest.mark.filterwarnings("ignore::cfpq_neo4j.errors.CfpqWarning")
@given(rule_programs(), graphs(max_nodes=4, max_edges=4))
def test_lengths_walks_and_matching_agree(text, graph):
    oracle = Oracle(parse(text), *graph, PARAMS)
    walks = oracle.walks("S", 2)
    assert walks == {walk for walk in every_walk(oracle.graph, 2) if oracle.matches("S", walk)}
    longest_first = sorted(walks, key=lambda walk: -len(walk.steps))
    shortest = {(walk.start, oracle.graph.visits(walk)[-1]): len(walk.steps) for walk in longest_first}
    assert shortest == {pair: length for pair, length in oracle.lengths("S").items() if length <= 2}
