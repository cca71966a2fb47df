"""Programs in several files, and the statements that derive onto nodes."""

import os

import pandas as pd
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.language import show
from tests.support.commands import assert_refused, cli

GRAPH = cfpq.from_pandas(pd.DataFrame({"source": ["a", "b"], "type": "P", "target": ["b", "c"]}))


@pytest.fixture
def write(tmp_path):
    def write(**files):
        for name, text in files.items():
            path = tmp_path / f"{name.replace('__', '/')}.cfpq"
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / "main.cfpq"

    return write


def test_paths_are_relative_and_each_file_counts_once(write):
    main = write(
        main="import /* shared */ \"lib/up.cfpq\"; Two = Up Step; IMPORT './lib/../lib/step.cfpq';",
        lib__up='IMPORT "step.cfpq"; IMPORT "../main.cfpq"; Up = Step+; DERIVE :TWO FROM Two',
        lib__step="Step = :P // the last line".encode("utf-16"),
    )
    program = cfpq.parse(main)
    assert repr(program) == "<Program main: Two, Up, Step, DERIVE :TWO>"
    assert GRAPH.query(main).values.tolist() == [["a", "c"]]
    assert cfpq.parse(program.text).statements == program.statements
    assert cfpq.check(program) and cfpq.check(main)


def test_an_edit_of_an_imported_file_is_seen(write):
    assert GRAPH.count(write(main='IMPORT "a.cfpq";', a="S = :P;")) == 2
    assert GRAPH.count(write(a="S -> P S | P")) == 3


@pytest.mark.parametrize(
    ("main", "other", "place", "words"),
    [
        ('IMPORT "a.cfpq";\nS = :P;', "\n\nS = :Q;", "a.cfpq:3:1", "also defined in"),
        ('IMPORT "a.cfpq";', "S = :P;\nT = Absent;", "a.cfpq:2:5", "no rule or query Absent"),
        ('S = :P;\nIMPORT "b.cfpq";', "", "main.cfpq:2:1", "Cannot read"),
        ('IMPORT "a.cfpq";', '\nIMPORT ".";', "a.cfpq:2:1", "Cannot read"),
        ('IMPORT "a\\u0000";', "", "main.cfpq:1:1", "null"),
        ("IMPORT a.cfpq;", "", "main.cfpq:1:1", "in quotes"),
        ('IMPORT "a.cfpq"\nS = :P;', "", "main.cfpq:1:1", "ends with ;"),
        ('S = :P\nIMPORT "a.cfpq";', "", "main.cfpq:1:7", ";"),
        ('IMPORT "a.cfpq"; S = :P; DERIVE :X FROM S;', "DERIVE :X FROM S;", "a.cfpq:1:1", "derived twice"),
    ],
)
def test_a_message_names_the_file_and_line(write, main, other, place, words):
    file = write(main=main, a=other)
    with pytest.raises(cfpq.ProgramError, match=words) as caught:
        cfpq.parse(file)
    assert place in str(caught.value)
    assert_refused(cli("check", file), 2, place)


def test_text_opens_no_file(write, monkeypatch):
    main = write(main='IMPORT "a.cfpq";', a="S = :P;")
    monkeypatch.chdir(main.parent)
    with pytest.raises(cfpq.ProgramError, match="came from a file"):
        cfpq.parse(main.read_text())
    assert not cfpq.check(main.read_text(), file=os.fspath(main))
    assert_refused(cli("check", "-e", main.read_text()), 2, "came from a file")


def test_the_limit_of_size_holds_for_all_files_together(write):
    large = "//" + "x" * 300_000
    with pytest.raises(cfpq.LimitError, match="500,000"):
        cfpq.parse(write(main='IMPORT "a.cfpq"; IMPORT "b.cfpq";', a=large, b=large))


def test_no_output_replaces_an_imported_file(write):
    main = write(main='IMPORT "a.cfpq";', a="S = :P;")
    (edges := main.with_name("edges.csv")).write_text("source,type,target\na,P,b\n")
    assert_refused(
        cli("query", main, "--graph", edges, "-o", main.with_name("a.cfpq")), 2, "replace an input"
    )


def test_the_new_words_are_not_reserved():
    text = """Import = :label; import (x) :- Import(x, y); properties(x, x.label AS label2) :- import(x);
        DERIVE LABEL :LABEL FROM import; DERIVE PROPERTIES FROM properties; DERIVE :PROPERTIES FROM Import;"""
    program = cfpq.parse(text)
    assert cfpq.parse(" ".join(map(show, program.statements))).statements == program.statements


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("S = :P; DERIVE LABEL :L FROM S;", "S has 2 node columns, and DERIVE LABEL :L needs one"),
        ("Q(x) :- x:A; DERIVE :L FROM Q;", "write DERIVE LABEL"),
        ("Q(x) :- x:A; DERIVE PROPERTIES FROM Q;", "no value column"),
        ("Q(x) :- x:A; DERIVE LABEL L FROM Q;", "with a colon: DERIVE LABEL"),
        ("Q(x) :- x:A; DERIVE PROPERTY FROM Q;", "DERIVE PROPERTIES FROM"),
        ("Q(x) :- x:A; DERIVE LABEL :L FROM Q WITH WITNESS;", "Only a derived relationship takes options"),
        ("Q(x) :- x:A; DERIVE LABEL :_Cfpq FROM Q;", "for itself"),
        ("Q(x, 1 AS _cfpq) :- x:A; DERIVE PROPERTIES FROM Q;", "for itself"),
        (
            "Q(x, 1 AS n) :- x:A; DERIVE LABEL :L FROM Q; DERIVE PROPERTIES FROM Q;",
            "property n is derived twice",
        ),
        ("Q(x) :- x:A, NOT x:L; DERIVE LABEL :L FROM Q;", r"(?s)the label :L.*Call the query Q\(x\)"),
        ("S = @!L; Q(x) :- x:A; DERIVE LABEL :L FROM Q;", "may not read it"),
        ("Q(x, x.n + 1 AS n) :- x:A; DERIVE PROPERTIES FROM Q;", r"Call the query Q\(x, n\)"),
        ("Q(x, 1 AS n) :- (x)-/ :P @[n > 1] /->(); DERIVE PROPERTIES FROM Q;", "may not read it"),
        ("Q(x, 1 AS n) :- (x)-[:P]->({n: 1}); DERIVE PROPERTIES FROM Q;", "may not read it"),
        ("Q(x, min(sum(nodes(p).n)) AS n) :- p = (x)-/ :P /->(); DERIVE PROPERTIES FROM Q;", "may not read"),
    ],
)
def test_what_cannot_be_derived_on_nodes(text, words):
    with pytest.raises(cfpq.ProgramError, match=words):
        cfpq.parse(text)


def test_a_relationships_property_of_the_same_name_may_be_read():
    assert cfpq.check(
        "Q(x, sum(r.n) AS n) :- (x)-[r:P]->(), (x)-/ :P[n > 1] /->(); DERIVE PROPERTIES FROM Q;"
    )


def test_a_relationship_of_a_derived_type_may_be_read_if_it_has_no_marker():
    text = "Q(a, b, count(r) AS n) :- (a)-[r:P]->()-[:Q]->(b), {}; DERIVE :P FROM Q;"
    assert cfpq.check(text.format("r._cfpq IS NULL"))
    for test in "r._cfpq IS NOT NULL", "r._cfpq IS NULL OR a:A", "(b)-[s:Q]->(), s._cfpq IS NULL":
        assert "and r._cfpq IS NULL" in cfpq.check(text.format(test)).errors[0].hint
