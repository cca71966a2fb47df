"""Random recursive programs against naive recursion, in each way that the engine has for them."""

import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine import evaluate
from cfpq_neo4j.engine.queries import fixpoint
from cfpq_neo4j.planner import make_plan
from tests.support.oracle_recursion import solved
from tests.support.oracle_tables import node_places
from tests.support.queries import only_needed
from tests.support.recursive_strategies import recursive_program
from tests.support.tables import about, graph_of, rows_of
from tests.support.trials import showing, try_many
from tests.support.tuning import tune
from tests.support.value_strategies import weighted_graph

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")


def check(random):
    (text, names), (edges, nodes) = (
        recursive_program(random),
        weighted_graph(random, acyclic=False, max_edges=8),
    )
    with showing(text, f"{edges=}", f"{nodes=}"):
        program, graph = cfpq.parse(text), graph_of(edges, nodes)
        oracle = solved(program, edges, nodes, max_length=2 if "length" in text else 0)
        for name in names:
            if "length" in text and name == "Q":
                assert rows_of(graph.query(program, "Q", max_length=2)) == about(oracle.table("Q"))
                continue
            with showing(name):
                assert rows_of(graph.query(program, name)) == about(oracle.table(name))
                check_given_end(random, program, name, (edges, nodes), oracle.table(name))
    return len(oracle.table("Q"))


def check_given_end(random, program, name, graph, table):
    """On no more of the graph than the plan's route reaches."""
    places = node_places(program.head(name))
    column, node = random.randrange(len(places)), random.choice(graph[1])["id"]
    plan = make_plan(program, name, {}, frozenset({column}))
    needed = only_needed(*graph, plan, {column: [node]})
    ids = needed.node_properties["id"].tolist()
    slices = evaluate(plan, needed, {column: needed.positions([ids.index(node)])}, Budget()).slices()
    found = [
        [*(ids[at] for at in row), *values]
        for rows in slices
        for row, *values in zip(rows.nodes.tolist(), *(each.tolist() for each in rows.values), strict=True)
    ]
    with showing(f"{column=} {node=}"):
        assert sorted(found) == about(sorted(row for row in table if row[places[column]] == node))


def test_in_rounds():
    try_many(check, "rounds")


def test_in_small_pieces(monkeypatch):
    tune(monkeypatch, piece_rows=3, first_counted_rows=1, largest_written_out=0, few_starts=2)
    try_many(check, "pieces", share=0.5)


@pytest.mark.parametrize("way", ["look_ahead", "walk_ahead"])
def test_looking_ahead_after_the_first_round(monkeypatch, way):
    tune(monkeypatch, few_rounds=1)
    sizes, ahead = [], getattr(fixpoint, way)
    monkeypatch.setattr(fixpoint, "look_ahead", lambda *_: [])
    monkeypatch.setattr(
        fixpoint, way, lambda *given: [sizes.append(one[1].size) or one for one in ahead(*given)]
    )
    try_many(check, way)
    assert any(sizes)
