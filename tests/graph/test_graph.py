"""The graph's own methods, graphs from DataFrames, and finding nodes."""

import datetime as dt
import uuid
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cfpq_neo4j.errors import CfpqWarning, InputError
from cfpq_neo4j.files.frames import from_frames
from cfpq_neo4j.graph.memory import SCANS_BEFORE_INDEX
from cfpq_neo4j.plan.needs import Selector
from cfpq_neo4j.values import Date, DateTime, Duration, identity_key
from cfpq_neo4j.values.conditions import ANY, Names, Property, This, TypeName
from tests.graph.contents import edges_in, nodes_in


def frame(*rows, **properties):
    return pd.DataFrame(rows, columns=["source", "type", "target"]).assign(**properties)


@pytest.fixture
def source():
    edges = frame(("a", "A", "b"), ("b", "B", "c"), ("c", "C", "a"), ("a", "A", "c"), w=[1, 2, 3, 4])
    nodes = pd.DataFrame(
        {"id": ["a", "b", "c", "7"], "labels": ["P;Q", "P", None, "Q"], "age": [7, 7, 8, None]}
    )
    return from_frames(edges, nodes)


def test_edges_of_types(source):
    graph = source.graph
    assert graph.edges_of(Names(("B", "A"))) == slice(0, 3)
    assert graph.edges_of(Names(("B",), negated=True)).tolist() == [0, 1, 3]
    assert graph.edges_of(Names(("X",))) == slice(0, 0)
    synced = replace(graph, derived=np.array([False, True, False, False]))
    assert synced.edges_of(ANY).tolist() == [0, 2, 3]
    assert synced.edges_of(Names(("A",))) == slice(0, 2)


def test_labels_and_values(source):
    graph = source.graph
    assert graph.nodes_with(Names(("P", "X"))).tolist() == [True, True, False, False]
    assert graph.nodes_with(Names(("P", "Q"), negated=True)).tolist() == [False, False, True, False]
    assert graph.edge_values(TypeName(), slice(1, 3)).tolist() == ["A", "B"]
    assert graph.edge_values(Property("absent"), slice(1, 3)).tolist() == [None, None]


@given(st.sets(st.integers(0, 9)), st.lists(st.integers(-1, 10)))
def test_positions_of_ids(ids, wanted):
    ids, graph = sorted(ids), from_frames(frame()).graph
    graph = replace(graph, node_ids=np.array(ids, np.int64), edge_ids=np.array(ids[::-1], np.int64))
    asked = np.array(wanted, np.int64)
    assert graph.positions(asked).tolist() == [ids.index(i) if i in ids else -1 for i in wanted]
    assert graph.edge_positions(asked).tolist() == [ids[::-1].index(i) if i in ids else -1 for i in wanted]


def test_copies_keep_types_properties_and_identity(source):
    copies, originals = source.graph.unfold(*map(np.array, ([2, 0, 2], [3, 1], [0, 1], [1, 2])))
    assert originals.tolist() == [1, 3] and copies.edge_ids.tolist() == [1, 0]
    assert copies.types == {"A": range(1), "C": range(1, 2)}
    assert (copies.sources.tolist(), copies.targets.tolist()) == ([1, 0], [2, 1])
    assert copies.edge_values(Property("w"), slice(None)).tolist() == [4, 3]
    first, second, third = copies.node_values(This(), slice(None)).tolist()
    assert first == third != second


def test_selectors_find_the_same_by_scan_and_by_index(source):
    expected = {
        Selector(): [0, 1, 2, 3],
        Selector(("P", "Q")): [0],
        Selector(("X",)): [],
        Selector((), ((None, "7"),)): [3],
        Selector((), ((None, 7),)): [],
        Selector((), (("age", "7"),)): [],
        Selector((), (("age", "7"),), typed=False): [0, 1],
        Selector(("P",), (("age", 7), ("id", "b"))): [1],
        Selector((), (("age", None),)): [],
        Selector((), (("absent", 1),)): [],
    }
    for _ in range(SCANS_BEFORE_INDEX + 2):
        assert [ids.tolist() for ids in source.find(list(expected), None)] == list(expected.values())
    assert source.find([Selector((), ((None, 8),))], "age")[0].tolist() == [2]


