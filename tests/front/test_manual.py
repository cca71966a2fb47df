"""The examples in README.md and docs/.

| Fence | What happens to the block |
|---|---|
| `cfpq` | it is parsed, and each of its rules and queries is planned |
| `python`, `pycon` | it runs, the second as a doctest. `uri`, `user` and `password` lead to the test server |
| `console` | each `$ cfpq-neo4j` line runs on that server, and prints what follows (`...` is anything) |
| `sh` | the options of each `cfpq-neo4j` line must exist |

A block after a paragraph that ends with a file's name in backticks and a colon is saved as that file. A
page's blocks run in order, in a folder of their own.
"""

import doctest
import re
import shlex
from ast import literal_eval
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import pandas as pd
import pytest
import typer

import cfpq_neo4j as cfpq
from cfpq_neo4j.cli.app import app
from cfpq_neo4j.language import choose_name
from cfpq_neo4j.planner import make_plan
from tests.support import database
from tests.support.commands import cli
from tests.support.tables import about, rows_of

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"(?:`(?P<file>[\w.-]+\.\w+)`:\n\n)?^```(?P<kind>\w*)\n(?P<text>.*?)^```$", re.M | re.S)

pytestmark = pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")


class Block(NamedTuple):
    file: str | None
    kind: str
    text: str
    place: str


def blocks(page, *kinds):
    text = page.read_text(encoding="utf-8")
    found = [
        Block(*m.groups(), f"{page.name}:{text.count(chr(10), 0, m.start('text'))}")
        for m in FENCE.finditer(text)
    ]
    return [block for block in found if not kinds or block.kind in kinds]


def all_blocks(*kinds):
    return [pytest.param(block, id=block.place) for page in PAGES for block in blocks(page, *kinds)]


def arguments_of(line):
    """The words after `cfpq-neo4j`, up to any pipe or redirection."""
    words = shlex.split(line, comments=True)
    end = next((i for i, word in enumerate(words) if re.match(r"[|&]|\d?[<>]", word)), None)
    return words[1:end]


@pytest.mark.parametrize("block", all_blocks("cfpq"))
def test_programs_parse_and_plan(block):
    program = cfpq.parse(block.text)
    params = dict.fromkeys(re.findall(r"\$(\w+)", block.text), 1)
    for name in {statement.name for statement in program.statements}:
        try:
            choose_name(program, name)
        except cfpq.ProgramError:
            continue  # It has parameters or tuples, and is planned where it is used.
        assert make_plan(program, name, params).answer.name == name


@pytest.mark.parametrize("block", [b for b in all_blocks("sh") if "cfpq-neo4j " in b.values[0].text])
def test_command_lines_are_valid(block):
    for line in re.findall(r"^cfpq-neo4j .*", block.text.replace("\\\n", ""), re.M):
        command, arguments = typer.main.get_command(app), arguments_of(line)
        while hasattr(command, "commands") and not arguments[0].startswith("-"):
            command = command.commands[arguments.pop(0)]
        command.make_context("cfpq-neo4j", [word for word in arguments if word != "--help"] or [])


RUNNABLE = [page for page in PAGES if blocks(page, "console", "python", "pycon")]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_examples_run(page, driver, neo4j_server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = dict(zip(("uri", "user", "password"), (neo4j_server.uri, *neo4j_server.auth), strict=True))
    for variable, value in zip(("URI", "USERNAME", "PASSWORD"), names.values(), strict=True):
        monkeypatch.setenv(f"NEO4J_{variable}", value)
    for block in blocks(page):
        if block.file:
            Path(block.file).write_text(block.text, encoding="utf-8")
        elif block.kind == "console":
            run_console(block)
        elif block.kind == "python":
            exec(compile(block.text, block.place, "exec"), names)
            for test in re.findall(r"^def (test_\w+)", block.text, re.M):
                names[test]()
        elif block.kind == "pycon":
            test = doctest.DocTestParser().get_doctest(block.text, names, block.place, None, 0)
            assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, clear_globs=False).failed
            names = test.globs


def in_order(table):
    """Rows come in no defined order, and from a database it depends on which ids earlier tests freed."""
    heading, *rows = table.splitlines(keepends=True) or [""]
    return heading + "".join(sorted(rows))


def run_console(block):
    for entry in re.split(r"^\$ ", block.text.replace("\\\n", ""), flags=re.M)[1:]:
        line, _, expected = entry.partition("\n")
        assert line.startswith("cfpq-neo4j "), f"{block.place}: only cfpq-neo4j can be run"
        result = cli(*arguments_of(line), terminal=True)
        notes = re.sub(r"^(Using Neo4j|Compiling).*\n", "", result.err, flags=re.M)
        shown = [result.out, notes + result.out, result.out + notes]
        if line.startswith("cfpq-neo4j query") and "..." not in expected:
            expected, shown = in_order(expected), [in_order(text) for text in shown]
        matches = (doctest.OutputChecker().check_output(expected, text, doctest.ELLIPSIS) for text in shown)
        assert any(matches), f"{block.place}: {line}\n{result.out}{result.err}"
        assert result.code < 2 or expected.strip() != "...", result.err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(
        r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text()))
    ):
        file, _, anchor = unquote(target).partition("#")
        other = page.parent / file if file else page
        assert other.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", other.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


