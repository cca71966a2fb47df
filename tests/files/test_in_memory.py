"""Graphs from Arrow, Polars and networkx, and answers in Arrow."""

import datetime
import subprocess
import sys

import networkx as nx
import polars as pl
import pyarrow as pa
import pyarrow.parquet as parquet
import pytest

import cfpq_neo4j as cfpq

pytestmark = [pytest.mark.short, pytest.mark.filterwarnings("error::cfpq_neo4j.errors.CfpqWarning")]

DAYS = [datetime.date(2024, 1, day) for day in (1, 2, 1)]
EDGES = {"source": [1, 2, 3], "type": ["T"] * 3, "target": [2, 3, 4], "day": DAYS, "tags": [["x"], [], None]}
NODES = {"id": [1, 9], "labels": [["Start"], None], "name": ["ann", None]}
LATER = "S = @Start :T['x' IN tags, day AS d] :T[day > d]?"


def as_network(edges, nodes):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from((row.pop("id"), row) for row in pa.table(nodes).to_pylist())
    graph.add_edges_from((row.pop("source"), row.pop("target"), row) for row in pa.table(edges).to_pylist())
    return cfpq.from_networkx(graph)


MAKERS = {
    "Arrow": lambda edges, nodes: cfpq.from_arrow(pa.table(edges), pa.table(nodes)),
    "a stream": lambda edges, nodes: cfpq.from_arrow(pa.table(edges).to_reader(2), pa.record_batch(nodes)),
    "Polars": lambda edges, nodes: cfpq.from_arrow(pl.DataFrame(edges), pl.DataFrame(nodes)),
    "networkx": as_network,
}


@pytest.mark.parametrize("maker", MAKERS)
def test_each_gives_the_same_graph(maker):
    graph = MAKERS[maker](EDGES, NODES)
    assert repr(graph) == "<Graph of 5 nodes and 3 relationships>"
    answer = graph.query_arrow(LATER, show="name").sort_by("target")
    assert answer.select(["source", "target", "source.name"]).to_pydict() == {
        "source": [1, 1],
        "target": [2, 3],
        "source.name": ["ann", "ann"],
    }


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical, pl.Enum(["a", "b", "c", "T"])])
def test_text_of_polars_there_and_back(kind):
    edges = pl.DataFrame({"source": ["a", "b"], "type": "T", "target": ["b", "c"]}).cast(kind)
    graph = cfpq.from_arrow(edges)
    for sources in edges["source"][:1], pa.array(["a"]):
        answer = pl.from_arrow(graph.query_arrow("S = :T+", sources=sources))
        assert answer.rows() == [("a", "b"), ("a", "c")]


def test_views_of_text_in_parquet(tmp_path):
    views = {name: pa.array([name], pa.string_view()) for name in ("source", "type", "target", "p")}
    try:
        parquet.write_table(pa.table(views), tmp_path / "edges.parquet")
    except pa.ArrowNotImplementedError:
        pytest.skip("this version of Arrow cannot write views")
    assert cfpq.from_files(tmp_path / "edges.parquet").count("S = :type[p = 'p']") == 1


def test_answers_of_every_shape_in_arrow():
    graph = cfpq.from_arrow(pa.table(EDGES))
    empty = graph.query_arrow("S = :T{9}")
    assert (empty.num_rows, empty.schema.types) == (0, [pa.int64()] * 2)
    assert [graph.query_arrow(f"Q() :- (x)-/ :T{{{n}}} /->(y);").num_rows for n in (3, 4)] == [1, 0]
    program = "Q(x, count(y) AS n) :- (x)-/ :T+ /->(y);"
    assert graph.query_arrow(program).to_pandas().equals(graph.query(program))


def test_a_network_with_odd_nodes_and_attributes():
    graph = nx.Graph([((0, 0), frozenset), (frozenset, "a", {"shape": {"x": 1}})])
    with pytest.warns(cfpq.CfpqWarning) as warned:
        assert cfpq.from_networkx(graph).count("S = ~:EDGE") == 4
    assert ["'shape'" in str(warned[0].message), "~" in str(warned[1].message)] == [True, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cfpq.from_pandas(pl.DataFrame(EDGES)), "of another library to from_arrow"),
        (lambda: cfpq.from_arrow(pl.LazyFrame(EDGES)), "`edges` must be an Arrow table or a Polars frame"),
        (lambda: cfpq.from_arrow(pa.chunked_array([[1]])), "cannot be read by Arrow"),
        (lambda: cfpq.from_arrow(pa.table(EDGES).drop_columns("type")), "edges table has no column 'type'"),
        (lambda: cfpq.from_arrow(pa.table(EDGES | {"target": [2, None, 4]})), "row 1: the target is missing"),
        (lambda: cfpq.from_networkx(EDGES), "`graph` must be a graph of networkx"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(cfpq.InputError, match=message):
        call()


def test_none_of_them_is_needed(save):
    save('<graphml><graph><edge source="a" target="b" label="T"/></graph></graphml>')
    code = (
        "import sys; sys.modules.update(polars=None, networkx=None); import cfpq_neo4j as cfpq;"
        "print(cfpq.from_files('edges.csv').query_arrow('S = :T').to_pylist())"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "[{'source': 'a', 'target': 'b'}]\n", done.stderr
