"""The Python API."""

import datetime
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from tests.support.tuning import tune

PROGRAM = Path("family.cfpq")


@pytest.fixture(params=["memory", "neo4j"])
def graph(request, family):
    files = cfpq.from_files("edges.csv", Path("nodes.csv"))
    if request.param == "memory":
        yield files
    else:
        with cfpq.connect(request.getfixturevalue("driver")) as database:
            database.load(files)
            yield database


def rows(frame):
    return sorted(frame.itertuples(index=False, name=None))


def test_every_public_name_exists():
    assert all(getattr(cfpq, name) for name in cfpq.__all__)
    with pytest.raises(AttributeError):
        cfpq.nothing  # noqa: B018


def test_selectors(graph):
    assert rows(graph.query(PROGRAM, sources=["bob", cfpq.select(":Doctor")])) == [
        ("bob", "ann"),
        ("cat", "ann"),
    ]
    assert rows(graph.query(PROGRAM, targets=pd.Series(["bob"]))) == [("dan", "bob")]
    assert rows(graph.query(PROGRAM, "Line", bind={"parent": "cat"})) == [("eve", "cat", "ann")]
    assert rows(graph.query(PROGRAM, source=45, key="age")) == [(45, 70)]
    nothing = graph.query(PROGRAM, sources=[])
    assert (list(nothing), len(nothing)) == (["source", "target"], 0)
    with pytest.raises(cfpq.InputError, match="another type"):
        graph.query(PROGRAM, sources=["45"], key="age")


def test_a_sentence_has_no_columns(graph):
    assert graph.query(PROGRAM, "Rooted").shape == (1, 0)
    assert graph.query(PROGRAM, "Cyclic").shape == (0, 0)


def test_batches_add_up_to_the_answer(graph, monkeypatch):
    whole = graph.query(PROGRAM, "Peer", show="age")
    tune(monkeypatch, batch_rows=3)
    batches = list(graph.query_batches(PROGRAM, "Peer", show="age"))
    assert max(map(len, batches)) == 3
    pd.testing.assert_frame_equal(pd.concat(batches), whole, check_dtype=False)
    pd.testing.assert_frame_equal(graph.query(PROGRAM, "Peer", show="age"), whole)
    assert len(graph.query(PROGRAM, "Peer", limit=4)) == 4


def test_paths(graph):
    assert graph.path(PROGRAM, source="ann", target="dan") is None
    assert graph.path(PROGRAM, source="dan", target="ann", max_length=1) is None
    endless = graph.paths("S = ~:PARENT+", source="dan", target="bob")
    assert [path.length for path in islice(endless, 4)] == [1, 3, 3, 5]
    assert [path.length for path in graph.shortest_paths(PROGRAM)] == [1, 1, 1, 1, 2, 2]


def test_paths_in_a_head(graph):
    answer = graph.query(PROGRAM, "Trail", source="bob")
    assert answer.p[0].nodes == ["bob", "ann"]
    assert "(bob)-[:PARENT]->(ann)" in answer.to_string()
    row = graph.path(PROGRAM, "Trail", source="eve")
    assert (row["child"], row["p"].nodes) == ("eve", ["eve", "cat", "ann"])


def test_a_subgraph_is_a_graph_again(graph):
    part = cfpq.from_pandas(graph.subgraph(PROGRAM, source="eve"))
    assert rows(part.query(PROGRAM, "Recent", params={"year": 2000})) == [("eve", "cat")]


def test_ids_keep_their_type():
    graph = cfpq.from_pandas(pd.DataFrame({"source": [1, 2], "type": "T", "target": [2, 3]}))
    answer = graph.query("S = :T+", sources=np.array([1]))
    assert rows(answer) == [(1, 2), (1, 3)]
    assert answer.dtypes.tolist() == [np.int64, np.int64]
    assert graph.query("S = :T+", source=3).dtypes.tolist() == [np.int64, np.int64]
    assert graph.path("S = :T+", source=1, target=3).nodes == [1, 2, 3]


def test_a_time_without_a_zone_compares_with_those_of_a_frame():
    times = pd.to_datetime(["2024-01-01 10:00", "2024-01-01 12:00"])
    graph = cfpq.from_pandas(pd.DataFrame({"source": "a", "type": "T", "target": ["b", "c"], "at": times}))
    answer = graph.query("S = :T[at > $t]", params={"t": datetime.datetime(2024, 1, 1, 11)})
    assert rows(answer) == [("a", "c")]


def test_defaults_hold_until_a_call_overrides_them(family):
    graph = cfpq.from_files("edges.csv", "nodes.csv", key="name", timeout=1e-9)
    with pytest.raises(cfpq.LimitError):
        graph.query(PROGRAM)
    assert rows(graph.query(PROGRAM, source="Bob", timeout=60)) == [("Bob", "Ann")]


def test_mistakes(family):
    graph = cfpq.from_files("edges.csv")
    with pytest.raises(TypeError, match="Did you mean `sources`"):
        graph.query(PROGRAM, sourcess=["a"])
    with pytest.raises(cfpq.InputError, match="Path"):
        graph.query("family.cfpq")
    with pytest.warns(cfpq.CfpqWarning, match="PARENT"):
        assert graph.count("S = :PARENTS") == 0
    for bad in (
        {"limit": -1},
        {"max_length": 1.5},
        {"params": {"x": object()}},
        {"source": "a", "sources": []},
    ):
        with pytest.raises(cfpq.InputError):
            graph.query(PROGRAM, **bad)


def test_sync_status_and_drop(family, driver, neo4j_server):
    program = cfpq.parse("S = :PARENT[since > $year]+; DERIVE :ABOVE FROM S;", name="above")
    params = {"year": 1991}
    with cfpq.connect(neo4j_server.uri, auth=neo4j_server.auth) as db:
        assert neo4j_server.auth[1] not in repr(db)
        db.load(cfpq.from_files("edges.csv"))
        assert db.sync(program, params=params, dry_run=True).to_dict()["types"]["ABOVE"]["created"] == 4
        assert db.status() == []
        db.sync(program, params=params)
        assert db.count("S = :ABOVE") == 4
        assert [entry.current for entry in db.status(program, params=params)] == [True]
        assert db.drop(name="above").to_dict()["types"]["ABOVE"]["deleted"] == 4
    with pytest.raises(cfpq.DatabaseError, match="closed"):
        db.count(program, params=params)


def test_a_borrowed_driver_stays_open(driver):
    cfpq.connect(driver).close()
    assert driver.execute_query("RETURN 1").records[0][0] == 1
