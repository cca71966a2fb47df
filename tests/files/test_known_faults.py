"""The inputs in `../shared/faults/files` and `tables`, through the command, each with its right result."""

import re
import shlex

import pytest

from tests.support.commands import cli
from tests.support.shared import SHARED

FAULTS = SHARED / "faults" / "files"
NODES = "--graph edges.csv --nodes nodes.csv"
CURIES = "--graph edges.csv --nodes nodes.tsv --column labels=category"
# The folder, the options, the rule, its pairs, and what a warning says if one is due.
CASES = [
    ("tsv-quote-swallows-rows", "--graph edges.tsv", ":NEXT", "a,b b,c c,d d,e", None),
    ("float-ids-csv", "--graph edges.csv", ":UP+", "2,1 3,1 3,2 4,1 4,2 4,3", None),
    ("comment-becomes-edge", "--graph T=edges.csv", ":T", "a,b b,c", None),
    ("header-file-over-headed-part", "--graph T=header.csv,part.csv", ":T", "1,2 2,3", None),
    ("headerless-first-row-lost", "--graph edges.txt", ":EDGE", "1,2 1,3 3,4", None),
    (
        "headerless-first-row-lost",
        "--graph T=edges.txt --column source=1 --column target=2",
        ":T",
        "1,2 1,3 3,4",
        None,
    ),
    ("gephi-undirected", "--graph edges.csv", ":%", "ann,bob cat,bob", "write ~"),
    ("lookalike-labels", NODES, "(@Account | @account) :SENT", "a,b b,c", None),
    ("gephi-type-prefix-unused", "--graph KNOWS=edges.csv", ":KNOWS", "ann,bob", None),
    ("headerless-snap", "--graph T=edges.txt", ":T", "1,2 1,3 3,4", None),
    ("headerless-triples", "--graph edges.txt", ":a :b", "0,2", None),
    ("commented-header", "--graph edges.edgelist", ":EDGE", "1,2 2,3", None),
    ("parent-table-root", "--graph UP=tree.csv", ":UP+", "A.1,A A.1.1,A A.1.1,A.1 A.2,A", None),
    ("apoc-export", "--graph all.csv", "@Person[name = 'Ann'] :WROTE @Book", "1,2", None),
    ("browser-export", "--graph export.csv", "@Person :KNOWS @Person[name = 'Bob']", "Ann,Bob", None),
    ("columns-differ-by-file", "--graph KNOWS=knows.csv --graph IN=located.csv", ":KNOWS :IN", "1,70", None),
    ("curie-labels", CURIES, "@`biolink:Gene` :T", "a,b", None),
    ("curie-labels", f"{CURIES} --array-delimiter ';'", "@`biolink:Gene` :T", "a,b", None),
    (
        "single-quotes-and-bar-arrays",
        f'{NODES} --quote "\'" --array-delimiter |',
        "@Protein['KIN1' IN synonyms] :BINDS[method = 'assay']",
        "p1,p2",
        None,
    ),
    ("composite-id", NODES, "@[name = 'first'] :T @[name = 'second']", "x:1,x:2", None),
    ("format-not-named", "--graph g.graphml", ":EDGE", "a,b", None),
    ("format-not-named", "--graph g.nt", ":p", "http://example.org/a,http://example.org/b", None),
]


@pytest.mark.skipif(not FAULTS.exists(), reason="../shared/faults/files is not there")
@pytest.mark.parametrize(
    ("folder", "options", "rule", "pairs", "warning"), CASES, ids=[case[0] for case in CASES]
)
def test_fault(monkeypatch, folder, options, rule, pairs, warning):
    monkeypatch.chdir(FAULTS / folder)
    command = "query", "-e", f"S = {rule}", *shlex.split(options)
    result = cli(*command)
    assert sorted(result.out.split()[1:]) == pairs.split(), result.err
    assert (warning or "") in result.err
    assert cli(*command, "--strict").code == (2 if warning else 0)


