"""A snapshot answers as its database would have, and threads may share either."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

import cfpq_neo4j as cfpq
from tests.support.database import put, put_chain, run
from tests.support.oracle import Oracle
from tests.support.oracle_recursion import solved
from tests.support.query_strategies import QueryWriter
from tests.support.recursive_strategies import recursive_program
from tests.support.strategies import PARAMS, random_graph
from tests.support.tables import edges_of, graph_of, in_order, rows_of
from tests.support.trials import showing
from tests.support.value_strategies import weighted_graph

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")

ABOVE = "Above = :P+"


@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_the_oracle(driver, database, seed):
    random = Random(seed)
    edges, nodes = random_graph(random)
    put(driver, edges, nodes)
    for _ in range(4):
        text = QueryWriter(random).program()
        snapshot, oracle = database.snapshot(text), Oracle(cfpq.parse(text), edges, nodes, PARAMS)
        with showing(text):
            for name in "S", "Hop", "Test":
                assert rows_of(snapshot.query(text, name, params=PARAMS)) == in_order(oracle.rows(name))
                for node in (row["id"] for row in nodes):
                    expected = in_order(row for row in oracle.rows(name) if row[0] == node)
                    assert rows_of(snapshot.query(text, name, params=PARAMS, source=node)) == expected


@pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")
def test_it_holds_what_recursive_programs_read(driver, database):
    random = Random(0)
    edges, nodes = weighted_graph(random, acyclic=False)
    put(driver, edges, nodes)
    for _ in range(6):
        text, names = recursive_program(
            random, ["Q(a, b) :- B(a, b)", "Q(a, b, n) :- M(a, b, n)", "Q = R U?"]
        )
        snapshot, oracle = database.snapshot(text), solved(cfpq.parse(text), edges, nodes)
        with showing(text):
            assert [rows_of(snapshot.query(text, name)) for name in names] == [
                in_order(oracle.table(name)) for name in names
            ]


@pytest.mark.short
def test_it_has_the_keys_and_ids_of_the_database(driver, database):
    run(
        driver, "CREATE (:X {id: 1})-[:P {w: 5}]->({name: 'b'})-[:P]->(), (:_Cfpq {name: 'b'}), ({id: 'far'})"
    )
    snapshot = database.snapshot(ABOVE, properties="w")
    own, theirs = (graph.query(ABOVE, element_ids=True) for graph in (snapshot, database))
    assert rows_of(own) == rows_of(theirs) and len(own) == 3
    own, theirs = (graph.path("S = :P :P", source=1) for graph in (snapshot, database))
    assert (own.to_dict(), own.to_cypher()) == (theirs.to_dict(), theirs.to_cypher())
    assert snapshot.count(ABOVE, source="far") == 0
    with pytest.raises(cfpq.InputError, match="No node"):
        snapshot.count(ABOVE, source="nobody")


@pytest.mark.parametrize(
    ("program", "options", "words"),
    [
        ("S = :Q", {}, "the relationships :Q"),
        ("S = :P[w > 1]", {}, "the property `w` of :P"),
        (ABOVE, {"show": "age"}, "the property `age` of nodes"),
        (ABOVE, {"source": cfpq.select("age=3")}, "the property `age` of nodes"),
        ("S = :P*", {}, "the nodes that are on none"),
    ],
)
def test_it_refuses_what_it_does_not_hold(driver, database, program, options, words):
    put(driver, edges_of("a P b w=2; b Q c"), [{"id": "a", "age": 3}])
    narrow = database.snapshot(ABOVE)
    # No warning may first claim that the graph lacks it.
    with (
        pytest.raises(cfpq.InputError, match=f"does not hold {words}"),
        warnings.catch_warnings(action="error", category=cfpq.CfpqWarning),
    ):
        narrow.query(program, **options)
    wider = database.snapshot(program, properties="age")
    assert rows_of(wider.query(program, **options)) == rows_of(database.query(program, **options))


def test_it_tells_derived_relationships_from_others(driver, database):
    put(driver, ["a P b", "b P c"])
    database.sync(f"{ABOVE}; DERIVE :X FROM Above;")
    named, untyped = database.snapshot("S = :P :X"), database.snapshot("S = :%")
    assert [named.count(f"S = {step}") for step in (":%", ":!P", ":X")] == [2, 0, 3]
    assert [untyped.count(f"S = {step}") for step in (":%", ":!P", ":P")] == [2, 0, 2]
    with pytest.raises(cfpq.InputError, match="does not hold the derived relationships :X"):
        untyped.count("S = :X")


def test_a_refresh_costs_one_poll_unless_someone_has_committed(driver, watched):
    database, proxy = watched
    put(driver, ["a P b"])
    snapshot = database.snapshot(ABOVE)
    statements = proxy.statements
    assert (snapshot.count(ABOVE, source="a"), snapshot.refresh()) == (1, False)
    assert proxy.statements == statements + 1
    put(driver, ["b P c"])
    assert [snapshot.count(ABOVE), snapshot.refresh(), snapshot.count(ABOVE)] == [1, True, 3]
    put(driver, ["c P d"])
    proxy.close()
    with pytest.raises(cfpq.CfpqError):
        snapshot.refresh(timeout=1)
    assert snapshot.count(ABOVE) == 3


def test_threads_ask_while_another_refreshes(driver, database):
    def ask(source):
        sizes = []
        while not done.is_set():
            targets = sorted(snapshot.query(ABOVE, source=source)["target"])
            assert targets == list(range(source + 1, source + 1 + len(targets)))
            sizes.append(len(targets))
        return sizes

    put_chain(driver, 10)
    snapshot, done = database.snapshot(ABOVE), threading.Event()
    with ThreadPoolExecutor(3) as pool:
        askers = [pool.submit(ask, source) for source in range(3)]
        try:
            for last in range(9, 14):
                put(driver, [{"source": last, "type": "P", "target": last + 1}])
                assert snapshot.refresh()
        finally:
            done.set()
    assert all(sizes == sorted(sizes) and len(set(sizes)) > 1 for sizes in (a.result() for a in askers))


@pytest.mark.parametrize("kind", ["database", "graph", "lazy graph"])
def test_threads_share_one(driver, database, tmp_path, kind):
    def ask(at):
        node = f"n{at % 12}"
        assert graph.count(ABOVE, source=node) == 12 - at % 12
        assert graph.count("S = :P+ @[id = $n]", params={"n": node}) == at % 12
        assert graph.count("S = :P[w AS x] :P[w > x]", source=node) == (at % 12 < 11)
        assert graph.path(ABOVE, source=node, target="n12").length == 12 - at % 12

    edges = [{"source": f"n{i}", "type": "P", "target": f"n{i + 1}", "w": i} for i in range(12)]
    put(driver, edges)
    file = tmp_path / "edges.csv"
    file.write_text("source,type,target,w\n" + "".join(f"n{i},P,n{i + 1},{i}\n" for i in range(12)))
    graph = {"database": database, "graph": graph_of(edges), "lazy graph": cfpq.from_files(file, lazy=True)}[
        kind
    ]
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(ask, range(48)))


def test_an_answer_can_be_edited_and_leaves_the_graph_alone():
    graph = graph_of([{"source": 1, "type": "P", "target": 2}], [{"id": 1, "a": "x"}, {"id": 2, "a": "y"}])
    frame = graph.query(ABOVE, show="a")
    frame.loc[0, ["source", "source.a"]] = 9, "z"
    frame.columns.name = "mine"
    again = graph.query(ABOVE, show="a")
    assert (rows_of(frame), rows_of(again), again.columns.name) == (
        [[9, 2, "z", "y"]],
        [[1, 2, "x", "y"]],
        None,
    )
