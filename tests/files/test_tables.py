"""CSV and Parquet files as people save them."""

import bz2
import csv
import gzip
import io
import subprocess
import sys
import warnings
import zipfile

import pyarrow as pa
import pyarrow.parquet as parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cfpq_neo4j as cfpq
from cfpq_neo4j.errors import CfpqWarning, InputError
from cfpq_neo4j.files import read_files
from cfpq_neo4j.text import read_text
from cfpq_neo4j.values import (
    Date,
    Duration,
    Point,
    identity_key,
    parse_date,
    parse_datetime,
    parse_local_datetime,
    parse_local_time,
)
from tests.graph.contents import edges_in, nodes_in

pytestmark = pytest.mark.filterwarnings("error::cfpq_neo4j.errors.CfpqWarning")

CLEAN = "source,type,target,amount\n007,SENT,NA,1.5\nNA,OWNS,Zoë,\n"
EDGES = [("007", "SENT", "NA", {"amount": 1.5}), ("NA", "OWNS", "Zoë", {})]
MIXED_OFFSETS = ["2024-01-31T09:30-04:30", "2024-01-31T09:30Z"]
JANUARY_31, FEBRUARY_1 = parse_date("2024-01-31"), parse_date("2024-02-01")


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


VARIANTS = {
    "clean": CLEAN,
    "no last line end": CLEAN.rstrip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(edges=CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons and decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "titles": "Payments by source, 2024\n\n,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "comments": CLEAN + "# the end\n",
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "row numbers": ",source,type,target,amount\n0,007,SENT,NA,1.5\n1,NA,OWNS,Zoë,\n",
    "header case": CLEAN.replace("source,type", " Source ,TYPE"),
    "blanks": CLEAN.replace(",", " , "),
    "blanks and quotes": CLEAN.replace(",SENT", ', "SENT" '),
    "repeated header": CLEAN.replace("\nNA", "\n\ufeffsource,type,target,amount\nNA"),
    "a formula that keeps zeros": CLEAN.replace("007", '"=""007"""'),
    "admin": CLEAN.replace("source,type,target,amount", ":START_ID,:TYPE,:END_ID,amount:double"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_give_the_clean_result(save, variant):
    assert edges_in(read_files([save(VARIANTS[variant])])) == EDGES


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Zoë", "cp1252"),
        ("Zoë", "utf-16-le"),
        ("Győr", "cp1250"),
        ("José Müller à São Paulo €", "cp1252"),
        ("Москва и Санкт-Петербург", "cp1251"),
        ("東京から大阪へ行きます", "cp932"),
    ],
)
def test_an_encoding_is_never_guessed(save, name, encoding):
    path = save(CLEAN.replace("Zoë", name).encode(encoding))
    with pytest.raises(InputError, match=r"line 3.*--encoding.*cp1252"):
        read_files([path])
    assert edges_in(read_files([path], encoding=encoding))[1][2] == name


def column_of(save, cells, header="p", delimiter=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(
        [("source", "type", "target", header), *(("a", "T", "b", cell) for cell in cells)]
    )
    edges = edges_in(read_files([save(text.getvalue())], **options))
    return [next(iter(edge[3].values()), None) for edge in edges]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "", "-9223372036854775808"], [1, None, -(2**63)]),
        (["1", "2.5", "1e3", "-Infinity"], [1.0, 2.5, 1000.0, float("-inf")]),
        (["1.234"], [1.234]),
        (["1,5", "1.234,5"], [1.5, 1234.5]),
        (["1,234.5", "1,234"], [1234.5, 1234.0]),
        (["1 234 567", "+5", "\u22123"], [1234567, 5, -3]),
        (["$1.5", "($2)", "3-"], [1.5, -2.0, -3.0]),
        (["50%", "12.5 %", "-7%"], [0.5, 0.125, -0.07]),
        (["9:30", "10:15:07", "9:30 PM"], list(map(parse_local_time, ["09:30", "10:15:07", "21:30"]))),
        (["23:50", "24:20"], list(map(parse_local_datetime, ["1970-01-01T23:50", "1970-01-02T00:20"]))),
        (["12/31/29", "12/31/69"], list(map(parse_date, ["2029-12-31", "1969-12-31"]))),
        (["1", "n/a"], [1, None]),
        (["TRUE", "false"], [True, False]),
        (["2024-01-31", "2024-02-01 00:00:00"], [JANUARY_31, FEBRUARY_1]),
        (["31/01/2024", "01/02/2024"], [JANUARY_31, FEBRUARY_1]),
        (["1/31/24", "2/1/24"], [JANUARY_31, FEBRUARY_1]),
        (["01.02.2024"], [FEBRUARY_1]),
        (["2024/1/31", "Feb 1, 2024", "31-Jan-24", "1st February 2024"], [JANUARY_31, FEBRUARY_1] * 2),
        (["2024-01-31 09:30", "2024-01-31"], list(map(parse_datetime, ["2024-01-31T09:30", "2024-01-31"]))),
        (["1/31/2024 12:05 AM"], [parse_datetime("2024-01-31T00:05Z")]),
        (["2024-01-31T09:30+01:00"], [parse_datetime("2024-01-31T09:30+01:00")]),
        (MIXED_OFFSETS, list(map(parse_datetime, MIXED_OFFSETS))),
        (MIXED_OFFSETS[::-1], list(map(parse_datetime, MIXED_OFFSETS[::-1]))),
        (["'=1+1", "''=1", "'quoted'"], ["=1+1", "'=1", "'quoted'"]),
    ],
)
def test_content_decides_the_type(save, cells, expected):
    assert identity_key(tuple(column_of(save, cells))) == identity_key(tuple(expected))


