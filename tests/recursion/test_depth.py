"""Deep recursions take few rounds of Python, and endless ones meet a limit."""

import numpy as np
import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.engine.queries import fixpoint
from tests.support.tables import edges_of, graph_of, rows_of
from tests.support.tuning import tune

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

LINKS = 20_000
HELD = "Q(c) :- c.id = 0; Q(c) :- Held(c, s), s {}; Held(c, {} AS s) :- Q(o), (o)-[r:E]->(c);"


@pytest.fixture(scope="module")
def chain():
    """Three relationships join each node to the next. Only a correctly rounded sum of their ratios is 0.5."""
    sources = np.repeat(np.arange(LINKS), 3)
    ratios = np.tile([0.42, 0.04, 0.04], LINKS)
    return cfpq.from_pandas(
        pd.DataFrame({"source": sources, "type": "E", "target": sources + 1, "ratio": ratios})
    )


@pytest.fixture
def rounds(monkeypatch):
    counted, join = [], fixpoint.Fixpoint._join_new_rows
    monkeypatch.setattr(fixpoint.Fixpoint, "_join_new_rows", lambda self: counted.append(1) or join(self))
    return counted


@pytest.mark.parametrize(
    "text",
    [
        "Q(x) :- x.id = 0; Q(y) :- Q(x), (x)-/ :E /->(y);",
        "Q(x) :- x.id = 0; Q(y) :- (x)-/ Q :E /->(y);",
        "Q(y) :- FORALL x (NOT (x)-/ :E /->(y) OR Q(x));",
        "Q(y) :- NOT EXISTS x ((x)-/ :E /->(y), NOT Other(x)); Other(x) :- Q(x) OR x:Never;",
        "Q(x, 0 AS n) :- x.id = 0; Q(y, m + 1 AS n) :- Q(x, m), (x)-/ :E /->(y);",
        "Q(x, 'a' AS n) :- x.id = 0; Q(y, n) :- Q(x, n), (x)-[r:E]->(y), r.ratio > 0.1;",
        "Q(a, b, c) :- a.id = 0, a = b, b = c; Q(x, y, c) :- Q(a, b, c), (a)-[:E]->(x), (b)-[:E]->(y);",
        HELD.format(">= 0.5", "sum(r.ratio)"),
        HELD.format("> 2", "count(*)"),
        HELD.format(">= 1", "count(DISTINCT o)"),
        HELD.format("< 0.05", "min(r.ratio)"),
    ],
)
def test_a_long_chain_takes_few_rounds(chain, rounds, text):
    assert chain.count(text, "Q") == LINKS + 1
    assert len(rounds) < 200


def test_a_threshold_that_is_just_missed_stays_shut(chain, monkeypatch):
    tune(monkeypatch, few_rounds=1, round_rows=10**6)
    assert chain.count(HELD.format("> 0.5", "sum(r.ratio)"), "Q") == 1


def test_a_given_source_is_passed_into_the_group(chain, rounds):
    text = """Q(x, y) :- Stake(x, y, s), s >= 0.5;
              Stake(x, y, sum(r.ratio) AS s) :- (x = z OR Q(x, z)), (z)-[r:E]->(y);"""
    assert chain.count(text, "Q", source=5) == LINKS - 5
    assert len(rounds) < 200


def test_a_closure_is_planned_as_its_rule(chain, rounds):
    text = "T(x, y) :- (x)-/ :E /->(y); T(x, z) :- T(x, y), T(y, z); Q(x) :- T(x, y), y.id = 100;"
    assert (chain.count(text, "T", source=0), chain.count(text, "Q"), rounds) == (LINKS, 100, [])


CYCLE = graph_of(edges_of("a E b w=1; b E a w=2"))
AT = "At(x, {} AS n) :- x.id = 'a'; At(y, {} AS n) :- At(x, m), (x)-[r:E]->(y){};"


@pytest.mark.parametrize(
    "parts",
    [
        ("0", "m + r.w", ""),
        ("0", "m + 1", ", m >= 0"),
        ("0", "abs(m) + 1", ""),
        ("'x'", "m + m", ""),
        ("[]", "[m]", ""),
    ],
)
def test_a_value_that_grows_for_ever_meets_a_limit_that_names_its_column(monkeypatch, parts):
    tune(monkeypatch, most_turns=200)
    with pytest.raises(cfpq.LimitError, match="The column n of At"):
        CYCLE.count(AT.format(*parts))


@pytest.mark.parametrize(
    ("parts", "rows"),
    [
        (("0", "m + 1", ", m < 500"), 501),
        (("500", "m - 1", ", 0 < m"), 501),
        (("0", "(m + 1) % 400", ""), 400),
    ],
)
def test_a_finite_recursion_is_not_stopped(monkeypatch, parts, rows):
    tune(monkeypatch, most_turns=200)
    assert CYCLE.count(AT.format(*parts)) == rows


def test_a_sum_that_nothing_tests_is_stopped_soon(rounds):
    with pytest.raises(cfpq.LimitError, match="The column n of At"):
        CYCLE.count(AT.format("0", "m + coalesce(r.w, 0)", ""))
    assert len(rounds) < 200


def test_a_negative_term_is_refused_only_where_it_is_reached(monkeypatch):
    tune(monkeypatch, few_rounds=1)
    text = HELD.format(">= 1", "sum(r.w)").replace("0", "'a'")
    assert rows_of(graph_of(edges_of("a E b w=1; b E c w=1; x E c w=-1")).query(text, "Q")) == [
        ["a"],
        ["b"],
        ["c"],
    ]
    with pytest.raises(cfpq.InputError, match=r"sum\(r.w\) meets -1, for (?=.*o = b)(?=.*c = c)"):
        graph_of(edges_of("a E b w=1; a E c w=1; b E c w=-1")).query(text, "Q")


def test_a_maximum_of_values_without_an_order_is_refused():
    text = HELD.format(">= 1", "max(r.w)").replace("0", "'a'")
    with pytest.raises(cfpq.InputError, match="values that have an order"):
        graph_of(edges_of("a E b w=1; a E b w='x'")).query(text, "Q")
