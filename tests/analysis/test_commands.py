import json
import subprocess
import sys

import pytest

from cfpq_neo4j.cli.app import run


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "chain.csv").write_text("source,type,target\n1,a,2\n2,a,3\n")

    def call(*arguments):
        code = run(arguments)
        return code, *capsys.readouterr()

    return call


def test_check_gives_words(command, tmp_path):
    (tmp_path / "p.cfpq").write_text("S = :a S? :b[v > $least];", encoding="utf-16")
    code, out, err = command("check", "p.cfpq")
    assert (code, err) == (0, "No mistakes.\n")
    assert out.splitlines()[:3] == ["S: shortest match has 2 steps", "  :a :b", "  :a :a :b :b  (4 steps)"]


def test_check_gives_every_mistake(command):
    code, out, err = command("check", "-e", "S = KNOWS; T = (:a; N = N", "--format", "json")
    assert (code, err.count("Error: "), err.count("Warning: ")) == (2, 2, 1)
    assert [error["column"] for error in json.loads(out)["errors"]] == [5, 19]
    assert command("check", "-e", "S = :a{9999999}")[0] == 4


def test_check_loads_no_heavy_library():
    script = (
        "import sys; from cfpq_neo4j.cli.app import run; assert run(['check', '-e', 'S = :a']) == 0;"
        "assert not {'numpy', 'numba', 'pandas', 'pyarrow', 'neo4j'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_explain_with_and_without_a_graph(command):
    code, out, err = command("explain", "-e", "S = :a+")
    assert code == 0 and "relationships :a" in out and "Estimate" not in out and "no estimate" in err
    assert command("explain", "-e", "S = :a+", "--estimate")[0] == 3
    assert "exactly 3 rows" in command("explain", "-e", "S = :a+", "--graph", "chain.csv")[1]
    out = command("explain", "-e", "T = :b; S = :a+", "S", "--graph", "chain.csv", "--format", "json")[1]
    assert json.loads(out)["estimate"]["rows"] == 3


def test_contains_prints_a_graph_that_query_can_read(command, tmp_path):
    program = "A = :a[code = '007', v > 1]*; B = :a{,2}"
    assert command("contains", "-e", program, "B", "B")[:2] == (0, "yes\n")
    code, out, _ = command("contains", "-e", program, "A", "B")
    answer, _, edges = out.partition("\n")
    assert (code, answer) == (1, "no")
    (tmp_path / "example.csv").write_text(edges)
    rows = [set(command("query", "-e", program, name, "--graph", "example.csv")[1].split()) for name in "AB"]
    assert rows[0] - rows[1] == {"n1,n4"}


def test_contains_saves_labels_in_a_node_file(command):
    program = "A = :a @P; B = :a @R"
    assert "n2,P" in command("contains", "-e", program, "A", "B")[2]
    assert command("contains", "-e", program, "A", "B", "--out", "saved")[0] == 1
    files = ("--graph", "saved/edges.csv", "--nodes", "saved/nodes.csv", "--count")
    assert [command("query", "-e", program, name, *files)[1] for name in "AB"] == ["1\n", "0\n"]


def test_contains_answers_unknown_when_the_time_is_up(command):
    program = "A = :a A? :b; B(x, y) :- p = (x)-/ :a+ /->(m), q = (m)-/ :b+ /->(y), el(p, q)"
    code, out, err = command("contains", "-e", program, "A", "B", "--timeout", "0.05")
    assert (code, out) == (4, "unknown\n") and "time limit" in err


def test_contains_needs_two_known_names(command):
    assert (
        command("contains", "-e", "A = :a", "A")[0] == command("contains", "-e", "A = :a", "A", "Z")[0] == 2
    )


def test_path_says_why_there_is_none(command):
    code, out, err = command("path", "-e", "S = :a :b", "--graph", "chain.csv", "--from", "1", "--to", "3")
    assert (code, out) == (1, "")
    assert "At 2, after 1 step (1, 2), no relationship :b leaves it." in err
