"""No row is lost or invented in silence: quotes, comments, and headers that repeat or are missing."""

import csv
import io

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from cfpq_neo4j.errors import CfpqWarning, InputError
from cfpq_neo4j.files import read_files
from tests.graph.contents import edges_in, nodes_in, triples_in

pytestmark = pytest.mark.filterwarnings("error::cfpq_neo4j.errors.CfpqWarning")

TITLED = "source,type,target,title\n"


def titles(save, text, **options):
    return [edge[3].get("title") for edge in edges_in(read_files([save(text)], **options))]


@pytest.mark.parametrize(
    "cells",
    [
        ['"Rolling along', "plain", 'single 12"', "last"],
        ['"never closed', "plain"],
        ['"one', '"two', '"three'],
        ['"Weird Al" Yankovic', 'a "b" c'],
    ],
)
def test_a_stray_quote_between_tabs_is_text(save, cells):
    text = TITLED.replace(",", "\t") + "".join(f"a\tT\tb\t{cell}\n" for cell in cells)
    assert titles(save, text) == titles(save, text, quote="none") == cells


def test_quotes_that_may_have_swallowed_rows_of_csv(save):
    text = TITLED + 'a,T,b,"Rolling along\nb,T,c,single 12"\n'
    with pytest.raises(InputError, match=r"line 2: .*look like rows.*--quote none"):
        titles(save, text)
    with pytest.raises(InputError, match=r"line 2: .*look like rows"):
        titles(save, text.replace("\nb,", "\nshort,T,row\nb,"))
    assert titles(save, text, quote='"') == ["Rolling along\nb,T,c,single 12"]
    assert titles(save, text, quote="none") == ['"Rolling along', 'single 12"']


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ('"two\nlines"', "two\nlines"),
        ('"a list:\n# one, two\n// three"', "a list:\n# one, two\n// three"),
        (r'"say \"hi\", C:\\"', 'say "hi", C:\\'),
        (r'"C:\"', "C:\\"),
        (r'"single 12\""', 'single 12"'),
        ('"x\\""\ny"', 'x\\"\ny'),
        ('"Weird Al" Yankovic', '"Weird Al" Yankovic'),
    ],
)
@pytest.mark.parametrize("delimiter", ",\t")
def test_quoted_values(save, cell, expected, delimiter):
    rows = (TITLED + "a,T,b,{}\nb,T,c,x\n").replace(",", delimiter).format(cell)
    assert titles(save, rows) == [expected, "x"]


