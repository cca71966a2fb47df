"""How long small commands take from start to end, against importing the libraries that they rest on.

python scripts/bench_startup.py [--no-server] [--other CHECKOUT]
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchlib import report, shared_graph

import cfpq_neo4j
from cfpq_neo4j.server import LocalServer

EXAMPLE = Path(cfpq_neo4j.__file__).parent / "examples" / "family"
PROGRAM, EDGES = EXAMPLE / "family.cfpq", EXAMPLE / "edges.csv"
BASELINE = [sys.executable, "-c", "import numba, pandas, neo4j"]
ROUNDS = 7


def command(*arguments):
    return [sys.executable, "-m", "cfpq_neo4j", *map(str, arguments)]


def seconds(line, environment=None):
    started = time.perf_counter()
    subprocess.run(line, check=True, capture_output=True, env=environment)
    return time.perf_counter() - started


def compare(label, line, target, before=None):
    """The two take turns, so that a busy spell of the machine slows both."""
    baseline, own = [], []
    for _ in range(ROUNDS):
        if before:
            seconds(before)
        baseline.append(seconds(BASELINE))
        own.append(seconds(line))
    report(f"{label} ({min(own):.2f} s) / imports ({min(baseline):.2f} s)", min(own) / min(baseline), target)


def first_large_job(checkout):
    """The seconds of a count on go with nothing compiled, and with lengths after that."""
    line = [
        sys.executable,
        "-P",
        *command("query", "-e", "S = ^:is_a S? :is_a", "--graph", shared_graph("go"))[1:],
    ]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(checkout)}
        return [seconds([*line, option], environment) for option in ("--count", "--with-length")]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-server", action="store_true", help="leave out sync, which needs Neo4j")
    parser.add_argument("--other", type=Path, help="another checkout, to compare the first large job with")
    options = parser.parse_args()
    # pip gives the libraries their bytecode, while a checkout has none under PYTHONDONTWRITEBYTECODE.
    compileall.compile_dir(Path(cfpq_neo4j.__file__).parent, quiet=1)
    compare("--help", command("--help"), 0.4)
    compare("check", command("check", PROGRAM), 0.4)
    compare("query on files", command("query", PROGRAM, "--graph", EDGES), 1.0)
    ours = first_large_job("")
    print(f"The first large job takes {ours[0]:.1f} s, and the first with lengths {ours[1]:.1f} s.")
    if options.other:
        report("  times the other checkout's", sum(ours) / sum(first_large_job(options.other)), 0.5)
    if options.no_server:
        return
    with tempfile.TemporaryDirectory() as directory:
        server = LocalServer(Path(directory), bolt_port=0, http_port=0)
        server.start()
        try:
            login = "-a", server.uri, "-u", server.auth[0], f"--password={server.auth[1]}"
            seconds(command("load", EDGES, *login))
            sync = command("sync", PROGRAM, *login)
            compare("first sync", sync, 1.5, before=command("drop", PROGRAM, *login))
            compare("repeated sync", sync, 1.5)
        finally:
            server.stop()


if __name__ == "__main__":
    main()
