"""Each fixture in `passes/` is a titled program and the network that a pass makes of its rule `S`."""

from pathlib import Path

import pytest

from cfpq_neo4j.grammar import expand
from cfpq_neo4j.language import parse, tree
from cfpq_neo4j.plan.network import drop_unreachable
from cfpq_neo4j.planner import make_plan, rewrites
from cfpq_neo4j.planner.translate import Translator
from tests.grammar.pairs import pairs_in

PASSES = {
    "translate": [],
    "inline": [rewrites.forget_origins, rewrites.inline],
    "merge_synonyms": [rewrites.forget_origins, rewrites.merge_synonyms],
    "merge_twins": [rewrites.merge_twins],
    "split_squares": [rewrites.split_squares],
    "lean_right": [rewrites.forget_origins, rewrites.lean_right],
    "turn_loops": [rewrites.turn_loops],
    "lean_left": [rewrites.forget_origins, rewrites.lean_left],
}


def rewritten(name, text):
    network = Translator(expand(parse(text), tree.Call("S"), {})).network()
    for one in PASSES[name]:
        network = one(network)
    return str(drop_unreachable(network))


@pytest.mark.parametrize(
    ("name", "before", "after"), list(pairs_in(Path(__file__).parent / "passes", PASSES))
)
def test_pass(name, before, after):
    assert rewritten(name, before) == after


def test_nested_repetitions_do_not_multiply():
    plan = make_plan(parse("S = " + "(" * 8 + ":a" + "){2,90}" * 8), "S")
    assert len(plan.rule.networks[False, False].symbols) < 1000
    assert len(plan.rule.networks[False, True].symbols) < 2500
