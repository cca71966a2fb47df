"""Starting and stopping, and all that can stand in the way."""

import json
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import neo4j
import pytest

from cfpq_neo4j.budget import Budget
from cfpq_neo4j.cli.app import run
from cfpq_neo4j.errors import DatabaseError, InputError, LimitError
from cfpq_neo4j.server import DEFAULT_VERSION, NEWEST_VERSION, LocalServer, release, running_server
from cfpq_neo4j.server.home import RECORD, Home, Record, choose_port
from cfpq_neo4j.server.release import Release
from tests.support import servers
from tests.support.tuning import tune

QUICK = [part for pair in (servers.SMALL | servers.BRIEF).items() for part in ("--setting", "=".join(pair))]


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\nPATH=/bin:/usr/bin\n{body}\n")
    path.chmod(0o755)


@pytest.fixture
def busy_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


def test_the_commands_keep_data_and_ports_over_a_restart(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CFPQ_SERVER_DIR", str(tmp_path / "a folder with é"))
    start = ["server", "start", "--bolt-port", "0", "--http-port", "0", *QUICK]
    try:
        with ThreadPoolExecutor() as pool:
            command = [sys.executable, "-m", "cfpq_neo4j", *start]
            both = list(pool.map(lambda _: subprocess.run(command, capture_output=True, text=True), range(2)))
        assert [(done.returncode, done.stdout) for done in both] == [(0, both[0].stdout)] * 2, both
        assert sorted(done.stderr.startswith("It was running already") for done in both) == [False, True]
        server = running_server()
        uri, auth = server.uri, server.auth
        with neo4j.GraphDatabase.driver(uri, auth=auth) as driver:
            driver.execute_query("CREATE (:Kept)")

        assert [run(["server", verb]) for verb in ("status", "stop", "status", "stop")] == [0, 0, 1, 0]
        assert running_server() is None
        with pytest.raises(InputError, match=f"belongs to Neo4j {DEFAULT_VERSION}"):
            LocalServer(version=NEWEST_VERSION).start()

        assert run(start) == 0
        with neo4j.GraphDatabase.driver(uri, auth=auth) as driver:
            assert len(driver.execute_query("MATCH (n:Kept) RETURN n").records) == 1
        assert auth[1] not in repr([both, capsys.readouterr()])
    finally:
        servers.kill(LocalServer())


@pytest.mark.parametrize("first_start", [True, False])
def test_a_start_that_fails_names_the_cause(tmp_path, first_start):
    server = servers.local_server(tmp_path, "lts", {"no.such.setting": "1"})
    if not first_start:
        Home(tmp_path).write_record(Record(DEFAULT_VERSION, 0, 0))
        server.password_file.write_text("set before")
    with pytest.raises(DatabaseError, match=r"did not start.*no\.such\.setting"):
        server.start()
    assert server.pid is None


@pytest.mark.parametrize("reports", [True, False])
def test_a_start_is_awaited_for_as_long_as_the_server_reports(tmp_path, monkeypatch, reports):
    tune(monkeypatch, starting_seconds=0.5)
    home, server = Home(tmp_path), LocalServer(tmp_path)
    lines = iter([*["INFO  Recovering\n"] * 10, "INFO  Started.\n"])

    def log(_):
        with home.log_file.open("a") as file:
            file.write(next(lines) if reports else "")

    with subprocess.Popen([sys.executable, "-c", "input()", home.argument], stdin=subprocess.PIPE) as process:
        home.write_record(Record(DEFAULT_VERSION, 1, 2, process.pid))
        with nullcontext() if reports else pytest.raises(DatabaseError, match="has logged nothing"):
            assert server.start(Budget(progress=log)) is False
        process.communicate(b"\n")


@pytest.mark.parametrize("damage", [None, "", "[1]", '{"pid": 1}'])
def test_a_stale_or_damaged_record_ends_no_process(tmp_path, damage):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as bystander:
        record = {"version": DEFAULT_VERSION, "bolt_port": 1, "http_port": 2, "pid": bystander.pid}
        (tmp_path / RECORD).write_text(json.dumps(record) if damage is None else damage)
        server = LocalServer(tmp_path)
        assert (server.pid, server.stop()) == (None, False)
        bystander.communicate(b"\n")
    assert bystander.returncode == 0


def test_a_busy_port_is_refused_if_asked_for_and_else_passed_over(tmp_path, busy_port):
    with pytest.raises(DatabaseError, match=f"Port {busy_port} is in use.*--http-port"):
        LocalServer(tmp_path, bolt_port=0, http_port=busy_port).start()
    assert choose_port(None, [busy_port], None, "--bolt-port") not in (0, busy_port)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--bolt-port", "70000"], "from 1 to 65535"),
        (["--bolt-port", "7000", "--http-port", "7000"], "cannot share"),
        (["--neo4j-version", "4.4.0"], "from 5.26 on"),
        (["--neo4j-version", "<x>"], "from 5.26 on"),
        (["--setting", "heap"], "NAME=VALUE"),
    ],
)
def test_mistaken_arguments(tmp_path, capsys, arguments, message):
    assert run(["server", "start", "--dir", str(tmp_path), *arguments]) == 2
    assert message in capsys.readouterr().err


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "conf").mkdir()
    with pytest.raises(InputError, match="holds other files"):
        LocalServer(tmp_path).start()
    assert [path.name for path in tmp_path.rglob("*")] == ["conf"]


