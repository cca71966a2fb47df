"""Named paths: which groups are refused, and cases that random programs seldom reach."""

import random

import numpy as np
import pytest

from cfpq_neo4j.errors import LimitError
from cfpq_neo4j.language import parse
from cfpq_neo4j.planner import make_plan
from tests.support.engine import numbered_graph
from tests.support.queries import answer, check, rows_of
from tests.support.query_strategies import LIBRARY, NESTED, REGULAR
from tests.support.strategies import random_graph

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

RULES = "S = :a S? :a; T = (:a, :a)* (:a, _)*; M = ((:a, :a) M (:a, _))?;"
TWO = "p = (x)-/ :a* /->(), q = (y)-/ :a* /->()"
CLASHES = [
    ("p = (x)-/ S /->(y), S(p)", r"p = \(x\)-/ S /->\(y\) and S\(p\) are not regular"),
    (f"{TWO}, S(p), ALIGNED M(p, q)", r"S\(p\) and ALIGNED M\(p, q\) are not regular"),
    (f"{TWO}, T(p, q), el(p, q)", r"T\(p, q\) and el\(p, q\) compare paths, and T\(p, q\) is not ALIGNED"),
    ("p = (x)-/ :a* /->(y), T(p, p)", r"T\(p, p\) names a path twice"),
]


def ring(size):
    return numbered_graph(size, a=(np.arange(size), (np.arange(size) + 1) % size))


def chain(size):
    return numbered_graph(size, a=(np.arange(size - 1), np.arange(1, size)))


@pytest.mark.parametrize(("group", "clash"), CLASHES)
def test_an_undecidable_group_needs_acyclic_data_or_a_bound(group, clash):
    text = f"{RULES} Q(x, y) :- {group}"
    for size in (1, 3):
        with pytest.raises(LimitError, match=f"{clash}.*--max-length"):
            answer(text, ring(size))
    assert answer(text, ring(3), max_length=2).count() > 0
    assert answer(text, chain(3)).count() > 0


@pytest.mark.parametrize(
    "use",
    [
        "Q(x) :- x:Absent, Hard(x, y)",
        "Q(x) :- NOT Hard(x, x)",
        "Q = @Absent Hard",
        "Q(x) :- (x)-/ Hard+ /->()",
    ],
)
def test_a_refusal_does_not_depend_on_where_the_group_stands(use):
    with pytest.raises(LimitError, match="undecidable"):
        answer(f"{RULES} Hard(x, y) :- {CLASHES[0][0]}; {use}", ring(3))


def test_a_step_in_both_directions_is_a_cycle():
    with pytest.raises(LimitError, match="steps of p form a cycle"):
        answer(f"{RULES} Q(x, y) :- p = (x)-/ ~:a+ /->(y), T(p, p)", chain(2))


@pytest.mark.parametrize("pattern", REGULAR + NESTED)
def test_each_kind_of_pattern_beside_another_constraint(pattern):
    text = f"Any = ~:%*; Q(x, y, p) :- p = (x)-/ {pattern} /->(y), Any(p); {LIBRARY}"
    edges, nodes = random_graph(random.Random(5), 4, 10)
    nodes = [node | {"labels": "PR"[index % 2]} for index, node in enumerate(nodes)]
    assert check(text, (edges, nodes), random.Random(1), max_length=3) > 0


def test_paths_may_go_round_cycles_many_times():
    # The lengths must be 1 modulo 7 and 2 modulo 11, which first happens at 57.
    sources = np.arange(18)
    graph = numbered_graph(18, a=(sources, np.array([*range(1, 7), 0, *range(8, 18), 7])))
    text = "Q(a, b, c, d, p, q) :- p = (a)-/ :a* /->(b), q = (c)-/ :a* /->(d), el(p, q)"
    given = {0: [0], 1: [1], 2: [7], 3: [9]}
    (rows,) = answer(text, graph, given).slices()
    assert [walks.offsets.tolist() for walks in rows.paths] == [[0, 57], [0, 57]]
    assert [answer(text, graph, given, max_length=most).count() for most in (56, 57)] == [0, 1]


def test_united_queries_give_the_shorter_path():
    text = """Q(x, y, p) :- p = (x)-/ :a+ /->(y);
              Q(y, x, q) :- q = (y)-/ ^:a+ /->(x), r = (x)-/ :a+ /->(y), el(q, r) ;
              Q(x, y, p) :- p = (x)-/ :b /->(y), (x:P OR r = (x)-/ :% /->());"""
    for seed in range(4):
        assert check(text, random_graph(random.Random(seed), 4, 8), random.Random(seed), max_length=3) > 0


def test_comparisons_hold_on_relationships_that_another_program_derived():
    graph = chain(3)
    object.__setattr__(graph, "derived", np.ones(2, bool))
    text = "Q(x, y) :- p = (x)-/ :a /->(), q = (y)-/ :a /->(), eq(p, q), x <> y"
    assert rows_of(answer(text, graph)) == [(0, 1), (1, 0)]


def test_a_grammar_with_a_huge_automaton_drives_the_group():
    doubling = "D0 = :a;" + "".join(f"D{n + 1} = D{n} D{n};" for n in range(20))
    text = f"{doubling} Q(x, y) :- p = (x)-/ D20 /->(y), q = (x)-/ :a* /->(), el(p, q)"
    assert rows_of(answer(text, ring(5), {0: [0]})) == [(0, 2**20 % 5)]


def test_a_second_huge_automaton_is_refused():
    text = "Q(x, y) :- p = (x)-/ :a{100000} /->(y), q = (x)-/ :a{100001} /->(), prefix(p, q)"
    with pytest.raises(LimitError, match=r":a\{100001\}.* states"):
        answer(text, ring(5))


def test_a_plan_prints_its_atoms():
    text = (
        f"{RULES} Q(x, p) :- p = (x)-/ S /->(y), q = (y)-/ :a* /->(), el(p, q), FORALL z (NOT z:L OR S(x, z))"
    )
    assert str(make_plan(parse(text), "Q")).startswith(
        """Q(x, p) :-
  for some y, _, all of:
    by counting, every z with:
      z:L
    also has:
      (x)-/ S /->(z)
    paths that move together:
      p = (x)-/ S /->(y)
      q = (y)-/ :a* /->(_)
      el(p, q)
S, from given sources:
"""
    )
