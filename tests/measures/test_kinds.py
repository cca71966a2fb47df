"""Values that the random programs do not make: durations, mixed kinds, and columns whose type changes."""

import io
from datetime import date, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cfpq_neo4j as cfpq
from tests.support.tables import edges_of, graph_of, rows_of
from tests.support.tuning import tune


def with_values(*values):
    """Nodes `n0`, `n1`, … with these values as `v`."""
    nodes = [{"id": f"n{at}", "v": value} for at, value in enumerate(values)]
    return graph_of(edges_of("n0 R n0"), nodes)


def total(function, *values):
    ((found,),) = rows_of(with_values(*values).query(f"Q({function}(x.v) AS m) :- x:Node"))
    return found


def test_durations_are_added_and_averaged(mode):
    spans = [timedelta(hours=hours) for hours in (1, 2, 6)]
    assert total("sum", *spans, None) == timedelta(hours=9)
    assert total("avg", *spans, None) == timedelta(hours=3)


def test_integers_and_floats_mix_as_in_cypher(mode):
    assert [total(function, 1, 2.5, 4, None, 0.5) for function in ("sum", "avg", "min")] == [8.0, 2.0, 0.5]
    assert type(total("max", 1, 2.5, 4)) is int


def test_min_and_max_order_all_kinds_as_cypher_does(mode):
    values = "b", 7, date(2024, 1, 1), True, "a"
    assert (total("min", *values), total("max", *values)) == (date(2024, 1, 1), 7)


def test_a_sum_of_text_names_the_aggregate_and_the_value():
    with pytest.raises(cfpq.InputError, match=r"sum\(x.v\) takes numbers or durations, not 'two'"):
        total("sum", 1, "two")


def test_a_whole_float_groups_and_joins_with_its_integer_but_stays_a_float(mode):
    graph, each = with_values(3, 3.0, 2.5, None), "V(x, x.v AS v) :- x:Node;"
    assert rows_of(graph.query("Q(x.v AS v, count(x) AS n) :- x:Node")) == [[None, 1], [2.5, 1], [3, 2]]
    assert rows_of(graph.query("Q(x, y) :- V(x, v), V(y, v), x <> y;" + each)) == [["n0", "n1"], ["n1", "n0"]]
    halves = graph.query("Q(x, v / 2 AS half) :- V(x, v), v > 2.9;" + each)
    assert rows_of(halves) == [["n0", 1], ["n1", 1.5]]


def test_each_of_two_alternatives_may_read_what_the_other_binds(mode):
    text = """Q(v, w) :- (V(v), v < w) OR (V(v), v = w + 2), (V(w), w > v + 1) OR (V(w), w < v);
              V(x.v AS v) :- x:Node;"""
    assert rows_of(with_values(1, 2, 3).query(text)) == [[1, 3], [3, 1]]


@pytest.mark.parametrize(
    ("values", "kind", "expected"),
    [
        ((None, 1, 2.5), pa.float64(), [None, 1.0, 2.5]),
        ((None, date(2024, 1, 2)), pa.date32(), [None, date(2024, 1, 2)]),
        ((1, "two"), pa.large_string(), ["1", "two"]),
    ],
)
def test_a_parquet_column_suits_the_values_of_all_batches(values, kind, expected, monkeypatch):
    tune(monkeypatch, batch_rows=1)
    pieces = with_values(*values).export("Q(x, x.v AS v) :- x:Node", format="parquet")
    table = pq.read_table(io.BytesIO(b"".join(pieces))).sort_by("x")
    assert (table["v"].type, table["v"].to_pylist()) == (kind, expected)


def test_a_head_without_a_key_has_a_row_but_no_path_where_nothing_matches():
    graph, text = graph_of(edges_of("a R b")), "Q(max(length(p)) AS most, p) :- p = ()-/ :R :R /->()"
    assert "".join(graph.export(text, format="json")) == '[{"most": null, "p": null}]\n'
    assert graph.path(text) is None and "no such row" in graph.why_no_path(text)


def test_a_part_without_a_matrix_gives_the_same_sums(mode, monkeypatch):
    graph = graph_of(edges_of("a R b w=0.5; b R c w=-0.9; c R a w=1.5; c R c w=0.25; c R d w=2.0"))
    text = "Q(a, b, sum(product(p.w)) AS m) :- p = (a)-/ :R+ /->(b)"
    closed = [[*row[:2], pytest.approx(row[2], rel=1e-12)] for row in rows_of(graph.query(text))]
    tune(monkeypatch, largest_closed=0)
    assert rows_of(graph.query(text)) == closed
