"""The proof of every row of random programs, before a checker that shares no code with the engine."""

import copy

import pytest

import cfpq_neo4j as cfpq
from tests.support import edits
from tests.support import value_strategies as some
from tests.support.oracle_recursion import solved
from tests.support.proof_checker import check_proof, paths_of
from tests.support.recursive_strategies import recursive_program
from tests.support.strategies import PARAMS
from tests.support.tables import about, edges_of, graph_of, in_order, rows_of
from tests.support.trials import showing, try_many
from tests.support.tuning import tune

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

# Beside those of `edits`, each with a form that a proof must follow.
QUERIES = [
    "Q(a) :- NOT EXISTS b ((a)-/ S /->(b), NOT (b)-/ :% /->(:P));",
    "Q(a, b) :- (a)-/ :% /->(b), NOT FORALL c (NOT (b)-/ S /->(c) OR c:P);",
    "Q(a, b) :- (a)-/ S /->(b), NOT (a:P, NOT (b)-/ :a /->()), NOT (b.price > 2 OR a = b);",
    "Q(a) :- a:R OR (a)-/ S /->(b), EXISTS a ((a)-[r]->(:P), r.price > 0);",
    "Q(a, r.price AS price, type(r) AS t) :- (a)-[r]-(:P)-/ S /->();",
    "Q(a, w) :- Far(a, w), NOT Own(a, w); Far(a, b.w AS w) :- (a)-/ :% /->(b); "
    "Own(a, a.w AS w) :- (a)-/ S /->();",
    "Q(count(*) AS n, avg(b.price) AS m) :- (a:P)-/ S /->(b);",
    "Q(a, collect(b.id) AS ids) :- (a)-/ S /->(b); Q(a, collect(a.id) AS ids) :- a:P;",
    "Q(a, min(b.price) AS low, max(b.gain) AS high) :- (a)-/ S /->(b);",
    "Q() :- (a)-/ S /->(b), a <> b;",
    "Q = (:% Busy?)+ Busy; Busy(x, count(y) AS n) :- (x)-/ S /->(y), x <> y;",
    "Q(a, b) :- p = (a)-/ :%+ /->(b), Via(p); Via = :% Busy :%*; Busy(x) :- (x)-/ S /->(:P);",
    "Q(a, max(length(p)) AS m, count(p) AS n) :- p = (a)-/ :% Busy? ~:%? /->(); Busy(x) :- (x)-/ :a /->();",
]


def check_all(text, names, edges, nodes, max_length):
    """Returns how many rows there were."""
    with showing(text, f"{edges=}", f"{nodes=}"):
        program, graph, count = cfpq.parse(text), graph_of(edges, nodes), 0
        whole = solved(program, edges, nodes, PARAMS, max_length or 0)
        for name in names:
            options = {"params": PARAMS, "max_length": max_length if name == "Q" else None}
            proofs = list(graph.proofs(program, name, **options))
            if not program.head(name).values:
                assert in_order(proof.row.values() for proof in proofs) == about(whole.table(name))
            assert len(proofs) == graph.count(program, name, **options)
            for proof in proofs:
                with showing(str(proof)):
                    check_proof(proof.to_dict(), whole, edges, nodes)
            if proofs and "NOT" not in text and "FORALL" not in text:
                again = (
                    graph_of(proofs[-1].subgraph().to_dict("records"), nodes)
                    if len(proofs[-1].subgraph())
                    else None
                )
                assert again is None or about([proofs[-1].row.values()])[0] in rows_of(
                    again.query(program, name, **options)
                )
            count += len(proofs)
    return count


def check_recursive(random):
    text, names = recursive_program(random)
    edges, nodes = some.weighted_graph(random, acyclic=False, max_edges=8)
    return check_all(text, names, edges, nodes, 2 if "length" in text else None)


def check_plain(random):
    rules = some.turning_rules(random)
    measure = some.measured(random, some.SUMS + some.ACYCLIC if rules.sure else some.BEST)
    measured = f"Q(a, b, {measure} AS m) :- p = (a)-/ S /->(b);"
    query = random.choice([*QUERIES, *edits.QUERIES, *edits.OF_NODES, *[measured] * 5])
    edges, nodes = some.weighted_graph(random, acyclic=False, max_edges=6)
    return check_all(
        f"{rules.text}\n{query}", ["Q"], edges, nodes, 3 if " = (" in query and "p =" in query else None
    )


def test_programs_without_recursion_through_queries():
    try_many(check_plain, "plain", share=2)


def test_recursive_programs():
    try_many(check_recursive, "rounds")


def test_rows_that_were_found_by_looking_ahead(monkeypatch):
    tune(monkeypatch, few_rounds=1)
    try_many(check_recursive, "ahead")


def test_in_small_pieces(monkeypatch):
    tune(monkeypatch, piece_rows=3, first_counted_rows=1, largest_written_out=0, few_starts=2)
    try_many(check_recursive, "pieces", share=0.4)


def test_the_checker_refuses_a_gap_and_a_circle():
    edges, nodes = edges_of("a T b; b T a"), [{"id": "a", "labels": "P"}, {"id": "b", "labels": ""}]
    program = cfpq.parse("U(x) :- x:P; U(y) :- U(x), (x)-[:T]->(y);")
    proof, whole = graph_of(edges, nodes).why(program, source="b").to_dict(), solved(program, edges, nodes)
    check_proof(proof, whole, edges, nodes)
    gap, circle = copy.deepcopy(proof), copy.deepcopy(proof)
    paths_of(gap["rows"][0])[0]["steps"].clear()
    circle["rows"][1]["because"] = [{"kind": "row", "row": 0}]
    for wrong in gap, circle:
        with pytest.raises((AssertionError, ValueError)):
            check_proof(wrong, whole, edges, nodes)
