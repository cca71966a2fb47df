"""`query` on files: selectors, formats, files and exit codes."""

import csv
import gzip
import io
import json
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.support.commands import assert_refused, cli
from tests.support.tuning import tune

ANCESTORS = ["bob,ann", "cat,ann", "dan,ann", "dan,bob", "eve,ann", "eve,cat"]


@pytest.fixture
def query(family):
    return lambda *arguments, **options: cli("query", "family.cfpq", *arguments, *family, **options)


def lines(result):
    """The header, then the rows in sorted order."""
    assert result.code == 0, result.err
    header, *rows = result.out.splitlines()
    return [header, *sorted(rows)]


def write_edges(rows):
    with open("odd.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file, quoting=csv.QUOTE_ALL).writerows([("source", "type", "target"), *rows])
    return "--graph", "odd.csv"


def test_the_first_rule_as_csv(query):
    result = query()
    assert lines(result) == ["source,target", *ANCESTORS]
    assert result.err == ""


def test_text_takes_the_place_of_the_file(family):
    result = cli("query", "-e", "A = :PARENT; B = A A;", "B", *family)
    assert lines(result) == ["source,target", "dan,ann", "eve,ann"]


@pytest.mark.parametrize(
    ("arguments", "rows"),
    [
        (["--from", "dan"], ["dan,ann", "dan,bob"]),
        (["--from", "dan", "--from", "bob", "--to", "ann"], ["bob,ann", "dan,ann"]),
        (["--to", "age=43"], ["eve,cat"]),
        (["--to", ":Doctor"], ["eve,cat"]),
        (["--from", ':Person {name: "Kid", age: 20}'], ["dan,ann", "dan,bob"]),
        (["--bind", "target=bob"], ["dan,bob"]),
        (["--key", "name", "--from", "Bob"], ["Bob,Ann"]),
        (["--from", "ann"], []),
        (["Recent", "--param", "year=2016"], ["eve,cat"]),
    ],
)
def test_choosing_rows(query, arguments, rows):
    assert lines(query(*arguments)) == ["source,target", *rows]


def test_a_query_has_its_own_header_and_ends(query):
    assert lines(query("Line", "--bind", "parent=cat")) == ["child,parent,elder", "eve,cat,ann"]
    assert lines(query("Line", "--from", "dan", "--to", "ann")) == ["child,parent,elder", "dan,bob,ann"]


def test_a_path_column(query):
    assert lines(query("Trail", "--from", "dan")) == [
        "child,p",
        "dan,(dan)-[:PARENT]->(bob)-[:PARENT]->(ann)",
    ]
    (row,) = json.loads(query("Trail", "--from", "dan", "--format", "json").out)
    assert (row["child"], row["p"]["nodes"]) == ("dan", ["dan", "bob", "ann"])


@pytest.mark.parametrize("format", ["csv", "json", "table"])
def test_sentences_and_counts_are_one_word(query, format):
    assert query("Cyclic", "--format", format)[:2] == (0, "false\n")
    assert query("Rooted", "--format", format)[:2] == (0, "true\n")
    assert query("--count", "--format", format)[:2] == (0, "6\n")


def test_shown_properties_keep_their_types_in_json(query):
    result = query("--from", "eve", "--to", "cat", "--show", "name,age", "--format", "json")
    shown = {"source.name": "Kid", "source.age": None, "target.name": "Cat", "target.age": 43}
    assert json.loads(result.out) == [{"source": "eve", "target": "cat", **shown}]
    assert json.loads(query("--from", "ann", "--format", "json").out) == []


def test_a_terminal_gets_a_table(query):
    assert query("--from", "bob", "--show", "age", terminal=True).out == (
        "source  target  source.age  target.age\n"
        "------  ------  ----------  ----------\n"
        "bob     ann     45          70\n"
    )


def test_a_limit_says_when_it_cuts(query):
    cut, whole = query("--limit", 4), query("--limit", 6)
    assert (len(lines(cut)), len(lines(whole))) == (5, 7)
    assert "more rows" in cut.err
    assert whole.err == ""


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ([], 1),
        (["--from", "ann"], 0),
        (["--count"], 1),
        (["--limit", 0], 1),
        (["Rooted"], 1),
        (["Cyclic"], 0),
    ],
)
def test_fail_if_any(query, arguments, code):
    assert query("--fail-if-any", *arguments).code == code


@pytest.mark.parametrize("format", ["csv", "json", "table"])
def test_batches_leave_no_seams(query, monkeypatch, format):
    whole = query("Peer", "--show", "age", "--format", format)
    tune(monkeypatch, batch_rows=3)
    assert query("Peer", "--show", "age", "--format", format) == whole


@pytest.mark.parametrize(
    ("name", "read"), [("a.csv", pd.read_csv), ("a.json", pd.read_json), ("a.parquet", pd.read_parquet)]
)
def test_the_name_of_the_output_chooses_its_format(query, name, read):
    assert query("--output", name) == (0, "", "")
    assert sorted(read(name).agg(",".join, axis=1)) == ANCESTORS


def test_packed_output(query):
    query("--output", "a.csv.gz")
    assert gzip.decompress(Path("a.csv.gz").read_bytes()).decode() == query().out


