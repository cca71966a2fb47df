"""What the benchmarks against a database share: a temporary server, and ways to fill and empty it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import neo4j
from benchlib import shared_graph

import cfpq_neo4j as cfpq
from cfpq_neo4j.server import LocalServer


@contextmanager
def temporary_server(heap: str = "2g") -> Iterator[tuple[LocalServer, neo4j.Driver]]:
    """A new local server on free ports, with a driver for it. Its data goes with it."""
    settings = {"server.memory.heap.max_size": heap, "server.memory.pagecache.size": "1g"}
    with tempfile.TemporaryDirectory(prefix="cfpq-bench-") as folder:
        server = LocalServer(folder, bolt_port=0, http_port=0, settings=settings, detached=False)
        server.start()
        try:
            quiet = {"notifications_min_severity": "OFF"}
            with neo4j.GraphDatabase.driver(server.uri, auth=server.auth, **quiet) as driver:
                yield server, driver
        finally:
            server.stop()


def run(driver: neo4j.Driver, statement: str, **parameters: object) -> list[tuple]:
    with driver.session(database="neo4j") as session:
        return [tuple(record) for record in session.run(statement, parameters)]


def load_shared(driver: neo4j.Driver, name: str) -> None:
    print(f"Loading {name} ...", flush=True)
    cfpq.connect(driver).load(cfpq.from_files(shared_graph(name)))