@pytest.mark.parametrize(
    "cells",
    [
        *(["007", "8"], ["NA", "DE"], ["NA"], ["Nan"], ["1", "x"], ["9223372036854775808"], ["+4930123456"]),
        *(["1.2.10"], ["192.168.100.200"], ["1234-56-78"], ["(1)", "(2)"], ["a\nb", 'c"d']),
    ],
)
def test_what_only_looks_typed_stays_text(save, cells):
    assert column_of(save, cells) == cells


@pytest.mark.parametrize(
    ("cell", "delimiter", "option", "expected"),
    [
        ("01/02/2024", ",", {"date_order": "dmy"}, FEBRUARY_1),
        ("02/01/2024", ",", {"date_order": "mdy"}, FEBRUARY_1),
        ("1,234", ",", {"decimal": "point"}, 1234),
        ("1.234", ";", {"decimal": "comma"}, 1234),
        ("1,234", ";", {"decimal": "comma"}, 1.234),
    ],
)
def test_a_doubt_needs_an_option(save, cell, delimiter, option, expected):
    flag = next(iter(option)).replace("_", "-")
    with pytest.raises(InputError, match=f"line 3, column 'p': '{cell}' .* --{flag} "):
        column_of(save, ["", cell], delimiter=delimiter)
    assert column_of(save, [cell], delimiter=delimiter, **option) == [expected]


def test_another_column_settles_a_doubt(save):
    path = save("source;type;target;a;b;c;d\nx;T;y;1.234;01/02/2024;0,5;31/01/2024\n")
    assert edges_in(read_files([path]))[0][3] == {"a": 1234, "b": FEBRUARY_1, "c": 0.5, "d": JANUARY_31}


def test_a_short_row_inside_a_file(save):
    with pytest.warns(CfpqWarning, match="line 4: the row ends early"):
        assert edges_in(read_files([save(CLEAN + "a,T,b\n")]))[2] == ("a", "T", "b", {})


def test_a_column_without_a_name_is_kept(save):
    assert edges_in(read_files([save(CLEAN.replace("amount", ""))]))[0][3] == {"column4": 1.5}


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["500", "600", "tbd"], "line 4, column 'p': 'tbd' is unlike most cells, which are numbers"),
        (["2024-01-31", "2024-02-01", "soon"], "line 4.*which are dates"),
        (["$1", "€1"], "line 3.*is in €"),
        (["50%", "0.3"], "line 3.*no percent sign"),
        (["2024-01-31 09:30", "2024-01-31T10:00+01:00"], "line 2.*no time zone"),
        (["12/31/29", "12/31/30"], "line 3.*century"),
        (["12/31/68"], "line 2.*century"),
    ],
)
def test_a_doubt_about_a_column_stops_only_those_who_read_it(save, cells, message):
    with pytest.raises(InputError, match=f"{message}.*p:string"):
        column_of(save, cells)
    assert column_of(save, cells, edge_properties=[]) == [None] * len(cells)
    assert column_of(save, cells, "p:string") == cells