def test_parquet_types_suit_later_batches_too(family, monkeypatch):
    Path("nodes.csv").write_text("id,rank,note\nann,,\nbob,,\ncat,,\ndan,,\neve,5,late\n")
    tune(monkeypatch, batch_rows=1)
    assert cli("query", "-e", "S = :PARENT", *family, "--show", "rank,note", "-o", "a.parquet").code == 0
    written = pq.read_table("a.parquet")
    assert written["source.rank"].to_pylist() == [None, None, None, 5]
    assert written["source.note"].to_pylist() == [None, None, None, "late"]


def test_an_empty_answer_is_still_a_parquet_file(query):
    query("--from", "ann", "-o", "a.parquet")
    assert pq.read_table("a.parquet").to_pydict() == {"source": [], "target": []}


def test_a_failed_run_leaves_the_old_file(query):
    Path("a.csv").write_text("old")
    before = set(Path().iterdir())
    assert query("--from", "nobody", "--output", "a.csv").code == 2
    assert (set(Path().iterdir()), Path("a.csv").read_text()) == (before, "old")


def test_csv_holds_no_formula(family):
    names = [
        "=1+1",
        "@SUM(A1)",
        "+cmd|x",
        "-2+3",
        "-5",
        "+1.5e3",
        "007",
        'say "hi", twice',
        "two\nlines",
        "é",
    ]
    result = cli("query", "-e", "S = :T", *write_edges((name, "T", "x") for name in names))
    written = {row[0] for row in csv.reader(io.StringIO(result.out))} - {"source"}
    assert written == {"'=1+1", "'@SUM(A1)", "'+cmd|x", "'-2+3", *names[4:]}


@pytest.mark.parametrize("format", ["csv", "json", "table"])
def test_a_terminal_obeys_nothing_in_a_name(family, format):
    graph = write_edges([("\x1b[2J\x9b[bold]a[/]\u202e", "T", "b")])
    result = cli("query", "-e", "S = :T", *graph, "--format", format, terminal=True)
    assert "[bold]a[/]" in result.out
    assert result.out.replace("\n", "").isprintable()


def test_missing_names_are_located_once_with_the_nearest(family):
    program = "S = :PARNET :PARNET? | @Persno :PARENT[sinse > 1]; Unused = :OTHER;"
    result = cli("query", "-e", program, *family)
    assert lines(result) == ["source,target"]
    warnings = [line for line in result.err.splitlines() if line.startswith("Warning")]
    assert [line.split(": ", 2)[2] for line in warnings] == [
        "The graph has no type `PARNET`. Did you mean `PARENT`?",
        "The graph has no label `Persno`. Did you mean `Person`?",
        "The graph has no property `sinse`. Did you mean `since`?",
    ]
    assert ":1:40:" in warnings[2]


def test_strict_makes_a_warning_an_error(family):
    command = "query", "--strict", "--fail-if-any", *family, "-e"
    assert_refused(cli(*command, "S = :PARNET"), 2, "PARNET")
    assert cli(*command, "S = :PARENT{3}").code == 0


def test_keys_that_do_not_tell_nodes_apart(query):
    assert "2 nodes in the answer have the key 'Kid'" in query("--key", "name").err
    assert "lack the key" in query("--key", "age").err
    assert query("--key", "name", "--to", "Bob").err == ""


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["Peers"], ["Did you mean Peer"]),
        (["--from", "zed"], ["No node", "zed"]),
        (["--from", "dan", "--from", ":Docter"], ["Did you mean `Doctor`"]),
        (["--from", ":Person {"], ["<selector>"]),
        (["--key", "naem"], ["Did you mean `name`"]),
        (["Line", "--bind", "uncle=bob"], ["uncle", "child, parent, elder"]),
        (["Line", "--bind", "child=dan", "--from", "eve"], ["twice"]),
        (["Cyclic", "--from", "ann"], ["no column"]),
        (["Recent"], ["$year"]),
        (["Recent", "--param", "year"], ["NAME=VALUE"]),
        (["Peer", "-e", "S = :A"], ["-e takes the place"]),
        (["--memory", "lots"], ["2GB"]),
        (["--timeout", "0"], ["positive"]),
        (["--output", "no/such/folder.csv"], ["Cannot write no/such/folder.csv"]),
        (["--output", "."], ["Cannot write"]),
        (["--output", "a.parquet", "--count"], ["Parquet"]),
        (["--graph", "absent.csv"], ["absent.csv"]),
        (["--local"], ["--graph"]),
        (["--format", "xml"], ["xml"]),
    ],
)
def test_mistakes(query, arguments, words):
    assert_refused(query(*arguments), 2, *words)


def test_a_bad_program_is_located(family):
    Path("bad.cfpq").write_text("// Parents\nS = PARENT+;")
    assert_refused(cli("query", "bad.cfpq", *family), 2, "bad.cfpq:2:5", ":PARENT")
    assert_refused(cli("query", "absent.cfpq", *family), 2, "absent.cfpq")
    assert_refused(cli("query", "S = :A", *family), 2, "after -e")
    assert_refused(cli("query", *family), 2, "Give a program")


def test_a_limit_is_exit_4(query):
    assert_refused(query("--timeout", "1e-9"), 4, "time limit")
    assert_refused(query("--memory", "1MB"), 4, "memory limit")
