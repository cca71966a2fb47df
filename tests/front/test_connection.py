"""Which database a command uses, and what it says when that fails."""

import json
import logging
import socket
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest

from cfpq_neo4j.cli.graphs import ConnectionOptions
from cfpq_neo4j.errors import InputError
from tests.support.commands import assert_refused, cli, login
from tests.support.proxy import Proxy
from tests.support.witnesses import chain

LOAD = "load", "edges.csv", "--nodes", "nodes.csv"
COMMANDS = [
    LOAD,
    ("query", "family.cfpq"),
    ("path", "family.cfpq"),
    ("grammar", "family.cfpq", "--from", "bob", "--to", "ann"),
]


@pytest.fixture
def local(browser_server, monkeypatch):
    """The session's server, as the running local server."""
    monkeypatch.setenv("CFPQ_SERVER_DIR", str(browser_server.directory))
    return browser_server


@pytest.fixture
def closed_port():
    """A port that this test holds, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def node_count(driver):
    return driver.execute_query("MATCH (n) RETURN count(n)").records[0][0]


def test_flags_beat_the_environment_which_beats_the_file(tmp_path, monkeypatch):
    file = tmp_path / "aura.txt"
    lines = (
        "# From Aura",
        "NEO4J_URI=bolt://127.0.0.1:1",
        "NEO4J_USERNAME=file",
        "NEO4J_PASSWORD=a${b}#c",
        "NEO4J_DATABASE=file",
    )
    file.write_text("\r\n".join(lines), encoding="utf-16")
    monkeypatch.setenv("NEO4J_USERNAME", "environment")
    monkeypatch.setenv("NEO4J_DATABASE", "environment")
    options = ConnectionOptions(database="flag", env_file=file)
    address = options.address()
    assert (address.uri, address.auth, address.database) == (
        "bolt://127.0.0.1:1",
        ("environment", "a${b}#c"),
        "flag",
    )
    assert "a${b}" not in repr(address)


@pytest.mark.parametrize("shells", ["bolt+s://127.0.0.1:2", "bolt://127.0.0.1:1"], ids=["port", "no TLS"])
def test_the_files_password_does_not_go_to_the_shells_server(tmp_path, monkeypatch, shells):
    file, files = tmp_path / "neo4j.env", "bolt+s://127.0.0.1:1"
    file.write_text(f"NEO4J_URI={files}\nNEO4J_PASSWORD=file\n")
    monkeypatch.setenv("NEO4J_URI", shells)
    for uri in None, "bolt://127.0.0.1:3":
        with pytest.raises(InputError, match="different addresses"):
            ConnectionOptions(uri, env_file=file).address()
    assert ConnectionOptions(shells, env_file=file).address().auth is None
    monkeypatch.setenv("NEO4J_PASSWORD", "shell")
    assert ConnectionOptions(files, env_file=file).address().auth == ("neo4j", "file")
    monkeypatch.setenv("NEO4J_URI", "neo4j+s://localhost:1/")
    assert ConnectionOptions(env_file=file).address().auth == ("neo4j", "shell")


def test_a_token_and_a_password_replace_each_other(tmp_path, monkeypatch):
    file = tmp_path / "neo4j.env"
    file.write_text("NEO4J_URI=bolt+s://127.0.0.1:1\nNEO4J_PASSWORD=word\nNEO4J_CA_FILE=ca.pem\n")
    monkeypatch.setenv("NEO4J_BEARER_TOKEN", "s3cret")
    monkeypatch.setenv("NEO4J_IMPERSONATE", "ann")
    address = ConnectionOptions(env_file=file).address()
    assert (address.auth, address.bearer_token) == (None, "s3cret")
    assert (address.ca_file, address.impersonate) == ("ca.pem", "ann")
    assert "s3cret" not in repr(
        [address, ConnectionOptions(bearer_token="s3cret"), address.link([chain("ab")])]
    )
    address = ConnectionOptions(env_file=file, password="flag").address()
    assert (address.auth, address.bearer_token) == (("neo4j", "flag"), None)
    monkeypatch.setenv("NEO4J_PASSWORD", "word")
    with pytest.raises(InputError, match="Both a password and a bearer token"):
        ConnectionOptions(env_file=file).address()


@pytest.mark.parametrize("flag", ["--uri", "--bearer-token", "--ca-file", "--impersonate"])
def test_an_empty_option_is_not_taken_for_none(flag):
    assert_refused(cli("status", flag, ""), 2, f"{flag} is empty")


@pytest.mark.short
def test_a_token_reaches_the_server_and_nothing_else(neo4j_server, monkeypatch, caplog):
    monkeypatch.setenv("NEO4J_BEARER_TOKEN", "s3cret\n")
    with Proxy(neo4j_server) as proxy, caplog.at_level(logging.DEBUG, "neo4j"):
        result = cli("status", "-a", proxy.uri)
    # Community Edition takes no token.
    assert_refused(result, 3, "refused the bearer token")
    assert b"\x86scheme\x86bearer" in proxy.sent
    assert b"\x8bcredentials\x86s3cret" in proxy.sent
    assert "LOGON" in caplog.text
    assert "s3cret" not in result.err + caplog.text


@pytest.mark.short
def test_the_server_is_asked_to_impersonate(neo4j_server):
    with Proxy(neo4j_server) as proxy:
        assert_refused(
            cli("status", *login(proxy), "--impersonate", "ann"), 3, "mpersonation is not supported"
        )
    assert b"\x88imp_user\x83ann" in proxy.sent


@pytest.mark.parametrize(
    ("uri", "page", "dbms"),
    [
        (
            "neo4j+s://a1.databases.neo4j.io",
            "https://browser.neo4j.io/",
            "neo4j+s://me@a1.databases.neo4j.io",
        ),
        ("neo4j+ssc://db.example:7687", "https://db.example:7473/browser/", "neo4j+s://me@db.example:7687"),
    ],
)
def test_a_link_leads_to_a_browser_that_can_reach_the_server(uri, page, dbms):
    link = ConnectionOptions(uri, "me", "word").address().link([chain("ab")])
    start, _, query = link.partition("?")
    assert (start, parse_qs(query)["dbms"], parse_qs(query)["cmd"]) == (page, [dbms], ["edit"])


def test_an_env_file_that_names_nothing(family):
    assert_refused(cli("query", "family.cfpq", "--env-file", "edges.csv"), 2, "NEO4J_URI")
    assert_refused(cli("query", "family.cfpq", "--env-file", "absent.env"), 2, "absent.env")


def test_without_any_database(family):
    assert_refused(cli("query", "family.cfpq"), 3, "--uri", "server start")


def test_the_local_server_is_the_last_resort(family, local, monkeypatch, closed_port):
    result = cli("query", "-e", "S = ()", "--count")
    assert result.code == 0
    assert local.uri in result.err
    assert local.auth[1] not in result.err
    monkeypatch.setenv("NEO4J_URI", f"bolt://127.0.0.1:{closed_port}")
    assert ConnectionOptions().address().auth is None
    assert ConnectionOptions(local=True).address().uri == local.uri
    assert ConnectionOptions(uri=local.uri).address().auth == local.auth


@pytest.mark.parametrize("command", ["sync", "drop"])
def test_a_script_must_ask_to_change_the_local_server(family, local, command):
    assert_refused(cli(command, "-e", "S = :A; DERIVE :B FROM S"), 2, "--local")


@pytest.mark.short
def test_a_loaded_graph_answers_as_its_files_do(family, driver, neo4j_server):
    first, second = (cli(*LOAD, *login(neo4j_server)) for _ in range(2))
    assert first.out == "kind,created,kept\nnodes,5,0\nrelationships,4,0\n"
    assert second.out == "kind,created,kept\nnodes,0,5\nrelationships,0,4\n"
    for command in [
        ("query", "family.cfpq", "Peer", "--show", "name,age"),
        ("query", "family.cfpq", "Trail", "--from", "age=20"),
        ("path", "family.cfpq", "Peer", "--from", "dan", "--to", "eve"),
        ("path", "family.cfpq", "--to", ":Doctor", "--subgraph"),
        ("grammar", "family.cfpq", "--from", "dan", "--to", "ann"),
    ]:
        there, here = cli(*command, *login(neo4j_server)), cli(*command, *family)
        assert (there.code, sorted(there.out.splitlines())) == (0, sorted(here.out.splitlines()))
        assert neo4j_server.uri in there.err


def test_a_key_is_the_id_else_the_name_else_the_element_id(driver, neo4j_server, tmp_path):
    made = "CREATE ({id: 7, name: 'x'})-[:T]->({name: 'Bo'})-[:T]->(c) RETURN elementId(c)"
    last = driver.execute_query(made).records[0][0]
    command = "query", "-e", "S = :T+", "--from", "7", *login(neo4j_server)
    rows = json.loads(cli(*command, "--format", "json").out)
    assert {(row["source"], row["target"]) for row in rows} == {(7, "Bo"), (7, last)}
    assert cli(*command, "--output", tmp_path / "mixed.parquet").code == 0


def test_a_link_leads_to_the_local_browser(family, local):
    cli(*LOAD)
    link = cli("path", "family.cfpq", "--from", "bob", "--format", "link").out
    assert link.startswith(local.http_url)
    assert parse_qs(urlsplit(link).query)["dbms"][0].endswith(local.uri.removeprefix("bolt://"))
    assert local.auth[1] not in link


@pytest.mark.parametrize("command", COMMANDS)
def test_a_wrong_password(family, driver, neo4j_server, command):
    # A name of its own each time, because Neo4j locks a user out after three failures.
    result = cli(*command, "-a", neo4j_server.uri, "-u", f"user_{command[0]}", "-p", "not-the-password")
    assert_refused(result, 3, "password")
    assert "not-the-password" not in result.err
    assert node_count(driver) == 0


@pytest.mark.parametrize("command", COMMANDS)
def test_a_stopped_server(family, closed_port, command):
    assert_refused(cli(*command, "-a", f"bolt://127.0.0.1:{closed_port}", "-p", "x"), 3, str(closed_port))


def test_a_wrong_database(family, neo4j_server):
    assert_refused(cli("query", "family.cfpq", *login(neo4j_server), "-d", "absent"), 3, "absent")


def test_a_bad_row_stops_load_before_it_writes(family, driver, neo4j_server):
    Path("bad.csv").write_text("source,type,target\na,T,b\nc,T,\n")
    assert_refused(cli("load", "edges.csv", "bad.csv", *login(neo4j_server)), 2, "bad.csv", "3")
    assert node_count(driver) == 0