@pytest.mark.parametrize(
    ("rows", "doubtful", "message", "safe", "count"),
    [
        ("a,T,b,1.10\nb,T,c,1.1", ":T[p AS v] :T[p = v]", "line 2.*'1.10'.*p:string", ":T[p > 1]", 2),
        ("a,T,b,x|y\nb,T,c,y", ":T['y' IN p]", "line 2.*--array-delimiter", ":T[p = 'y']", 1),
        ("a,SENT,b,\nb,Sent,c,", ":SENT", "line 3.*look alike", ":(SENT|Sent)", 2),
    ],
)
def test_a_doubt_that_only_some_programs_meet(save, rows, doubtful, message, safe, count):
    graph = cfpq.from_files(save(f"source,type,target,p\n{rows}\n"))
    with pytest.raises(InputError, match=message):
        graph.count(f"S = {doubtful}")
    assert graph.count(f"S = {safe}") == count


def test_a_named_delimiter_makes_lists(save):
    assert column_of(save, ["x|y", "y"], array_delimiter="|") == [("x", "y"), ("y",)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "edges.csv is empty"),
        (
            "from,type,to\n",
            "no column 'source' and no column 'target'.*'from', 'type', 'to'.*--column source=",
        ),
        ("id,name\n", "--nodes"),
        ("source,type,target,p,p\n", "two columns named 'p'"),
        ("Title\n\n" + CLEAN + '\n"a\nb",T,c,\n,T,c,\n', "line 9: the source is missing"),
        (CLEAN + "a,T", "line 4: the file ends in the middle of this row"),
        (CLEAN + "a,T,Zoe\u0308,\n", "line 4: .*another Unicode form"),
        (CLEAN + "a,T,b,1,5\n", "line 4: the row has 5 cells, but the header has 4"),
        (CLEAN + 'a,T,b,"1\nb,T,c,2\n', "line 4: a quoted value does not end"),
        (CLEAN + 'a,T,b,"1\nb,T,c,"2\n', "line 4: a quoted value does not end"),
        (CLEAN + 'a,T,b,"2,5"\n', "line 4.*'2,5' has a decimal comma.*line 2.*'1.5'"),
        ("source,type,target,d\na,T,b,2024-02-28\na,T,b,2024-02-30\n", "line 3.*'2024-02-30' is not a date"),
        (
            "source,type,target,d\na,T,b,13/01/2024\na,T,b,01/13/2024\n",
            "line 2.*day first.*line 3.*month first",
        ),
        (
            ":START_ID,:TYPE,:END_ID,n:int\na,T,b,1\na,T,b,1.5\n",
            "line 3, column 'n': '1.5' is not an integer",
        ),
        (":START_ID,:TYPE,:END_ID,n:itn\n", "'n:itn'"),
        (CLEAN.encode() + "é,T,é,\n".encode() + b"a,T,\xff,\n", "line 5: this is not UTF-8"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "is damaged"),
        (zipped(**{"[Content_Types].xml": ""}), "Save the sheet as CSV"),
        (b"\x7fELF\0\1\2\3", "holds a NUL"),
        (b"PAR1 and no more", "as Parquet"),
    ],
)
def test_a_bad_file_is_named_with_its_line(save, content, message):
    with pytest.raises(InputError, match=message):
        read_files([save(content)])


@pytest.mark.parametrize(
    "options",
    [
        {"columns": {"src": "a"}},
        {"delimiter": ";;"},
        {"encoding": "nope"},
        {"decimal": "x"},
        {"date_order": "x"},
    ],
)
def test_bad_options(save, options):
    with pytest.raises(InputError, match=r"takes|known"):
        read_files([save(CLEAN)], **options)


def test_a_missing_file():
    with pytest.raises(InputError, match=r"Cannot read no,such=file\.csv: No such file"):
        read_files(["no,such=file.csv"])


def test_other_headers_and_a_type_for_all_rows(save):
    path = save("From,To,source\na,b,web\n")
    edges = edges_in(read_files([f"KNOWS={path}"], columns={"source": "from", "target": "To"}))
    assert edges == [("a", "KNOWS", "b", {"source": "web"})]


