"""Times that 64 bits of nanoseconds or Python's objects cannot hold, on every way in and out."""

import datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as parquet
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.files import read_files
from cfpq_neo4j.files.frames import from_frames, from_tables
from cfpq_neo4j.graph.column import Column
from cfpq_neo4j.render.tables import Batch, Cells, as_arrow
from cfpq_neo4j.values import parse_datetime, to_text
from tests.graph.contents import edges_in

pytestmark = [pytest.mark.short, pytest.mark.filterwarnings("error::cfpq_neo4j.errors.CfpqWarning")]

FAR, FAR_TEXT = datetime.datetime(9999, 12, 31, 23, 59, 59), "9999-12-31T23:59:59Z"
NANOSECOND, NANOSECOND_TEXT = pa.array([1], pa.timestamp("ns")), "1970-01-01T00:00:00.000000001Z"
SUMMER_TEXT = "2040-07-01T12:00:00+02:00[Europe/Berlin]"


def with_ends(cells):
    return {
        "source": ["a"] * len(cells),
        "type": ["T"] * len(cells),
        "target": ["b"] * len(cells),
        "p": cells,
    }


def texts_in(reader):
    return [to_text(edge[3].get("p")) for edge in edges_in(reader)]


@pytest.mark.parametrize("header", ["p", "p:datetime"])
@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        (FAR_TEXT, FAR_TEXT),
        ("9999-12-31 23:59:59", FAR_TEXT),
        ("12/31/9999 11:59:59 PM", FAR_TEXT),
        ("0001-01-01T00:00:01+01:00", "0001-01-01T00:00:01+01:00"),
        ("1677-09-21T00:12:43Z", "1677-09-21T00:12:43Z"),
        ("2262-04-11T23:47:16.854775808Z", "2262-04-11T23:47:16.854775808Z"),
    ],
)
def test_from_csv(save, header, cell, expected):
    assert texts_in(read_files([save(f"source,type,target,{header}\na,T,b,{cell}\n")])) == [expected]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (pa.array([FAR, None]), [FAR_TEXT, "null"]),
        (pa.array([FAR.date()], pa.date64()), ["9999-12-31"]),
        (pa.array([[FAR, None], None, []]), [f"[datetime('{FAR_TEXT}'), null]", "null", "[]"]),
        (pa.array([[10**7]], pa.list_(pa.date32())), ["[date('+29349-01-26')]"]),
        (
            pa.array([[2224749600]], pa.list_(pa.timestamp("s", "Europe/Berlin"), 1)),
            [f"[datetime('{SUMMER_TEXT}')]"],
        ),
        (pa.array([1001, None], pa.time64("ns")), ["00:00:00.000001001", "null"]),
        (pa.array([1001], pa.time32("ms")), ["00:00:01.001"]),
        (pa.array([-90_000, 86_400 * 10**10], pa.duration("s")), ["P-1DT-1H", "P10000000000D"]),
    ],
)
def test_from_arrow_and_parquet(tmp_path, cells, expected):
    table = pa.table(with_ends(cells))
    parquet.write_table(table, tmp_path / "edges.parquet")
    assert texts_in(from_tables(table)) == texts_in(read_files([tmp_path])) == expected


def test_an_interval_is_a_duration():
    cells = pa.array([(1, 2, 3), None], pa.month_day_nano_interval())
    assert texts_in(from_tables(pa.table(with_ends(cells)))) == ["P1M2DT0.000000003S", "null"]


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([pa.array([FAR.replace(year=2024)]), pa.array([FAR])], ["2024-12-31T23:59:59Z", FAR_TEXT]),
        ([pa.array([datetime.datetime.min])], ["0001-01-01T00:00:00Z"]),
        ([pa.array([[FAR]])], [f"[datetime('{FAR_TEXT}')]"]),
        ([NANOSECOND], [NANOSECOND_TEXT]),
    ],
)
def test_from_parquet_as_spark_writes_it(tmp_path, parts, expected):
    for number, cells in enumerate(parts):
        parquet.write_table(pa.table(with_ends(cells)), tmp_path / f"{number}.parquet", flavor="spark")
    assert texts_in(read_files([tmp_path])) == expected


@pytest.mark.parametrize("dtype", [object, "datetime64[s]", "timestamp[us][pyarrow]"])
def test_from_pandas(dtype):
    assert texts_in(from_frames(pd.DataFrame(with_ends(pd.Series([FAR], dtype=dtype))))) == [FAR_TEXT]


def test_a_period_is_not_taken_for_its_number():
    with pytest.warns(cfpq.CfpqWarning, match="A Period cannot be a value"):
        assert texts_in(from_frames(pd.DataFrame(with_ends([pd.Period("2024-01")])))) == ["null"]


def test_from_polars_and_out_again():
    graph = cfpq.from_arrow(pl.DataFrame(with_ends([0])), pl.DataFrame({"id": "a", "p": [FAR]}))
    assert graph.query("S = :T", show="p")["source.p"].tolist() == [FAR.replace(tzinfo=datetime.UTC)]
    assert graph.query_arrow("S = :T", show="p")["source.p"].to_pylist() == [FAR_TEXT]


@pytest.mark.parametrize("years", [(1, 2024), (2024, 9999)])
def test_a_value_column_with_near_and_far_times(years):
    times = [datetime.datetime(year, 6, 1) for year in years]
    edges = pl.DataFrame({"source": "a", "type": ["T"], "target": "b"})
    graph = cfpq.from_arrow(edges, pl.DataFrame({"id": ["a", "b"], "p": times}))
    found = graph.query_arrow("Q(x.p AS p) :- (x)-/ ~:T /->()")["p"].to_pylist()
    assert sorted(text[:10] for text in found) == [time.date().isoformat() for time in times]


def in_arrow(batch, domain):
    batches = [Batch(len(batch), [Cells(batch, np.arange(len(batch)))])]
    listing = SimpleNamespace(header=("p",), domains=lambda: [domain], batches=lambda: iter(batches))
    return next(as_arrow(listing)[1])["p"]


def test_a_batch_takes_the_type_of_its_whole_column():
    both = Column.of(map(parse_datetime, [SUMMER_TEXT, FAR_TEXT]))
    near = Column.of([parse_datetime(SUMMER_TEXT)])
    assert in_arrow(near, both).to_pylist() == [SUMMER_TEXT]
    assert in_arrow(Column.of([1.0]), Column.of([1.0, "a"])).to_pylist() == ["1.0"]
    assert in_arrow(both.take(slice(1)), near).view(pa.int64()).to_pylist() == [2224749600 * 10**9]
    with pytest.raises(cfpq.InputError, match="does not fit"):
        in_arrow(both.take(slice(1, 2)), near)
