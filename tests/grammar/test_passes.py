"""Each file in passes/ holds titled pairs: a program, and the grammar of `S` after that pass."""

from pathlib import Path

import pytest
from hypothesis import given

from cfpq_neo4j.errors import ProgramError
from cfpq_neo4j.grammar import expand, free_variables, reverse, rule_classes, show, simplify, walk
from cfpq_neo4j.grammar.instantiate import fill_grammar, instantiate
from cfpq_neo4j.grammar.model import Backwards, Bracket, Use, bound_variables
from cfpq_neo4j.grammar.reversal import push_reversal
from cfpq_neo4j.grammar.simplify import find_brackets
from cfpq_neo4j.language import parse, tree
from tests.grammar.pairs import pairs_in
from tests.support.strategies import PARAMS, rule_programs

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.errors.CfpqWarning")

# What follows `instantiate` and `flatten`.
PASSES = {
    "instantiate": [],
    "flatten": [],
    "drop_unreachable": [simplify.drop_unreachable],
    "fill_parameters": [lambda grammar: fill_grammar(grammar, {"k": 2})],
    "drop_unproductive": [simplify.drop_unproductive],
    "drop_unread_bindings": [simplify.drop_unread_bindings],
    "find_brackets": [find_brackets],
    "push_reversal": [find_brackets, push_reversal],
}


@pytest.mark.parametrize(
    ("name", "before", "after"), list(pairs_in(Path(__file__).parent / "passes", PASSES))
)
def test_pass(name, before, after):
    grammar = simplify.start_at_rule(simplify.flatten(instantiate(parse(before), tree.Call("S"))))
    for one in PASSES[name]:
        grammar = one(grammar)
    assert show(grammar) == after


def grammar_of(text, params=PARAMS):
    return expand(parse(text), tree.Call("S"), params)


def test_a_missing_parameter_is_located():
    with pytest.raises(ProgramError, match=r"1:12: The parameter \$least has no value(.|\n)*Least was given"):
        grammar_of("S = :a[v > $least]", {"Least": 1})


def test_a_name_in_backticks_cannot_pass_for_a_reversed_rule():
    assert show(grammar_of("S = `^T` ^T; T = :a; `^T` = :b")) == "S = `^T` ^T;\n`^T` = :b;\n^T = ^:a;"


@given(rule_programs())
def test_grammars_keep_the_promises_of_the_model(text):
    grammar = grammar_of(text)
    assert reverse(reverse(grammar)).rules[grammar.start] == grammar.rules[grammar.start]
    for rule in [*grammar.rules.values(), *reverse(grammar).rules.values()]:
        names = [*rule.parameters, *(name for part in walk(rule.body) for name in bound_variables(part))]
        assert len(set(names)) == len(names)
        assert free_variables(rule.body) <= set(rule.parameters)
        for part in walk(rule.body):
            if isinstance(part, Bracket):
                assert not free_variables(part) and not part.open.bindings + part.close.bindings
            if isinstance(part, Backwards):
                assert bound_variables(part.inner.items[0])
    for part in (part for rule in grammar.rules.values() for part in walk(rule.body)):
        if isinstance(part, Use):
            assert len(part.arguments) == len(grammar.rules[part.rule].parameters)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("S = (:a | :b :c)* @P", "regular"),
        ("S = :a S? | :b T; T = :c S", "regular"),
        ("S = S :a | T; T = :b T | :c", "regular"),
        ("S = :a T; T = ^(^S :b) | ()", "regular"),
        ("S = L<0>; L<t> = :a[v > t, v AS u] L<u>?", "regular"),
        ("S = ^(^:a[v AS x] :b[v > x] ^S?)", "regular"),
        ("S = W<:a>; W<X> = X W<X> | ()", "regular"),
        ("S = :a S | S :b | :c", "linear"),
        ("S = :a ^S | :b", "linear"),
        ("S = :a S @P | :b", "linear"),
        ("S = :a[v AS x] S? :b[v = x]", "linear"),
        ("S = :c* T :c; T = :a T? :b", "linear"),
        ("S = T T; T = :a T? :b", "general"),
        ("S = :a S*", "general"),
        ("S = :a S{2} | :b", "general"),
        ("S = S S | :a", "general"),
    ],
)
def test_classes(text, expected):
    assert rule_classes(grammar_of(text))["S"].value == expected
