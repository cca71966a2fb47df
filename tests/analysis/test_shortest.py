from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfpq_neo4j as cfpq
from tests.support.oracle import Oracle, Walk

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.errors.CfpqWarning")

LETTERS = {":a": (0, True), ":b": (1, True), "^:a": (0, False), "^:b": (1, False)}
BOUND = 4


def expression(random, depth):
    if not depth:
        return random.choice([":a", ":a", ":b", "^:a", "~:b", ":(a|b)", "()", "S", "T", "^T"])
    one, other = expression(random, depth - 1), expression(random, random.randrange(depth))
    times = random.choice(["*", "+", "?", "{2}", "{2,3}"])
    return random.choice([f"{one} {other}"] * 3 + [f"({one} | {other})", f"({one}){times}", f"^({one})"])


@given(st.randoms(use_true_random=True))
def test_shortest_words_agree_with_brute_force(random):
    text = f"S = {expression(random, 2)} | {expression(random, 3)}; T = {expression(random, 2)}"
    # On one node with a loop of each type, walks and words are the same thing.
    oracle = Oracle(cfpq.parse(text), [{"source": "n", "type": type, "target": "n"} for type in "ab"])
    for rule in cfpq.check(text).rules:
        walks = oracle.walks(rule.rule, BOUND)
        every = (word for size in range(BOUND + 1) for word in product(LETTERS, repeat=size))
        matching = [word for word in every if Walk("n", tuple(map(LETTERS.get, word))) in walks]
        assert [word.steps for word in rule.words if word.size <= BOUND] == matching[:3]
        assert rule.length == oracle.lengths(rule.rule).get(("n", "n"))


def doubling(count):
    return "".join(f"R{i} = R{i + 1} R{i + 1};" for i in range(count)) + f"R{count} = :a"


def test_an_exponential_length_is_given_without_the_word():
    checked = cfpq.check(doubling(200))
    assert checked.rules[0].length == 2**200
    assert checked.summary()[:2] == [f"R0: shortest match has {2**200} steps", "  " + ":a " * 20 + "…"]


def test_a_length_too_long_to_print_saturates():
    text = "".join(f"R{i} = R{i + 1}{{1000000}};" for i in range(170)) + "R170 = :a"
    assert cfpq.check(text).summary()[0] == "R0: shortest match has at least 10^1000 steps"


def test_every_kind_of_rule_gets_words():
    text = """Nested<Open, Close> = Open Nested<Open, Close>? Close; Above<t> = @P :a[v > t + $k];
              Pair = (:a, _) (~:b, :%); Never = :a Never; Uses = Hop Test;
              Hop(x, y) :- x = y; Test(x) :- x:P"""
    assert {rule.rule: [str(word) for word in rule.words[:1]] for rule in cfpq.check(text).rules} == {
        "Nested<:Open, :Close>": [":Open :Close"],
        "Above<$t>": [":a"],
        "Pair": ["(:a, _) (~:b, :%)"],
        "Never": [],
        "Uses": ["Hop"],
    }
