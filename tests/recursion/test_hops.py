"""Relationship patterns, hops as relationships, measures of expressions, `CASE`, `collect` and exact sums."""

import math
from datetime import timedelta
from functools import partial

import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.values import Duration
from tests.support.oracle_recursion import solved
from tests.support.tables import about, cells_of, edges_of, graph_of, rows_of
from tests.support.trials import showing, try_many
from tests.support.tuning import tune
from tests.support.value_strategies import weighted_graph

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

ARROWS = ["-[r]->", "<-[r:a|b]-", "-[r]-", "-[r:a]-", "-[r {price: 2}]->"]
HOP = "H(a, b, r.price AS price, r.gain + 1 AS g) :- (a){}(b); "
QUERIES = [
    "Q(a, type(r) AS t, count(*) AS n, sum(r.ratio) AS s) :- (a){}(b)",
    "Q(a, b) :- (a){}(b), (b)-[s]->(a), r <> s",
    "Q(a, c) :- (a:P){}({{gain: 1}})-[:a]->(c) OR (a)-/ :b /->(c {{price: a.price}})",
    "Q(a) :- (a)-[]->(), FORALL r, b (NOT (a){}(b) OR r.price > 1)",
    "Q(a, CASE WHEN r.gain <> 0 THEN 12 / r.gain WHEN a.price > 2 THEN 0 END AS v) :- (a){}()",
    "Q(CASE type(r) WHEN 'a' THEN 1 ELSE 2 END AS k, collect(r.price) AS all) :- (){}()",
    "Q(a, collect(DISTINCT b.gain) AS gains) :- (a){}(b)",
    HOP + "Q = H[price < 4]+",
    HOP + "Q = ~H[g AS x] :% ^H[g = x] | H[price AS x, g AS y] @[?x < y]",
    HOP + "Q(a, b, count(p) AS n) :- p = (a)-/ (H | :%) (^H | :a)? /->(b)",
    HOP + "Q(a, b, min(sum(p.price)) AS n) :- p = (a)-/ (H[g > 0] | :b)+ /->(b)",
    HOP + "Q(a, b, max(sum(p.price * 2 + coalesce(p.g, 1))) AS n) :- p = (a)-/ (H | :b) :%? /->(b)",
    HOP + "Q(a, b, max(min(nodes(p).price - nodes(p).gain)) AS n) :- p = (a)-/ H+ /->(b)",
    HOP + "Q(a, b) :- p = (a)-/ H :% /->(b), q = (a)-/ (H | :%)+ /->(b), el(p, q), NOT eq(p, q)",
]


def check(query, random):
    text, (edges, nodes) = query.format(random.choice(ARROWS)), weighted_graph(random, False, 7)
    with showing(text, f"{edges=}", f"{nodes=}"):
        bound = {"max_length": 3} if "p =" in text else {}
        expected = solved(cfpq.parse(text), edges, nodes, **bound).table("Q")
        expected = [[list(cell) if isinstance(cell, tuple) else cell for cell in row] for row in expected]
        assert rows_of(graph_of(edges, nodes).query(text, "Q", **bound)) == about(expected)
    return len(expected)


@pytest.mark.parametrize("query", QUERIES)
def test_against_the_oracle(query):
    try_many(partial(check, query), "hops", share=0.3, least_answered=0)


