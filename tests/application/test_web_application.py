"""The manual's web application, under forked workers."""

import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from urllib.request import ProxyHandler, Request, build_opener

import pytest

import cfpq_neo4j as cfpq
from tests.front.test_manual import ROOT, blocks

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")


@pytest.fixture
def ask(driver, neo4j_server, tmp_path):
    for block in (each for each in blocks(ROOT / "docs" / "requests.md") if each.file):
        (tmp_path / block.file).write_text(block.text)
    driver.execute_query("""CREATE (:User {id: 'boss'})-[:MEMBER_OF]->()-[:VIEWER]->(top:Doc {id: 'top'})
        FOREACH (i IN range(10, 39) | CREATE (:User {id: 'u' + i}), (:Doc {id: 'd' + i})-[:IN]->(top))""")
    cfpq.connect(driver).sync(tmp_path / "access.cfpq")
    login = zip(
        ("NEO4J_URI", "NEO4J_USERNAME", "NEO4J_PASSWORD"), (neo4j_server.uri, *neo4j_server.auth), strict=True
    )
    with socket.create_server(("127.0.0.1", 0)) as listener:
        options = (
            f"--worker-class asgi --workers 2 --preload --no-control-socket --bind fd://{listener.fileno()}"
        )
        server = subprocess.Popen(
            [sys.executable, "-m", "gunicorn", *options.split(), "app:app"],
            cwd=tmp_path,
            env={**os.environ, **dict(login)},
            pass_fds=[listener.fileno()],
        )
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"

    def ask(method, path):
        with build_opener(ProxyHandler({})).open(
            Request(address + path, method=method), timeout=120
        ) as reply:
            return json.load(reply)

    yield ask
    server.terminate()
    server.wait(60)


def test_it_grants_checks_lists_and_revokes(ask, driver, tmp_path):
    def visit(user):
        answers = [ask("GET", f"/{user}/d11"), ask("PUT", f"/{user}/top"), ask("GET", f"/{user}/d11")]
        listed = ask("GET", f"/{user}")
        return (
            [*answers, ask("DELETE", f"/{user}/top"), ask("GET", f"/{user}/d11")],
            listed,
            ask("GET", f"/{user}"),
        )

    with ThreadPoolExecutor(4) as pool:
        visits = list(pool.map(visit, ["u10", "u11", "u12", "u13"]))
    assert visits == [([False, True, True, False, False], [f"d{i}" for i in range(10, 30)], [])] * 4
    assert ask("PUT", "/x'%7D)/top") is False
    assert cfpq.connect(driver).status(tmp_path / "access.cfpq")[0].current
