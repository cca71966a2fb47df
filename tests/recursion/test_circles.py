"""Which circles are accepted, and what the error says of the others."""

import pytest

import cfpq_neo4j as cfpq
from tests.support.commands import cli

HELD = "Held(c, {} AS s) :- Q(o), (o)-[r:E]->(c); "
SUM, LEAST = HELD.format("sum(r.w)"), HELD.format("min(r.w)")
STAKE = "Stake(a, b, sum(r.w) AS s) :- Q(a, c), (c)-[r:E]->(b); "


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Q(x) :- (x)-/ :E /->(y), NOT Q(y)", r"(?s)circle Q -> Q, Q stands under NOT.*FORALL y"),
        ("Q(x) :- NOT (x)-/ R /->(); R = :E S; S = Q", "circle Q -> R -> S -> Q, R stands under NOT"),
        ("Q(x) :- FORALL y (NOT Q(y) OR (x)-/ :E /->(y))", "Q stands under NOT"),
        (
            SUM + "Q(c) :- Held(c, s), s < 1",
            r"(?s)Q -> Held -> Q, the column s of Held is tested by s < 1.*> or >=",
        ),
        (SUM + "Q(c) :- Held(c, s), s = 1", "tested by s = 1"),
        (SUM + "Q(c) :- Held(c, s), NOT s >= 1", "tested by NOT s >= 1"),
        (SUM + "Q(c) :- Held(c, s), 0 - s > 1", "tested by 0 - s > 1"),
        (SUM + "Q(c) :- Held(c, s), Held(d, t), s > t", "tested by s > t"),
        (SUM + "Q(c) :- Held(c, s), Held(d, s), c <> d", "the column s of Held is joined"),
        (LEAST + "Q(c) :- Held(c, s), s > 1", "(?s)tested by s > 1.*< or <="),
        (LEAST + SUM + "Q(c) :- Held(c, s), s > 1", "tested by s > 1"),
        ("D(y, min(d + r.w) AS e) :- D(x, d), (x)-[r:E]->(y)", "the column e of D is passed on"),
        (HELD.format("avg(r.w)") + "Q(c) :- Held(c, s), s > 1", r"avg\(…\) cannot be taken"),
        (HELD.format("collect(r.w)") + "Q(c) :- Held(c, s)", r"collect\(…\) cannot be taken"),
        (STAKE + "Q = Stake[s < 1]", "tested by s < 1"),
        (STAKE + "Q = Stake[s AS t] :E[w = t]", "the column s of Stake is bound"),
        ("Q(a, b) :- p = (a)-/ Q? /->(b), q = (a)-/ :E /->(b), el(p, q)", "the path p is compared"),
    ],
)
def test_a_circle_that_could_lose_rows_is_refused(text, words):
    with pytest.raises(cfpq.ProgramError, match=words):
        cfpq.parse(text)


@pytest.mark.parametrize(
    "text",
    [
        SUM + "Q(c) :- Held(c, s), c.limit * 2 <= s",
        SUM + "Q(c) :- Held(c, s), s > 5 OR (s > 1 AND c:Small)",
        SUM + "Q(c) :- (Held(c, s) OR EXISTS d (Held(d, s), (d)-/ :E /->(c))), s > 1",
        SUM + "Q(c) :- Held(c, s), s > 1; Outside(c, s * 2 AS t) :- Held(c, s), s < 3, NOT Q(c)",
        "Q(y, n) :- Q(x, n), (x)-/ :E /->(y); Q(x, x.n AS n) :- x:Start",
        "Size(x, count(y) AS n) :- (x)-/ :E /->(y); Q(y) :- Q(x), Size(x, n), n < 3, (x)-/ :E /->(y)",
    ],
)
def test_a_circle_that_only_gains_rows_is_accepted(text):
    assert cfpq.parse(text).queries("Q")


def test_explain_shows_the_strata_and_contains_does_not_know():
    text = SUM + "Q(c) :- c:L OR EXISTS s (Held(c, s), s > 1); Free(c) :- NOT Q(c); L(c) :- c:L"
    plan = cli("explain", "-e", text, "Free", "--no-estimate").out
    assert "Stratum 1, a recursive group" in plan and "Held(c, s) :-" in plan
    assert "the rows of Q(c), from the last stratum" in cli("explain", "-e", text, "Q", "--no-estimate").out
    assert cfpq.contains(text, "L", "Q").answer == "unknown"
