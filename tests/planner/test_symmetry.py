import pytest
from hypothesis import given

from cfpq_neo4j.language import parse
from cfpq_neo4j.planner import is_symmetric
from tests.support.engine import Trial
from tests.support.strategies import PARAMS, graphs, rule_programs

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")


@given(rule_programs(), graphs())
def test_a_symmetric_rule_has_the_same_lengths_both_ways(text, graph):
    text += "; Mirrored = S ^S; Twice = S S;"
    oracle = Trial(text, graph).oracle
    for name in "S", "Mirrored", "Twice":
        if is_symmetric(parse(text), name, PARAMS):
            lengths = oracle.lengths(name)
            assert lengths == {(b, a): length for (a, b), length in lengths.items()}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("S = :a S? ^:a | :b S? ^:b", True),
        ("S = P ^P; P = :a* :b", True),
        ("S = :a[v AS x] S? ^:a[v = x]", True),
        ("S = @Person ~:a @Person", True),
        ("S = @Person ~:a", False),
        ("S = :a[v > 1] S? ^:a", False),
        ("S = :a[v AS x] ^:a[v > x]", False),
        ("S = :a[v AS x] ^:a[w = x]", False),
    ],
)
def test_known_rules(text, expected):
    assert is_symmetric(parse(text), "S", {}) == expected
