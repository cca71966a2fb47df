"""Where the tests get a real Neo4j: a container where Docker answers, or else the local server."""

import os
import secrets
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from cfpq_neo4j.server import DEFAULT_VERSION, NEWEST_VERSION, LocalServer
from cfpq_neo4j.server.release import Release

# The values of --neo4j: a release, and the settings that choose its language.
EDITIONS = {
    "lts": (DEFAULT_VERSION, {}),
    "newest-cypher5": (NEWEST_VERSION, {"db.query.default_language": "CYPHER_5"}),
    "newest-cypher25": (NEWEST_VERSION, {"db.query.default_language": "CYPHER_25"}),
}

SMALL = {"server.memory.heap.max_size": "1g", "server.memory.pagecache.size": "128m"}
_JAVA = "-XX:+UseSerialGC -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote"
# For a server that lives for a minute, Java's optimising compiler costs more than it gains.
BRIEF = {"server.jvm.additional": f"{_JAVA} -XX:TieredStopAtLevel=1"}
# Each test empties the database, after which the server would plan every statement again for the new sizes.
LASTING = {
    "server.jvm.additional": _JAVA,
    "dbms.cypher.min_replan_interval": "1h",
    "server.memory.query_cache.per_db_cache_num_entries": "3000",
}


@dataclass(frozen=True)
class Address:
    uri: str
    auth: tuple[str, str] = field(repr=False)


def local_server(directory, edition, settings=None):
    """A server on free ports, not yet started."""
    version, language = EDITIONS[edition]
    settings = {**SMALL, **BRIEF, **language, **(settings or {})}
    return LocalServer(directory, version, bolt_port=0, http_port=0, settings=settings, detached=False)


def kill(server):
    """End a local server as a crash would, and wait until it is gone."""
    if pid := server.pid:
        process = psutil.Process(pid)
        process.kill()
        process.wait(30)


# Files that Docker, Podman and Kubernetes put into their containers.
CONTAINER_MARKS = ["/.dockerenv", "/run/.containerenv", "/var/run/secrets/kubernetes.io"]


def docker_answers():
    """Whether an engine answers whose loopback is ours, since that is where the port is published."""
    if any(map(os.path.exists, CONTAINER_MARKS)):
        return False
    if not (os.environ.get("DOCKER_HOST") or Path("/var/run/docker.sock").exists()):
        return False
    import docker

    try:
        with closing(docker.from_env(timeout=5)) as client:
            return client.api.base_url.startswith("http+docker://local") and client.ping()
    except (docker.errors.DockerException, OSError):
        return False


@contextmanager
def container(edition):
    from testcontainers.community.neo4j import Neo4jContainer
    from testcontainers.core.config import testcontainers_config

    # The clean-up container would listen on every interface. Leaving the `with` removes ours.
    testcontainers_config.ryuk_disabled = True
    version, language = EDITIONS[edition]
    neo4j = Neo4jContainer(f"neo4j:{version}", username="neo4j", password=secrets.token_hex(10))
    neo4j.ports = {"7687": ("127.0.0.1", None)}
    for name, value in {**Release(version).quiet_settings, **language}.items():
        neo4j.with_env("NEO4J_" + name.replace("_", "__").replace(".", "_"), value)
    with neo4j:
        yield Address(f"bolt://127.0.0.1:{neo4j.get_exposed_port(7687)}", (neo4j.username, neo4j.password))


def empty(driver, keep=()):
    """Remove all data, constraints and indexes, except the lookup indexes and the constraints to `keep`."""
    with driver.session() as session:
        session.run("MATCH ()-[r]->() CALL (r) { DELETE r } IN TRANSACTIONS OF 20000 ROWS").consume()
        session.run("MATCH (n) CALL (n) { DETACH DELETE n } IN TRANSACTIONS OF 20000 ROWS").consume()
        for name in set(session.run("SHOW CONSTRAINTS YIELD name").value()).difference(keep):
            session.run("DROP CONSTRAINT $name", name=name).consume()
        indexes = session.run("SHOW INDEXES YIELD name, type WHERE type <> 'LOOKUP' RETURN name").value()
        for name in set(indexes).difference(keep):
            session.run("DROP INDEX $name", name=name).consume()