TABLES = SHARED / "faults" / "tables"
# Those that are not given in the usual way.
ARGUMENTS = {
    "graphml-type-property": "--graph a.graphml",
    "indexed-grammar": "--graph graph.txt",
    "lists-in-cells": "--graph edges.tsv --column source=subject --column target=object "
    "--column type=predicate --array-delimiter '|'",
    "ontology": "--graph toy.owl",
    "timetable": "--graph AT=stop_times.txt --column source=trip_id --column target=stop_id",
    "two-id-spaces": "--graph ACTED_IN=acted.csv --nodes Person=people.csv --nodes Film=films.csv",
}
# `None` stands for the rows of the folder's expected.csv.
ANSWERS = {
    **dict.fromkeys(("apoc-id-property", "apoc-source-property"), "0,1"),
    **dict.fromkeys(("clock-times", "split-date-datetime", "split-date-order", "split-types"), "a,c"),
    **dict.fromkeys(("indexed-grammar", "lists-in-cells", "ontology", "timetable")),
    **dict.fromkeys(("neptune-id-property", "percent"), "a,b"),
    "graphml-type-property": "n0,n1 n1,n0",
    "hash-id": '"# 5 bolt",b "# 5 bolt",c b,c',
    "label-colon": "g,d",
    "split-decimal": "a,b b,c c,d",
}
STOPS = {
    "currency-one-file": r"a\.csv, line \d.*is in €, while others are in \$",
    "currency-two-files": r"b\.csv, line 2.*is in ¥, while others are in €",
    "encoding-guess": r"a\.csv, line 2.*--encoding",
    "naive-time": r"a\.csv, line 2.*no time zone",
    "nfd": r"a\.csv, line \d.*Unicode form",
    "numbered-header": r"a\.csv.*'gene1', 'gene2'.*--column",
    "rounded-id": r"a\.csv, line \d.*rounded",
    "row-above-header": r"a\.csv, line 1.*above the header",
    "short-row": r"a\.csv, line 3.*cut",
    "split-heading-case": r"b\.csv, line 1.*'Amount'.*a\.csv has 'amount'",
    "stray-cell": r"a\.csv, line 5.*'tbd'",
    "stray-quote": r"a\.csv, line 2.*--quote none",
    "two-digit-year": r"a\.csv, line 3.*century",
    "two-id-spaces": r"films\.csv, line 2.*id spaces",
    "version-as-float": r"a\.csv, line 2.*'1\.10'.*version:string",
}
needs_tables = pytest.mark.skipif(not TABLES.exists(), reason="../shared/faults/tables is not there")


def ask(monkeypatch, folder, *more):
    monkeypatch.chdir(TABLES / folder)
    usual = [("--graph", "a.csv"), ("--graph", "b.csv"), ("--nodes", "n.csv")]
    given = " ".join(f"{option} {name}" for option, name in usual if (TABLES / folder / name).exists())
    return cli("query", "p.cfpq", "--format", "csv", *shlex.split(ARGUMENTS.get(folder, given)), *more)


@needs_tables
@pytest.mark.parametrize("folder", ANSWERS)
def test_a_table_that_leaves_no_doubt_is_read(monkeypatch, folder):
    result = ask(monkeypatch, folder)
    expected = ANSWERS[folder] or " ".join(sorted((TABLES / folder / "expected.csv").read_text().split()[1:]))
    assert (result.code, " ".join(sorted(result.out.splitlines()[1:]))) == (0, expected), result.err


@needs_tables
@pytest.mark.parametrize("folder", STOPS)
def test_a_table_that_leaves_a_doubt_stops(monkeypatch, folder):
    result = ask(monkeypatch, folder)
    assert (result.code, result.out) == (2, "")
    assert re.search(STOPS[folder], result.err), result.err


@needs_tables
def test_every_table_has_its_test_and_the_encoding_its_way_out(monkeypatch):
    assert {folder.name for folder in TABLES.iterdir()} == {*ANSWERS, *STOPS}
    assert "Győr,Pécs" in ask(monkeypatch, "encoding-guess", "--encoding", "cp1250").out
