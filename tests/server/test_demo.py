"""`demo` as a newcomer runs it, and what it then shows in the real Browser."""

import csv
import os
import subprocess
import sys
import zipfile
from functools import cache
from itertools import pairwise
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import neo4j
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j.adapter.connection import Connection
from cfpq_neo4j.adapter.load import load
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.cli.app import run
from cfpq_neo4j.examples import EXAMPLES, LABEL
from cfpq_neo4j.examples.hosting import browser_style, holds_only_examples
from cfpq_neo4j.render.cypher import as_link
from cfpq_neo4j.server import LocalServer
from tests.support import servers
from tests.support.chromium import Neo4jBrowser, NoPicture, new_page, picture
from tests.support.commands import cli
from tests.support.witnesses import AWKWARD, chain, source_of

CHECKOUT = Path(__file__).parents[2]
# For each example: what it derives, the paths of its proof, and Browser's captions of their steps and of the
# finding.
FINDINGS = {
    "family": (
        "14 of type SAME_GENERATION",
        ["Finn Dan Bob Alice Carol Eve Gita"],
        ["CHILD_OF"] * 6 + ["SAME_GENERATION"],
    ),
    "taint": (
        "1 of type TAINTS",
        ["request value text trim() clean() name sql"],
        ["ASSIGN", "ASSIGN", "CALL 5", "CALL 7", "RETURN 5", "RETURN 7", "TAINTS"],
    ),
    "money": (
        "13 of type MAY_HAVE_FUNDED",
        ["Acme Birch Cobalt Delta Harbor"],
        ["MAY_HAVE_FUNDED", *(f'SENT "2025-03-{day}"' for day in ("03", "05", "10", "11"))],
    ),
    "audit": (
        "1 of type HAS_CONFLICT_IN",
        ["Noor Clerks Payments", "Payments Finance Managers Deputies Noor"],
        ["CONTAINS", "GRANTED approve", "GRANTED submit", "HAS_CONFLICT_IN", *["MEMBER_OF"] * 3],
    ),
    "attack": (
        "2 of type CAN_REPLICATE and 1 of type EXPOSES",
        [
            "Branch Rosa Central",
            "Ugo Helpdesk Laptop Quinn Branch",
            "Branch Auditors Ugo",
            "Auditors Central",
        ],
        sorted(
            ["ADMIN_TO", "CAN_REPLICATE", "CONTAINS", "HAS_SESSION"]
            + ["GET_CHANGES", "GET_CHANGES_ALL", "MEMBER_OF"] * 2
        ),
    ),
    "ownership": (
        "5 of type HOLDS",
        ["Ines Juniper", "Juniper Kestrel", "Kestrel Larch", "Larch Kestrel"],
        ["HOLDS 0.273", "OWNS 0.2", "OWNS 0.5", "OWNS 0.6", "OWNS 0.8"],
    ),
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """The default server, which the first `demo` starts."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CFPQ_SERVER_DIR", str(tmp_path_factory.mktemp("demo")))
        patch.setenv("JAVA_TOOL_OPTIONS", servers.BRIEF["server.jvm.additional"] + " -Xmx1g")
        server = LocalServer()
        yield server
    for directory in (server.directory, server.directory / "demo"):
        servers.kill(LocalServer(directory))


@pytest.fixture(scope="module")
def demo(server):
    def demo(*example):
        printed = cli("demo", *example, "--bolt-port", "0", "--http-port", "0")
        assert printed.code == 0, printed.err
        assert server.auth[1] not in printed.out + printed.err
        return printed.out

    return demo


@pytest.fixture(scope="module")
def first_run(demo):
    """The output of an example, which is run only for the first test that asks."""
    return cache(demo)


@pytest.fixture(scope="module")
def browser(first_run, server, chromium):
    """Logged in once, for all the tests."""
    return Neo4jBrowser(new_page(chromium), link_in(first_run("family")), server.auth[1])


def ask(server, statement):
    with neo4j.GraphDatabase.driver(server.uri, auth=server.auth) as driver:
        return [record[0] for record in driver.execute_query(statement).records]


def link_in(output):
    return output.splitlines()[-1]


def statement_in(output):
    (statement,) = parse_qs(urlsplit(link_in(output)).query)["arg"]
    return statement


def picture_of(example):
    _, paths, captions = FINDINGS[example]
    return sorted({node for path in paths for node in path.split()}), captions


@pytest.mark.parametrize("example", EXAMPLES)
def test_each_example_ends_with_a_link_to_its_witness(first_run, server, example):
    output, (derived, paths, _) = first_run(example), FINDINGS[example]
    assert derived in output
    assert link_in(output).startswith(f"{server.http_url}/browser/?")
    statement = statement_in(output)
    assert [" ".join(node["id"] for node in nodes) for nodes in ask(server, statement)] == paths


def test_ownership_stores_the_shares_with_their_cross_holdings(first_run, server):
    assert "total = 0.2727" in first_run("ownership")
    stored = ask(
        server,
        "MATCH (a)-[r:HOLDS]->({id: 'Larch'}) RETURN [a.id, r.share, size(r._cfpq_proof_ids)] ORDER BY a.id",
    )
    # Each turn round Kestrel and Larch multiplies a chain by 0.12.
    assert stored == [["Ines", round(0.24 / 0.88, 3), 4], ["Kira", round(0.52 / 0.88, 3), 4]]


def test_the_style_covers_every_example():
    style = browser_style()
    for example in EXAMPLES.values():
        rows = example.nodes.read_text().splitlines()[1:]
        labels = {label for row in csv.reader(rows) for label in row[1].split(";")} - {LABEL}
        assert all(f"node.{LABEL}.{label}" in style for label in labels)
        assert all(f"relationship.{each.type}" in style for each in cfpq.parse(example.program).derives)


def test_a_second_run_changes_nothing(first_run, demo, server):
    everything = "MATCH ()-[r]->() RETURN elementId(r) ORDER BY elementId(r)"
    first, before = first_run("family"), ask(server, everything)
    assert (demo(), ask(server, everything)) == (first, before)


def test_an_unknown_example_lists_the_known_ones(capsys):
    assert run(["demo", "familly"]) == 2
    assert "family, taint, money, audit, ownership, attack" in capsys.readouterr().err


@pytest.mark.parametrize("example", EXAMPLES)
def test_browser_captions_each_example_by_what_its_program_reads(first_run, browser, example):
    # Opening each link would load Browser anew, which takes longer than drawing.
    browser.paste(statement_in(first_run(example)))
    assert picture(browser.run_editor()) == picture_of(example)
    assert not [command for command in browser.commands() if command.startswith((":config", ":style"))]


def test_the_demos_style_leaves_a_users_own_nodes_alone(server, browser):
    ask(server, "CREATE (:Person {name: 'Mine'})")
    try:
        browser.paste("MATCH (n:Person {name: 'Mine'}) RETURN n")
        assert picture(browser.run_editor()) == (["Mine"], [])
    finally:
        ask(server, "MATCH (n:Person {name: 'Mine'}) DELETE n")


def test_a_link_carries_awkward_names_into_browser(server, browser):
    files = source_of(*[(a, "A&B#", b, {"to": b}) for a, b in pairwise(AWKWARD)])
    try:
        with Connection(server.uri, server.auth) as connection:
            load(connection, files.graph, Budget())
        link = as_link([chain(AWKWARD, type="A&B#")], server.uri, http_url=server.http_url)
        nodes, relationships = browser.picture_of_link(link)
        assert (len(nodes), relationships) == (6, ["A&B#"] * 5)
    finally:
        ask(server, f"MATCH (n:Node&!{LABEL}) DETACH DELETE n")


def test_a_link_that_draws_nothing_fails_with_what_browser_says(first_run, browser):
    broken = link_in(first_run("family")).replace("RETURN", "RETRUN")
    with pytest.warns(match="again"), pytest.raises(NoPicture, match="Invalid input 'RETRUN'"):
        browser.picture_of_link(broken)


def test_a_dropped_style_and_its_favourites_outlast_a_reload(first_run, server, browser, tmp_path):
    # This key tells the dropped style from the one that the demo's server hands out.
    ask(server, "MATCH (n:Person) SET n.short = left(n.id, 2)")
    assert run(["browser", str(EXAMPLES["family"].program), "--key", "short", "--out", str(tmp_path)]) == 0
    browser.drop(tmp_path / "style.grass")
    browser.drop(tmp_path / "favourites.zip")
    browser.wait_until_stored("{short}", "SAME_GENERATION: a witness")
    names, captions = picture_of("family")
    shortened = ([name[:2] for name in names], captions)
    assert browser.picture_of_link(link_in(first_run("family"))) == shortened
    assert picture(browser.run_favourite("family", "SAME_GENERATION: a witness")) == shortened
    frame = browser.run_favourite("family", "SAME_GENERATION: some derived relationships")
    names, captions = picture(frame)
    assert (names, len(captions)) == (["Bo", "Ca", "Da", "Do", "Ev", "Fi", "Gi", "Hu"], 14)
    assert frame.locator("g.relationship path").first.get_attribute("fill") == "#E4572E"
    frame = browser.run_favourite("family", "Programs and their derived types")
    assert '"family"' in frame.locator("table").inner_text()

    (derived,) = ask(server, "MATCH ({id: 'Finn'})-[r]->({id: 'Gita'}) RETURN elementId(r)")
    browser.set_parameters(source="Fi", target="Gi", relationship=derived)
    assert picture(browser.run_favourite("family", "Witnesses between two nodes")) == shortened
    assert picture(browser.run_favourite("family", "Witness of a derived relationship")) == shortened
    ask(server, "MATCH ({id: 'Bob'})-[r:CHILD_OF]->() DELETE r")
    frame = browser.run_favourite("family", "Witnesses between two nodes")
    assert "stale" in frame.locator("table").inner_text()
    assert frame.locator("g.node").count() == 0


def test_the_wheel_holds_the_examples_and_favourites(demo, server, tmp_path):
    """scripts/check_install does this with a whole installation, and from a git URL too."""
    build = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, CHECKOUT]
    subprocess.run(build, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")

    def installed(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site"), "CFPQ_KERNELS": "python"}
        command = [sys.executable, "-m", "cfpq_neo4j", *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    expected = demo().replace(str(CHECKOUT), str(tmp_path / "site"))
    assert installed("demo") == expected
    installed("browser", "-e", "A = :T; DERIVE :D FROM A;")
    assert (tmp_path / "cfpq-browser" / "witness.cypher").read_text().startswith("// Witness")


def test_a_users_data_sends_the_demo_to_a_server_of_its_own(first_run, demo, server):
    first_run("family")
    everything = "MATCH (n) RETURN [properties(n), COUNT { (n)--() }] ORDER BY elementId(n)"
    ask(server, "CREATE (:Mine)-[:CHILD_OF]->(:Mine)")
    try:
        before, output = ask(server, everything), demo()
        beside = LocalServer(server.directory / "demo")
        assert link_in(output).startswith(beside.http_url)
        assert f"server stop --dir {beside.directory}" in output
        assert ask(server, everything) == before
    finally:
        ask(server, "MATCH (n:Mine) DETACH DELETE n")


@pytest.mark.parametrize(
    ("name", "type", "welcome"),
    [("mine", "MINE", True), ("family", "MINE", False), ("mine", "SAME_GENERATION", False)],
)
def test_the_demo_replaces_no_program_of_the_users(neo4j_server, driver, name, type, welcome):
    database, money = cfpq.connect(driver), EXAMPLES["money"]
    database.load(cfpq.from_files(money.edges, money.nodes))
    database.sync(money.program)
    database.sync(f"A = :SENT; DERIVE :{type} FROM A;", name)
    assert holds_only_examples(neo4j_server.uri, neo4j_server.auth, Budget()) is welcome
