"""Splitting a table changes nothing, and whatever we write reads back whole."""

import csv
import io
from itertools import pairwise

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cfpq_neo4j.analysis.containment.examples import _csv
from cfpq_neo4j.api.local import Graph
from cfpq_neo4j.errors import InputError
from cfpq_neo4j.files import read_files
from cfpq_neo4j.files.assembly import EdgeRows, assemble
from cfpq_neo4j.graph.column import Column
from cfpq_neo4j.values import LocalTime, Point, identity_key
from tests.graph.contents import edges_in, nodes_in
from tests.values import samples

pytestmark = pytest.mark.filterwarnings("error::cfpq_neo4j.errors.CfpqWarning")

# Within a family, one cell can change what another means.
FAMILIES = [
    ["17", "007", "1.5", "tbd", "NA"],
    ["1.250", "2.500", "1.250,50", "1,250", "0.5"],
    ["01/03/2024", "13/02/2024", "02/13/2024", "2024-01-31 00:00:00", "2024-02-01 09:30"],
    ["2024-01-31 09:30", "2024-01-31T10:00+01:00", "2024-01-31"],
    ["9:30", "10:15", "24:20"],
    ["€100", "¥5000", "7", "50%", "(3)"],
    ["true", "FALSE", "1"],
]
IDS = st.sampled_from(["a", "b", "1", "2", "1.0", "2.0"])


@st.composite
def split_tables(draw):
    cells = [st.sampled_from(["", *draw(st.sampled_from(FAMILIES))]) for _ in "pq"]
    rows = draw(st.lists(st.tuples(IDS, st.sampled_from("TU"), IDS, *cells), min_size=1, max_size=5))
    return rows, sorted(draw(st.lists(st.integers(0, len(rows)), min_size=1, max_size=3)))


def as_csv(header, rows):
    text = io.StringIO()
    csv.writer(text).writerows([header, *rows])
    return text.getvalue()


def outcome(edge_files, node_files=()):
    try:
        read = read_files(edge_files, node_files)
    except InputError:
        return "stops"
    return repr(edges_in(read)), repr(nodes_in(read))


@given(split_tables())
@example(([("a", "T", "1.0", "", ""), ("1", "T", "2", "", "")], [1]))
@example(([("a", "T", "b", "1.250", ""), ("a", "T", "b", "", "1.250,50")], [1]))
def test_splitting_relationships_changes_nothing(save, table):
    (rows, cuts), header = table, ("source", "type", "target", "p", "q")
    pieces = [rows[start:end] for start, end in pairwise([0, *cuts, len(rows)])]
    files = [save(as_csv(header, piece), f"part{at}.csv") for at, piece in enumerate(pieces)]
    assert outcome(files) == outcome([",".join(files)]) == outcome([save(as_csv(header, rows))])


@given(split_tables())
def test_splitting_nodes_changes_nothing(save, table):
    rows, header = [(id, label, p, q) for id, label, _, p, q in table[0]], ("id", "labels", "p", "q")
    pieces = [rows[start:end] for start, end in pairwise([0, *table[1], len(rows)])]
    files = [save(as_csv(header, piece), f"part{at}.csv") for at, piece in enumerate(pieces)]
    assert outcome([], files) == outcome([], [save(as_csv(header, rows))])


def test_headings_that_differ_only_in_case(save):
    files = [save(f"source,type,target,{name}\na,T,b,5\n", f"{at}.csv") for at, name in enumerate("pP")]
    with pytest.raises(InputError, match=r"1\.csv, line 1 has the column 'P', but 0\.csv has 'p'"):
        read_files(files)
    assert len(edges_in(read_files(files, edge_properties=[]))) == 2


AWKWARD = [
    *(
        "# 5 bolt",
        "% x",
        "// y",
        "#",
        " x",
        "x\u00a0",
        "=A1",
        "'=A1",
        "'q'",
        '="007"',
        "-5",
        "007",
        "2.0",
        "2",
    ),
    *("1e+05", "NA", "true", "1,5", "01/02/2024", "9:30", "50%", "x;y", "x|y", "a\nb,T,c", "(:A)", "[:T]"),
    *("source", "type", "target", "Zoë", "Zoe\u0308", 'say "hi"', "C:\\", "a\r\nb", "\ufeffx", "Total"),
]
NAMES = st.sampled_from(AWKWARD) | st.text("ab1 ,\"'\\\n\t#=;.", min_size=1, max_size=4)
KINDS = [
    *(samples.integers, samples.floats, st.booleans(), samples.dates, samples.datetimes, samples.durations),
    NAMES | st.just(""),
    st.sampled_from([LocalTime(5), Point(7203, (1.0, -2.5)), Point(4979, (1.0, 2.0, 3.0))]),
]
KINDS += [*(st.lists(kind, max_size=2).map(tuple) for kind in KINDS), st.one_of(KINDS)]
ROWS = st.sampled_from(KINDS).flatmap(
    lambda kind: st.lists(st.tuples(NAMES, NAMES, NAMES, kind | st.none()), min_size=1, max_size=3)
)
PROPERTY = st.sampled_from(["p", "type", "Source", "a:b", "a:int", "_start", "~from", "# n", "id"])


def comparable(edges):
    return sorted(repr((*ends, {k: identity_key(v) for k, v in own.items()})) for *ends, own in edges)


@pytest.mark.parametrize("format", ["csv", "parquet"])
@given(rows=ROWS, name=PROPERTY)
@example(rows=[("# 5 bolt", "T", "b", None), ("b", "T", "c", None)], name="p")
def test_a_subgraph_reads_back(save, format, rows, name):
    sources, types, targets, values = map(Column.of, zip(*rows, strict=True))
    reader = assemble([EdgeRows(sources, types, targets, {name: values}, str)])
    pieces = list(Graph(lambda *_: reader, {}).export_subgraph("S = :%", format=format))
    path = save(b"".join(pieces) if format == "parquet" else "".join(pieces))
    assert comparable(edges_in(read_files([path]))) == comparable(edges_in(reader))


@given(ROWS, PROPERTY.filter(lambda name: name != "type"))
def test_a_counter_example_reads_back(save, rows, name):
    edges = [(f"n{at}", type, "n", {} if v is None else {name: v}) for at, (_, type, _, v) in enumerate(rows)]
    records = [{"source": s, "type": type, "target": t, **own} for s, type, t, own in edges]
    path = save(_csv(["source", "type", "target"], records))
    assert comparable(edges_in(read_files([path]))) == comparable(edges)
