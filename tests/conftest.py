"""Options and fixtures that all tests share. See docs/development.md."""

import os
import shutil
import subprocess

import hypothesis
import pytest

from cfpq_neo4j.adapter.catalogue import CONSTRAINT
from cfpq_neo4j.errors import CfpqError
from tests.support import servers
from tests.support.chromium import launched

hypothesis.settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow, hypothesis.HealthCheck.function_scoped_fixture],
)
hypothesis.settings.register_profile(
    "thorough",
    hypothesis.settings.get_profile("quick"),
    max_examples=2000,
    derandomize=False,
    print_blob=True,
)
hypothesis.settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--neo4j", choices=servers.EDITIONS, default="lts", help="the Neo4j to test against")
    parser.addoption("--quick", action="store_true", help="skip what needs a server, process or browser")
    parser.addoption("--no-docker", action="store_true", help="use the local server even if Docker answers")
    parser.addoption("--require-browser", action="store_true", help="fail, not skip, without Chromium")


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "short: CI also runs it on other versions of Neo4j, Python and the dependencies"
    )
    if config.getoption("--quick"):
        config.option.reportchars = "fE"


@pytest.fixture(scope="session", autouse=True)
def away_from_the_users_databases(tmp_path_factory):
    """Neither a test nor a command that it starts can find the user's database or local server."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("NEO4J_")]:
            patch.delenv(name)
        patch.setenv("CFPQ_SERVER_DIR", str(tmp_path_factory.mktemp("default-server")))
        yield


def _skip_if_quick(request):
    if request.config.getoption("--quick"):
        pytest.skip("--quick leaves out what needs a server, process or browser")


@pytest.fixture(scope="session", autouse=True)
def no_process_if_quick(request):
    """A test is left out as it starts a process, so no list of such tests can go stale."""
    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("--quick"):
            patch.setattr(subprocess.Popen, "__init__", lambda *_, **__: _skip_if_quick(request))
        yield


@pytest.fixture(scope="session")
def edition(request):
    _skip_if_quick(request)
    return request.config.getoption("--neo4j")


def _start(server):
    try:
        server.start()
    except CfpqError as error:
        pytest.fail(f"This test needs a real Neo4j. {error}", pytrace=False)
    return server


def _discard(server):
    servers.kill(server)
    shutil.rmtree(server.directory / "data", ignore_errors=True)


@pytest.fixture(scope="session")
def browser_server(edition, tmp_path_factory):
    """The session's local server, which also has `http_url`. Without Docker it is `neo4j_server` too."""
    server = _start(servers.local_server(tmp_path_factory.mktemp("neo4j"), edition, servers.LASTING))
    yield server
    _discard(server)


@pytest.fixture(scope="session")
def neo4j_server(request, edition):
    """One server for the whole session, with `uri` and `auth`. Tests must leave it running."""
    if not request.config.getoption("--no-docker") and servers.docker_answers():
        with servers.container(edition) as address:
            yield address
    else:
        yield request.getfixturevalue("browser_server")


@pytest.fixture
def driver(neo4j_server):
    """A driver for the session's server, whose database has just been emptied."""
    import neo4j

    with neo4j.GraphDatabase.driver(neo4j_server.uri, auth=neo4j_server.auth) as driver:
        # Each change of the schema makes the server plan all statements anew.
        servers.empty(driver, keep=[CONSTRAINT])
        yield driver


@pytest.fixture(scope="module")
def chromium(request):
    """Playwright's handle on the installed Chromium. See `tests.support.chromium.new_page`."""
    _skip_if_quick(request)
    with launched(required=request.config.getoption("--require-browser")) as browser:
        yield browser


@pytest.fixture
def solvers_used(monkeypatch):
    """The names of the solvers that have handed on pairs so far."""
    from cfpq_neo4j.engine.solve import matrices, solver, sweeps

    used = set()

    def recording(blocks):
        def recorded(self, *arguments):
            for block in blocks(self, *arguments):
                if len(block.starts):
                    used.add(type(self).__name__)
                yield block

        return recorded

    def block(self, starts, reaches, plain=solver.Solver.block):
        if len(starts):
            used.add(type(self).__name__)
        return plain(self, starts, reaches)

    # The loops make their blocks one at a time, on whichever thread has solved them.
    monkeypatch.setattr(solver.Solver, "block", block)
    for kind in sweeps.Sweeps, matrices.Matrices:
        monkeypatch.setattr(kind, "blocks", recording(kind.blocks))
    return used
