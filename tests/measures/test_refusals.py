"""What is refused and what is an error, and that each names its cause."""

import warnings

import pytest

import cfpq_neo4j as cfpq
from tests.support.tables import edges_of, graph_of, rows_of

LARGEST = 2**63 - 1


def ask(edges, measure, expression=":R+", nodes=(), **options):
    text = f"Q(a, b, {measure} AS m) :- p = (a)-/ {expression} /->(b);"
    return rows_of(graph_of(edges_of(edges), nodes).query(text, **options))


def assert_names(error, *nodes):
    assert all(node in str(error.value) for node in nodes), error.value


# From `start`, one branch leads to `safe` and another through the cycle of `ping` and `pong` to `beyond`.
FORK = "start R safe w=1; start R ping w=1; ping R pong w={0}; pong R ping w={0}; pong R beyond w=1"
ENDLESS = [
    ("count(p)", 1),
    ("max(length(p))", 1),
    ("max(sum(p.w))", 1),
    ("min(sum(p.w))", -1),
    ("max(product(p.w))", 2),
    ("sum(product(p.w))", 1),
    ("sum(product(p.w))", 1.5),
    ("sum(product(p.w))", -1.0),
]


@pytest.mark.parametrize(("measure", "weight"), ENDLESS)
@pytest.mark.parametrize("ends", [{}, {"source": "start"}, {"target": "beyond"}], ids=str)
def test_a_cycle_that_leaves_no_answer_is_named(measure, weight, ends):
    with pytest.raises(cfpq.LimitError) as error:
        ask(FORK.format(weight), measure, **ends)
    assert_names(error, "ping", "pong")


@pytest.mark.parametrize(("measure", "weight"), ENDLESS)
def test_only_the_rows_asked_for_can_be_refused(mode, measure, weight):
    edges, row = FORK.format(weight), ["start", "safe", 1]
    assert ask(edges, measure, target="safe") == [row]
    assert ask(edges, measure, source="start", target="safe") == [row]
    assert ask(edges + "; lone R safe w=1", measure, source="lone") == [["lone", "safe", 1]]
    # The search from `start` enters the cycle, but no matching path does.
    assert ask(edges, measure, ":R+ @[id = 'safe']") == [row]


@pytest.mark.parametrize("condition", ["b.id = 'safe'", "NOT (b)-/ :R /->(), NOT (b)-/ ^:R ^:R /->()"])
def test_rows_that_the_body_rules_out_are_not_refused(condition):
    text = f"Q(a, b, count(p) AS m) :- p = (a)-/ :R+ /->(b), {condition};"
    assert rows_of(graph_of(edges_of(FORK.format(1))).query(text)) == [["start", "safe", 1]]


def test_a_cycle_that_the_bindings_keep_a_path_from_going_round():
    graph = graph_of(edges_of("x R y t=1; y R x t=2; x R y t=3"))
    text = """Q(a, b, count(p) AS n, max(length(p)) AS most) :- p = (a)-/ :R[t AS u] Later<u>? /->(b);
              Later<u> = :R[t > u, t AS v] Later<v>?;"""
    assert rows_of(graph.query(text, source="x")) == [["x", "x", 1, 2], ["x", "y", 3, 3]]


def test_going_to_and_fro_is_a_cycle():
    with pytest.raises(cfpq.LimitError) as error:
        ask("ping R pong", "count(p)", "~:R+")
    assert_names(error, "ping", "pong")


def test_a_sum_must_converge_absolutely():
    """The two loops cancel, so a linear system alone would have a solution."""
    with pytest.raises(cfpq.LimitError, match="ping"):
        ask("ping R ping w=0.75; ping R ping w=-0.75", "sum(product(p.w))")


def test_a_negative_factor_under_max_is_refused():
    edges = "ping R pong w=-2; lone R safe w=3"
    with pytest.raises(cfpq.LimitError) as error:
        ask(edges, "max(product(p.w))")
    assert_names(error, "ping", "pong")
    assert ask(edges, "max(product(p.w))", source="lone") == [["lone", "safe", 3]]