@given(st.lists(st.text('"\\,\t\n# a', max_size=6).map("x{}x".format), max_size=4), st.sampled_from(",\t"))
@example(["x\n,,,x"], ",")
def test_what_a_csv_writer_quotes_reads_back(save, cells, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(
        [TITLED.split()[0].split(",")] + [[*"aTb", c] for c in cells]
    )
    assert titles(save, text.getvalue(), quote='"') == cells
    if not any(line.count(delimiter) == 3 for cell in cells for line in cell.split("\n")[1:]):
        assert titles(save, text.getvalue()) == cells


@pytest.mark.parametrize(
    "comment", ["# second batch, added later", "% one, two", "// x, y", '# it"s, a, b', "#"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_comment_is_no_row(save, comment, end):
    path = save(f"source,target\na,b\n{comment}\n#tag,//lib:c\n{comment}".replace("\n", end))
    assert triples_in(read_files([f"T={path}"])) == [("a", "T", "b"), ("#tag", "T", "//lib:c")]


def test_a_comment_in_the_shape_of_a_row(save, notes):
    with pytest.raises(InputError, match="line 4: the source is missing"):
        read_files([save('source,type,target\n# of items,T,b\n"# kept",T,b\n,T,c\n')])
    assert "line 2 starts like a comment, and is skipped" in notes()
    with pytest.raises(InputError, match="line 3 starts like a comment, but '# 5 bolt' is also a cell"):
        read_files([save("source,type,target\na,T,# 5 bolt\n# 5 bolt,T,b\n")])


@pytest.mark.parametrize(
    "part",
    [
        "Person1Id|Person2Id\n1|2\n2|3\n",
        "# made today\nsrc|dst\n1|2\n2|3\n",
        ":start_id(P)|:end_id(P)\n1|2\n2|3\n",
    ],
)
def test_a_part_with_a_header_of_its_own(save, part):
    files = save(":START_ID(P)|:END_ID(P)\n", "header.csv"), save(part, "part.csv")
    assert triples_in(read_files(["T=" + ",".join(files)])) == [("1", "T", "2"), ("2", "T", "3")]


def test_a_first_row_of_a_part_that_only_seems_a_header(save):
    header, nodes = save("source,type,target\n", "header.csv"), save("id\n", "nodes.csv")
    read = read_files([f"{header},{save('start,NEXT,end')}"], [f"{nodes},{save('start', 'more.csv')}"])
    assert triples_in(read) == [("start", "NEXT", "end")] and list(nodes_in(read)) == ["start", "end"]
    part = save("von,art,nach\n1,7,2\n2,7,3\n")
    with pytest.raises(InputError, match="line 1 is unlike the rows below it"):
        read_files([f"{header},{part}"])


def test_joined_files(save):
    first = "source,type,target\na,T,b\n"
    assert len(triples_in(read_files([save(first + "SOURCE,Type,target\nsource,type,b\n")]))) == 2
    with pytest.raises(InputError, match="line 3: the header comes again in another order"):
        read_files([save(first + "target,type,source\nc,T,b\n")])


def test_a_header_that_was_sorted_among_the_rows(save):
    with pytest.raises(InputError, match="line 1 looks like a row, but stands above the header"):
        read_files([save("a,T,z\nsource,type,target\nz,T,y\n")])


NUMBERED = [("1", "EDGE", "2"), ("1", "EDGE", "3"), ("3", "EDGE", "4")]
TYPED = [("0", "a", "1"), ("1", "b", "2")]
BARE = {
    "tabs": ("1\t2\n1\t3\n3\t4\n", NUMBERED),
    "commas": ("1,2\r\n1,3\r\n3,4", NUMBERED),
    "aligned": ("  1   2\n  1   3 \n\n  3\t4\n", NUMBERED),
    "SNAP": (
        "# A graph (made up, for a test)\n# Nodes: 4 Edges: 3\n# FromNodeId\tToNodeId\n1\t2\n1\t3\n3\t4\n",
        NUMBERED,
    ),
    "marks without blanks": ("#FromNodeId\tToNodeId\n1\t2\n1\t3\n3\t4\n", NUMBERED),
    "a separator at the end": ("sep=;\n1;2;\n1;3;\n3;4;\n", NUMBERED),
    "KONECT": ("% asym unweighted\n% 3 4 4\n1 2 \n1 3 \n3 4 \n", NUMBERED),
    "a header in a comment": ("# target source\n2 1\n3 1\n4 3\n", NUMBERED),
    "a header after a mark": ("#source,type,target\nx,T,y\n", [("x", "T", "y")]),
    "a comment that speaks of columns": ("# from source to target\n1 2\n1 3\n3 4\n", NUMBERED),
    "the type last": ("0 1 a\n1 2 b\n", TYPED),
    "the type between": ("0 a 1\n1 b 2\n", TYPED),
    "the type is type": ("0 1 type\n1 2 type\n", [("0", "type", "1"), ("1", "type", "2")]),
    "names, the type between": (
        "ann knows bob\nbob likes cat\n",
        [("ann", "knows", "bob"), ("bob", "likes", "cat")],
    ),
    "names, the type last": (
        "ann,bob,knows\nbob,cat,likes\n",
        [("ann", "knows", "bob"), ("bob", "likes", "cat")],
    ),
    "names with blanks": (
        "New York\tSan Jose\nSan Jose\tLima\n",
        [("New York", "EDGE", "San Jose"), ("San Jose", "EDGE", "Lima")],
    ),
    "numbered names": (
        "node5 node2\nnode3 node4\n",
        [("node5", "EDGE", "node2"), ("node3", "EDGE", "node4")],
    ),
    "tags": ("#a #b\n#b #c\n", [("#a", "EDGE", "#b"), ("#b", "EDGE", "#c")]),
    "blanks below a header": ("source type target\nx  T y\n", [("x", "T", "y")]),
}


@pytest.mark.parametrize("form", BARE)
def test_edge_lists_are_read_as_they_are(save, form):
    text, expected = BARE[form]
    assert triples_in(read_files([save(text)])) == expected


def test_further_numbers_are_a_weight_and_a_time(save):
    path = save("% asym positive\n1 2\t5\t1300000000\n2 3\t0.5\t1300000009\n")
    assert edges_in(read_files([f"RATED={path}"]))[1] == (
        "2",
        "RATED",
        "3",
        {"weight": 0.5, "time": 1300000009},
    )


def test_comments_that_say_what_kind_of_graph_it_is(save):
    with pytest.warns(CfpqWarning, match="Undirected.*~"):
        read_files([save("% sym unweighted\n1 2\n")])
    assert triples_in(read_files([save("% bip unweighted\n1 1\n")])) == [("left:1", "EDGE", "right:1")]


def test_columns_by_their_numbers(save):
    ends = {"source": "1", "target": "2"}
    assert triples_in(read_files([save(BARE["tabs"][0])], columns=ends)) == NUMBERED
    assert triples_in(read_files([save("x y\np q\n")], columns=ends)) == [
        ("x", "EDGE", "y"),
        ("p", "EDGE", "q"),
    ]
    assert triples_in(read_files(["T=" + save("from,to\nx,y\n")], columns=ends)) == [("x", "T", "y")]
    nodes = nodes_in(read_files([], [save("1 ann\n2 bob\n")], columns={"id": "1"}))
    assert nodes == {"1": (set(), {"column2": "ann"}), "2": (set(), {"column2": "bob"})}


def test_a_header_of_numbers_stays_a_header(save):
    columns = {"source": "0", "type": "1", "target": "2"}
    assert triples_in(read_files([save("0,1,2\na,T,b\n")], columns=columns)) == [("a", "T", "b")]
    with pytest.raises(InputError, match=r"line 1 would be the header.*from 1"):
        read_files([save("0,1,2\n2,1,5\n")], columns=columns)


@pytest.mark.parametrize("text", ["a b c\nd b f\ng b i\nb b a\n", "1 7 2\n2 7 3\n3 7 1\n"])
def test_a_doubt_about_the_place_of_the_type(save, text):
    with pytest.raises(InputError, match=r"which column holds the type.*--column type=2"):
        read_files([save(text)])
    assert triples_in(read_files([save(text)], columns={"type": "2"}))[0] == tuple(text.split()[:3])


@pytest.mark.parametrize(
    "text", ["x y\np q\n", "id_1,id_2\n1,2\n", "person,friend\nann,bob\n", "src dst\na b\n", "g1,g2\ng5,g7\n"]
)
def test_a_first_line_that_may_be_a_header_is_not_made_a_row(save, text):
    with pytest.raises(InputError, match=r"no column 'source'.*--column source=NAME.*--column source=1"):
        read_files([save(text)])


def test_a_first_line_with_the_size_of_the_graph(save):
    with pytest.raises(InputError, match="line 1 may be the graph's size"):
        read_files([save("4 3\n1 2\n1 3\n3 4\n")])


def test_a_mark_before_a_first_row_of_numbers(save):
    with pytest.raises(InputError, match="line 1 may be a comment or a row"):
        read_files([save("#N/A,2\n1,3\n3,4\n")])


def test_an_id_that_was_saved_with_an_exponent(save):
    with pytest.raises(InputError, match=r"line 1: the id '1e\+05' seems to be rounded"):
        read_files([save("99999 1e+05\n100000 7\n")])


def test_a_row_of_sums_below_the_nodes(save):
    with pytest.raises(InputError, match="line 3: 'Total' may be a row of sums"):
        read_files([], [save("id,score\na,1\nTotal,1\n")])


def test_ids_that_pandas_saved_as_floats(save, notes):
    path = save("source,target,type\n2,1.0,UP\n3,2.0,UP\n4,3.0,UP\n")
    assert triples_in(read_files([path])) == [("2", "UP", "1"), ("3", "UP", "2"), ("4", "UP", "3")]
    assert "'2.0' are read as '2'" in notes()


@pytest.mark.parametrize("rows", [["1,1.0", "1,1.10"], ["1,1.0", "1.1,2.0"], ["1.0,2.0"], ["app,1.0"]])
def test_sections_and_versions_keep_their_dots(save, rows):
    read = read_files(["T=" + save("\n".join(["source,target", *rows]))])
    assert [f"{source},{target}" for source, _, target in triples_in(read)] == rows