def test_a_sum_of_floats_is_correctly_rounded_in_any_order(monkeypatch):
    def check_sum(random):
        tune(monkeypatch, piece_rows=random.choice([2, 1000]))
        terms = [random.uniform(-1, 1) * 10 ** random.randint(-20, 20) for _ in range(random.randint(1, 12))]
        terms += [-term for term in random.sample(terms, len(terms) // 2)]
        graph = graph_of([{"source": "a", "type": "E", "target": "b", "w": term} for term in terms])
        total = math.fsum(terms)
        assert cells_of(graph.query("Q(sum(r.w) AS s, avg(r.w) AS m) :- ()-[r]->()")) == [
            [total, total / len(terms)]
        ]
        return 1

    try_many(check_sum, "sums")


ROADS = graph_of(edges_of("a R b km=100 speed=50; a R b km=90 speed=30; b W c; c R d km=40 speed=40"))
ROAD = "Road(a, b, r.km / r.speed AS hours) :- (a)-[r:R]->(b); "


def test_a_hop_stands_in_a_witness_with_its_columns():
    witness = ROADS.path(ROAD + "Trip = (Road | :W)+", "Trip", source="a", target="d", minimize="hours")
    assert (witness.cost, [step.type for step in witness.steps]) == (3, ["Road", "W", "Road"])
    assert witness.steps[0].properties == {"hours": 2}
    assert "Road" not in witness.to_cypher() and "Road" in witness.to_html()


def test_a_hop_is_neither_a_stored_type_of_its_name_nor_any_type():
    text = "R(a, b) :- (a)-/ :W /->(b); Q(a, b, count(p) AS n) :- p = (a)-/ R | :% | :R /->(b)"
    assert rows_of(ROADS.query(text, "Q")) == [["a", "b", 2], ["b", "c", 2], ["c", "d", 1]]


def test_a_hop_through_the_database_leaves_a_gap_in_the_statement(driver):
    with cfpq.connect(driver) as db:
        db.load(ROADS)
        witness = db.path(ROAD + "Trip = (Road | :W)+", "Trip", source="a", target="d")
    drawn = [
        [node["id"] for node in path.nodes] for (path,) in driver.execute_query(witness.to_cypher()).records
    ]
    assert drawn == [["a"], ["b", "c"], ["d"]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ROAD + "Q = Road[hour < 2]", "(?s)Road has no column hour.*hours"),
        ("S = :R; Q = S[km < 2]", "S is not a query of two node columns"),
        (ROAD + "Q = Road[hours < 'x']", "have no order"),
        (
            ROAD + "Q(min(sum(p.hour)) AS h) :- p = ()-/ Road+ /->()",
            "No Road .* `hour`.*Did you mean `hours`",
        ),
        ("Q(min(sum(p.km / p.sped)) AS h) :- p = ()-/ :R+ /->()", "has the property `sped`"),
        ("Q(min(sum(p.km * a.x)) AS h) :- p = (a)-/ :R+ /->()", "not a measure of a path"),
    ],
)
def test_mistakes(text, words):
    with pytest.raises(cfpq.InputError, match=words):
        ROADS.query(text, "Q")


def test_a_hop_whose_weight_is_always_null_is_not_free():
    text = "H(a, b, r.km AS km) :- (a)-[r:W]->(b); Q(min(sum(p.km)) AS km) :- p = ()-/ :R H /->()"
    with pytest.raises(cfpq.InputError, match=r"\(b\)-\[:H\]->\(c\), which has no km"):
        ROADS.query(text, "Q")


def test_questions_share_the_hops_only_while_their_parameters_agree():
    text = "Road(a, b) :- (a)-[r:R]->(b), r.km = $km; Trip = (Road | :W)+"
    assert [ROADS.count(text, "Trip", source="a", params={"km": km}) for km in (90, 90, 40, 100)] == [
        2,
        2,
        0,
        2,
    ]


def test_a_type_with_only_some_properties_of_a_weight_is_not_free():
    graph = graph_of(edges_of("a R b km=10 speed=5; b F c km=7"))
    with pytest.raises(cfpq.InputError, match="has no km / speed"):
        graph.query("Q(a, b, min(sum(p.km / p.speed)) AS h) :- p = (a)-/ :%+ /->(b)")


def test_durations_add_up_along_a_path():
    spans = {"ab": timedelta(hours=20), "bc": timedelta(hours=5, microseconds=1), "ac": timedelta(days=2)}
    graph = graph_of([{"source": a, "type": "R", "target": b, "t": span} for (a, b), span in spans.items()])
    text = "Q(a, b, {}(sum(p.t)) AS t) :- p = (a)-/ :R+ /->(b)"
    best = [graph.query(text.format(each), source="a", target="c").t[0] for each in ("min", "max")]
    assert best == [Duration(0, 0, 25 * 3600, 1000), timedelta(days=2)]
    assert graph.path("S = :R+", source="a", target="c", minimize="t").length == 2
    with pytest.raises(cfpq.ProgramError, match="compares a duration with a number"):
        graph.query(f"Soon(a, b) :- Q(a, b, t), t < 40; {text.format('min')}")
    with pytest.raises(cfpq.InputError, match="has months"):
        graph.query(text.format("min").replace("p.t", "p.t + duration('P1M')"))