def test_minimize_refuses_a_negative_cycle():
    graph = graph_of(edges_of(FORK.format(-1)))
    with pytest.raises(cfpq.LimitError) as error:
        graph.path("S = :R+", source="start", target="beyond", minimize="w")
    assert_names(error, "ping", "pong")
    assert graph.path("S = :R+", source="start", target="safe", minimize="w").cost == 1


@pytest.mark.parametrize(
    "measure", ["min(sum(p.w))", "sum(product(p.w))", "max(product(p.w))", "max(min(p.w))"]
)
@pytest.mark.parametrize("wrong", ["'heavy'", "True", "[1]"])
def test_a_value_of_the_wrong_kind_names_its_relationship(measure, wrong):
    edges = f"start R ping w=1; ping R pong w={wrong}; lone R safe w=1"
    with pytest.raises(cfpq.CfpqError) as error:
        ask(edges, measure)
    assert_names(error, "ping", "pong")
    assert ask(edges, measure, source="lone") == [["lone", "safe", 1]]


def test_a_value_of_the_wrong_kind_names_its_node():
    with pytest.raises(cfpq.CfpqError, match="pong"):
        ask("ping R pong", "min(sum(nodes(p).w))", nodes=[{"id": "ping", "w": 1}, {"id": "pong", "w": "x"}])


@pytest.mark.parametrize(
    ("measure", "first", "second", "expected"),
    [
        ("min(sum(p.w))", 2**53, 1, 2**53 + 1),
        ("min(sum(p.w))", 2**62, 2**62 - 1, LARGEST),
        ("max(sum(p.w))", 2**60, -1, 2**60 - 1),
        ("max(min(p.w))", 2**60 + 1, 2**60 + 3, 2**60 + 1),
        ("max(product(p.w))", 3**19, 3**20, 3**39),
        ("sum(product(p.w))", 3**19, -(3**20), -(3**39)),
    ],
)
def test_integers_stay_exact(mode, measure, first, second, expected):
    ((_, _, found),) = ask(f"x R y w={first}; y R z w={second}", measure, ":R :R")
    assert (found, type(found)) == (expected, int)


def test_integers_stay_exact_beside_a_null():
    graph = graph_of(edges_of("x R y"), [{"id": "x", "w": 2**53 + 1}, {"id": "y"}])
    assert rows_of(graph.query("Q(a, a.w AS w) :- a:Node")) == [["x", 2**53 + 1], ["y", None]]


@pytest.mark.parametrize(
    ("measure", "weight"),
    [
        ("min(sum(p.w))", 2**62),
        ("max(sum(p.w))", 2**62),
        ("min(sum(p.w))", -(2**62) - 1),
        ("max(product(p.w))", 2**32),
        ("sum(product(p.w))", 2**32),
    ],
)
def test_an_overflow_along_a_path_is_an_error(mode, measure, weight):
    with pytest.raises(cfpq.CfpqError, match=r"(?i)overflow|too large|64"):
        ask(f"x R y w={weight}; y R z w={weight}", measure)


def test_paths_are_counted_exactly_until_they_overflow(mode):
    triples = "; ".join(f"n{i} R n{i + 1}" for i in range(40) for _ in range(3))
    assert ask(triples, "count(p)", source="n0", target="n39") == [["n0", "n39", 3**39]]
    with pytest.raises(cfpq.CfpqError, match=r"(?i)overflow|too large|64"):
        ask(triples, "count(p)", source="n0", target="n40")


def test_an_overflow_over_rows_is_an_error():
    graph = graph_of(edges_of("x R y"), [{"id": "x", "w": LARGEST}, {"id": "y", "w": 1}])
    with pytest.raises(cfpq.CfpqError, match=r"(?i)overflow|too large|64"):
        graph.query("Q(sum(a.w) AS total) :- a:Node")


def test_a_type_that_never_has_the_property_draws_no_warning():
    with warnings.catch_warnings(action="error", category=cfpq.CfpqWarning):
        assert ask("x FLIGHT y price=4; y WALK z", "min(sum(p.price))", ":FLIGHT :WALK") == [["x", "z", 4]]