@given(
    st.sampled_from([[0, 1, 2, 30], ["0", "1", "2", "3"], ["0", "00", "1", "01"], [1, "1", 2.5, "x"]]),
    st.data(),
)
def test_nodes_are_numbered_as_they_appear_and_keep_their_ids(ids, data):
    node = st.sampled_from(ids)
    rows = data.draw(st.lists(st.tuples(node, st.sampled_from("AB"), node)))
    listed = data.draw(st.lists(node))
    source = from_frames(frame(*rows), pd.DataFrame({"id": listed}))
    assert list(nodes_in(source)) == list(dict.fromkeys(listed + [end for s, _, t in rows for end in (s, t)]))
    assert edges_in(source) == [(*row, {}) for row in rows]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([1.5, np.nan], [1.5, None]),
        (pd.array([2**60 + 1, None], "Int64"), [2**60 + 1, None]),
        (pd.Series([1, 1.0], dtype=object), [1, 1.0]),
        ([True, pd.NA], [True, None]),
        (["1", 1], ["1", 1]),
        ([["x", "y"], np.nan], [("x", "y"), None]),
        (pd.Categorical(["x", None]), ["x", None]),
        ([dt.date(1970, 1, 2), None], [Date(1), None]),
        (pd.to_datetime(["1970-01-01 00:00:01", None]), [DateTime(1), None]),
        (
            pd.to_datetime([0, 0], utc=True).tz_convert("Asia/Tokyo"),
            [DateTime(0, 0, 32400, "Asia/Tokyo")] * 2,
        ),
        (np.array(["9000-01-01", "NaT"], "M8[s]"), [DateTime(221_845_392_000), None]),
        (pd.to_timedelta(["1h", None]), [Duration(0, 0, 3600), None]),
        ([uuid.UUID(int=0), None], [str(uuid.UUID(int=0)), None]),
    ],
)
def test_cells_of_frames(cells, expected):
    edges = edges_in(from_frames(frame(("a", "T", "b"), ("a", "T", "b"), p=cells)))
    assert identity_key(tuple(edge[3].get("p") for edge in edges)) == identity_key(tuple(expected))


def test_a_later_change_to_the_frame_leaves_the_graph_alone():
    edges, nodes = frame((1, "T", 2), w=[5]), pd.DataFrame({"id": [1], "w": [0.5]})
    source = from_frames(edges, nodes)
    edges.loc[0, ["source", "w"]] = 9
    nodes.loc[0, ["id", "w"]] = 9
    assert edges_in(source) == [(1, "T", 2, {"w": 5})]
    assert nodes_in(source)[1] == (set(), {"w": 0.5})


def test_ids_may_be_the_index_and_labels_may_be_lists():
    nodes = pd.DataFrame({"id": [1.0], "labels": [["A", "B:C"]]}).set_index("id")
    assert nodes_in(from_frames(frame((1, "T", 2)), nodes)) == {1: ({"A", "B:C"}, {}), 2: (set(), {})}


def test_a_column_of_other_objects_is_left_out():
    with pytest.warns(CfpqWarning, match="'p'.*dict.*left out"):
        assert edges_in(from_frames(frame(("a", "T", "b"), p=[{"k": 1}]))) == [("a", "T", "b", {})]


def test_ids_of_two_kinds_get_a_warning():
    with pytest.warns(CfpqWarning, match="text.*a number"):
        from_frames(frame((1, "T", 2)), pd.DataFrame({"id": ["1"]}))


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ([("a", "T", "b")], "must be a pandas DataFrame, not list"),
        (frame().drop(columns="type"), "no column 'type'"),
        (frame(("a", "T", "b"), ("a", "T", None)), "row 1: the target is missing"),
        (frame(("a", np.nan, "b")), "row 0: the type is missing"),
    ],
)
def test_bad_frames(edges, message):
    with pytest.raises(InputError, match=message):
        from_frames(edges)