def test_no_setting_opens_the_server_or_turns_telemetry_on(tmp_path):
    wishes = {"server.default_listen_address": "0.0.0.0", "dbms.usage_report.enabled": "true"}
    Home(tmp_path).configure(Record(DEFAULT_VERSION, 1, 2), wishes)
    written = (tmp_path / "conf" / "neo4j.conf").read_text()
    assert "0.0.0.0" not in written
    assert "dbms.usage_report.enabled=false" in written


@pytest.mark.parametrize(
    ("version", "fleet"),
    [("5.26.30", []), ("2025.10.1", []), ("2025.11.2", ["manager"]), ("2026.05.0", ["manager", "discovery"])],
)
def test_each_release_gets_the_quiet_settings_that_it_knows(version, fleet):
    names = Release(version).quiet_settings
    assert [name.split(".")[1].removeprefix("fleet_") for name in names if "fleet" in name] == fleet


@pytest.mark.parametrize(
    ("installed", "version", "expected"),
    [
        (["1.8.0_402", "25", "17.0.15"], DEFAULT_VERSION, 17),
        (["17.0.15", "25"], NEWEST_VERSION, 25),
        (["11.0.2", "26-ea", "24"], DEFAULT_VERSION, 24),
        (["1.8.0_402", "11.0.2"], DEFAULT_VERSION, "Java 17 or later, and the newest one here is 11"),
        ([], NEWEST_VERSION, "(?s)Java 21 or later, and none was found.*apt install.*--graph.*--uri"),
    ],
)
def test_the_choice_of_java(tmp_path, monkeypatch, installed, version, expected):
    for number, banner in enumerate(installed):
        script(tmp_path / str(number) / "bin" / "java", f"echo 'openjdk version \"{banner}\"' >&2")
    monkeypatch.setattr(release, "USUAL_HOMES", [(tmp_path, "*")])
    monkeypatch.setenv("PATH", str(tmp_path / "0" / "bin"))
    monkeypatch.setenv("JAVA_HOME", str(tmp_path / "gone"))
    if isinstance(expected, int):
        assert release.find_java(Release(version)).version == expected
    else:
        with pytest.raises(DatabaseError, match=expected):
            release.find_java(Release(version))


@pytest.fixture
def maven(tmp_path, monkeypatch):
    """An empty cache, and the place for a shell script that stands in for Maven."""
    monkeypatch.setattr(release.platformdirs, "user_cache_path", lambda *_, **__: tmp_path / "cache")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    return tmp_path / "bin" / "mvn"


def fetch(seconds=None):
    folder = release.fetch_jars(Release(DEFAULT_VERSION), release.Java(Path("bin/java"), 17), Budget(seconds))
    return sorted(path.name for path in folder.iterdir())


def test_a_failed_or_interrupted_download_leaves_nothing(maven, tmp_path):
    script(maven, "touch jars/half.jar; yes WARNING | head; echo no route; exit 1")
    with pytest.raises(DatabaseError, match=r"(?s)could not be downloaded.*no route"):
        fetch()
    script(maven, "touch jars/half.jar; exec sleep 60")
    with pytest.raises(LimitError, match="downloading"):
        fetch(seconds=0.3)
    (tmp_path / "cache" / f"neo4j-{DEFAULT_VERSION}.part1" / "jars").mkdir(parents=True)  # As after a crash.
    script(maven, "touch jars/whole.jar")
    assert fetch() == ["whole.jar"]
    assert not list((tmp_path / "cache").glob("*.part*"))


def test_downloads_at_once_happen_once(maven, tmp_path):
    script(maven, f"echo >> {tmp_path}/runs; touch jars/a.jar; sleep 0.4; touch jars/b.jar")
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(fetch, [None] * 3)) == [["a.jar", "b.jar"]] * 3
    assert (tmp_path / "runs").read_text() == "\n"


def test_inside_a_container_the_tests_use_the_local_server(tmp_path, monkeypatch):
    """An engine that answers there would publish its port on a loopback that is not ours."""
    engine = SimpleNamespace(
        api=SimpleNamespace(base_url="http+docker://localhost"), ping=lambda: True, close=list
    )
    monkeypatch.setattr("docker.from_env", lambda timeout: engine)
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/docker.sock")
    monkeypatch.setattr(servers, "CONTAINER_MARKS", [mark := tmp_path / ".dockerenv"])
    assert servers.docker_answers()
    mark.touch()
    assert not servers.docker_answers()