RECIPE_GRAPH = """
bike HAS_PART wheel quantity=2; wheel HAS_PART spoke quantity=32; bike HAS_PART frame quantity=1
wheel HAS_PART nut quantity=2; frame HAS_PART nut quantity=3
dog IS_A mammal; cat IS_A mammal; mammal IS_A animal; bird IS_A animal; hen IS_A bird
x CALL p site=1; y CALL p site=2; p ASSIGN q; q RETURN u site=1; q RETURN v site=2
box ALLOC o1; same ASSIGN box; item ALLOC o2; box STORE item field=1
got LOAD same field=1; no LOAD same field=2
a SENT b time=2; b SENT c time=3; b SENT d time=1; c SENT a time=4
LHR FLIGHT JFK carrier=1 departs=8 arrives=15 price=400; LHR FLIGHT JFK departs=14 arrives=21 price=250
JFK FLIGHT SFO carrier=1 departs=17 arrives=23 price=200
JFK FLIGHT YYZ carrier=2 departs=22 arrives=24 price=90
LHR FLIGHT SFO carrier=3 departs=9 arrives=20 price=700
ines OWNS east ratio=0.4; east OWNS west ratio=0.6; west OWNS east ratio=0.2; jo OWNS west ratio=0.1
bob CHILD_OF ann; cy CHILD_OF ann; di CHILD_OF bob; ed CHILD_OF cy
flo CHILD_OF ed; gus CHILD_OF ed; hal CHILD_OF di
app DEPENDS_ON ui; app DEPENDS_ON lib; ui DEPENDS_ON lib; lib DEPENDS_ON ui
dig BEFORE walls; dig BEFORE pipes; walls BEFORE roof; pipes BEFORE roof
mia MEMBER_OF clerks; noor MEMBER_OF clerks; noor MEMBER_OF bosses; finance CONTAINS pay
clerks GRANTED pay right=submit; bosses GRANTED finance right=approve
jo OWNS north ratio=0.5; north OWNS south ratio=0.25; jo OWNS south ratio=0.25; ines OWNS isle ratio=0.6
isle OWNS east ratio=0.2
clerks GET_CHANGES branch; bosses GET_CHANGES_ALL branch; bosses GET_CHANGES_ALL head; branch CONTAINS rosa
rosa GET_CHANGES head
mail NEEDS mta; mta MET_BY exim; mta MET_BY smtp; exim NEEDS tls; smtp NEEDS tls; tls MET_BY ssl
web NEEDS crypto; crypto MET_BY ssl; crypto MET_BY nss
clerks VIEWER top; top HOLDS memo; top HOLDS guest; guest HOLDS plan; mia IN_TENANT acme; top IN_TENANT acme
memo IN_TENANT acme; plan IN_TENANT acme; guest IN_TENANT other
"""


def test_each_recipe_agrees_with_its_cypher(driver):
    edges = []
    for source, type, target, *properties in map(str.split, re.split("[;\n]", RECIPE_GRAPH.strip())):
        pairs = (text.split("=") for text in properties)
        values = {name: value if value.isalpha() else literal_eval(value) for name, value in pairs}
        edges.append({"source": source, "type": type, "target": target, **values})
    nodes = [{"id": user, "labels": "User"} for user in ("mia", "noor")]
    nodes += [{"id": "jo", "labels": "Listed"}, {"id": "ssl", "labels": "Withdrawn"}]
    days = {"dig": 3, "walls": 10, "pipes": 4, "roof": 5}
    nodes += [{"id": task, "labels": "Task", "days": days[task]} for task in days]
    nodes += [{"id": package, "kb": kb} for package, kb in {"app": 1, "ui": 20, "lib": 300}.items()]
    recipes = blocks(ROOT / "docs" / "recipes.md", "cfpq", "cypher")
    with cfpq.connect(driver) as db:
        db.load(cfpq.from_pandas(pd.DataFrame(edges, dtype=object), pd.DataFrame(nodes, dtype=object)))
        for program, statement in zip(recipes[::2], recipes[1::2], strict=True):
            while (result := driver.execute_query(statement.text)).summary.counters.contains_updates:
                pass
            answer = db.query(program.text).iloc[:, : len(result.keys)]
            assert rows_of(answer) == about({tuple(record) for record in result.records}) != [], program.place


def test_the_statements_that_remove_everything(driver):
    database.put(driver, ["a P b", "b P c", "a ANCESTOR b"])
    before = database.users_graph(driver)
    assert cfpq.connect(driver).sync(database.ANCESTORS).changes == 3
    with driver.session() as session:
        for statement in blocks(ROOT / "docs" / "production.md", "cypher")[-1].text.split(";")[:-1]:
            session.run(statement).consume()
    assert database.users_graph(driver) == before
    assert database.run(driver, "RETURN COUNT { () }, COUNT { ()-->() }") == [(3, 3)]
    assert database.run(driver, "SHOW CONSTRAINTS") == []