def test_node_files_merge_unless_they_disagree(save):
    first = save("id,labels,age\nlonely,A;B,1\n007,:C:D,\n", "first.csv")
    nodes = nodes_in(read_files([save(CLEAN)], [first, save("ID,age\n007,2\nlonely,1\n", "second.csv")]))
    none = (set(), {})
    assert nodes == {
        "lonely": ({"A", "B"}, {"age": 1}),
        "007": ({"C", "D"}, {"age": 2}),
        "NA": none,
        "Zoë": none,
    }
    with pytest.raises(
        InputError, match=r"third\.csv, line 2: .*'lonely' has age 3, but 1 in first\.csv, line 2"
    ):
        read_files([], [first, save("id,age\nlonely,3\n", "third.csv")])


def test_admin_import_files(save):
    save("personId:ID(Person),code,:LABEL,x:IGNORE,at:point{crs:WGS-84}\n", "header.csv")
    save('1,42,Actor,x,"{latitude: 2, longitude: 3}"\n', "data.csv")
    save(":ID(Movie){label:Movie},long:duration\n1,PT2H\n", "movies.csv")
    save(
        ":START_ID(Person),:END_ID(Movie),roles:string[],n:int[],t:datetime{timezone:+01:00}\n1,1,a;b,7,2024-01-31\n"
    )
    source = read_files(["ACTED=edges.csv"], ["Person=header.csv,data.csv", "movies.csv"])
    properties = {"roles": ("a", "b"), "n": (7,), "t": parse_datetime("2024-01-31T00:00+01:00")}
    assert edges_in(source) == [("Person:1", "ACTED", "Movie:1", properties)]
    assert nodes_in(source) == {
        "Person:1": ({"Person", "Actor"}, {"personId": "1", "code": "42", "at": Point(4326, (3.0, 2.0))}),
        "Movie:1": ({"Movie"}, {"long": Duration(seconds=7200)}),
    }


def test_parquet_keeps_its_types_and_ids_become_text(tmp_path):
    columns = {"source": [7], "type": pa.array(["T"]).dictionary_encode(), "target": ["b"], "code": ["1"]}
    parquet.write_table(
        pa.table({**columns, "tags": [[1, 2]], "day": pa.array([3], pa.date32())}), tmp_path / "e.parquet"
    )
    (tmp_path / "._e.parquet").write_bytes(b"\0\5\26\7")
    expected = [("7", "T", "b", {"code": "1", "tags": (1, 2), "day": Date(3)})]
    assert edges_in(read_files([tmp_path / "e.parquet"])) == edges_in(read_files([tmp_path])) == expected


def test_a_column_of_structures_is_left_out_unless_it_is_asked_for(save):
    columns = {"source": ["a"], "type": ["T"], "target": ["b"], "p": [{"x": 1}]}
    parquet.write_table(pa.table(columns), path := save(""))
    with pytest.warns(CfpqWarning, match="left out"):
        assert edges_in(read_files([path])) == [("a", "T", "b", {})]
    with pytest.raises(InputError, match="column 'p'"):
        read_files([path], edge_properties=["p"])


PIECES = [*"\",,,;\t\n\n\r 01./-:T'=(é", "a,T,b,", "\na,T,b,", "2024", "Jan", "\0", "\ufeff", "{x:1,y:2}"]
HEADERS = ["", "p", "p:int", "p:float[]", "p:date", "p:datetime{timezone:x}", "p:point", "p:duration"]


@settings(max_examples=max(200, settings().max_examples))
@given(st.sampled_from(HEADERS), st.lists(st.sampled_from(PIECES)).map("".join))
def test_any_content_gives_a_graph_or_a_message(save, header, text):
    with warnings.catch_warnings(action="ignore", category=CfpqWarning):
        try:
            edges = edges_in(read_files([save(f"source,type,target,{header}\na,T,b,{text}")]))
        except InputError as error:
            assert "edges.csv" in str(error)
        else:
            assert edges[0][:3] == ("a", "T", "b")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_programs_and_env_files_in_any_unicode(save, encoding):
    assert read_text(save("A = :Zoë;\r\nB = A;\r".encode(encoding))) == "A = :Zoë;\nB = A;\n"


def test_reading_files_needs_no_pandas(save):
    save('source;type;target;n;day;ok\n"a" ;T;é;1,5;31.01.2024 09:30;true\n;;\n')
    code = "import sys, cfpq_neo4j.files as f; f.read_files(['edges.csv']); print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"pandas", "numba", "neo4j"} & set(imported.split())
