"""The memory limit bounds the whole process. scripts/bench_memory.py tries many more kinds of input."""

import gzip
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as parquet
import pytest

import cfpq_neo4j as cfpq
from cfpq_neo4j import budget
from cfpq_neo4j.budget import Budget
from tests.support.commands import assert_refused, cli

MB = 10**6
LIMIT = 300 * MB
HEADER = "source,type,target,note\n"
COMMAND = "-m", "cfpq_neo4j"
# A process inherits its parent's peak, so a small go-between starts it.
GO_BETWEEN = """
import resource, subprocess, sys
code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(code, peak * (1 if sys.platform == "darwin" else 1024))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def compiled():
    """Compiling, on the first run after an installation, would take most of the limit."""
    edges = pd.DataFrame({"source": range(40_000), "type": "T", "target": 0})
    graph = cfpq.from_pandas(edges)
    graph.query("S = :T+")
    graph.path("S = :T{10000}", source=0)
    graph.query("Q(x) :- x.id = 0; Q(y) :- Q(x), (y)-[r]->(x)")


def within_limit(*arguments):
    """The exit code and the messages of Python with these arguments."""
    command = [sys.executable, "-c", GO_BETWEEN, sys.executable, *arguments]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120)
    code, peak = map(int, run.stdout.split())
    assert peak <= 1.1 * LIMIT, run.stderr
    return code, run.stderr


def in_python(call):
    """Here no thread ends the process, so every allocation must have been foreseen."""
    return within_limit("-c", f"import cfpq_neo4j as cfpq; cfpq.from_files('edges', memory={LIMIT}).{call}")


def write_gzip(start, repeated, size):
    # A gzip file may have several members.
    Path("edges").write_bytes(gzip.compress(start.encode()) + gzip.compress(repeated * MB) * (size // MB))


def write_zip():
    with zipfile.ZipFile("edges", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("edges.csv", f"{HEADER}a,T,b,{'x' * 80 * MB}")


def write_parquet(note, times, **options):
    ends = {name: pa.repeat("T", len(note) * times) for name in ("source", "type", "target")}
    table = pa.table({**ends, "note": pa.chunked_array([note] * times)})
    parquet.write_table(table, "edges", compression="zstd", **options)


LARGE_FILES = {
    "gzip": lambda: write_gzip(f"{HEADER}a,T,b,", b"x", 500 * MB),
    "a line of commas": lambda: write_gzip(f"{HEADER}a,T,b,", b",", 30 * MB),
    "zip": write_zip,
    "a Parquet cell": lambda: write_parquet(pa.array(["x" * 100 * MB]), 1),
    "a Parquet dictionary": lambda: write_parquet(pa.repeat("x" * 100_000, 10), 400),
    "Parquet lists": lambda: write_parquet(pa.array([[1000] * 100_000]), 100),
}


@pytest.mark.parametrize("kind", LARGE_FILES)
def test_a_small_file_that_holds_too_much(kind):
    LARGE_FILES[kind]()
    assert "too small for reading edges" in in_python("count('S = :T')")[1]


def test_a_large_column_costs_nothing_unless_it_is_asked_for():
    LARGE_FILES["a Parquet dictionary"]()
    question = *COMMAND, "query", "--graph", "edges", "--memory", str(LIMIT), "-e"
    assert within_limit(*question, "S = :T") == (0, "")
    code, message = within_limit(*question, "S = :T[note = 'x']")
    assert (code, "memory limit" in message) == (4, True)


@pytest.mark.parametrize(
    ("program", "words"),
    [
        ("Q(x, 0 AS n) :- x.id = '0'; Q(y, m + r.note AS n) :- Q(x, m), (x)-[r]-(y)", "The column n of Q"),
        ("Q(x, y) :- x = y; Q(x, z) :- Q(x, y), (y)-[]-(z), x <> z", "memory limit"),
        ("Q = Far Far; Far(x, y) :- (x)-/ ~:T+ /->(y)", "memory limit"),
    ],
)
def test_the_rows_of_a_recursive_group_or_a_hop(compiled, program, words):
    rows = (f"{n},T,{(n * n + 1) % 20_011},{n}\n{n},T,{n // 2},1\n" for n in range(20_011))
    Path("edges").write_text(HEADER + "".join(rows))
    assert words in in_python(f"count({program!r}, 'Q')")[1]


def test_a_long_witness(compiled):
    Path("edges").write_text(HEADER + "".join(f"{n},T,{n + 1},{n}\n" for n in range(200_000)))
    assert "a path of 200,000 steps" in in_python("path('S = :T+', source='0', target='200000')")[1]


@pytest.mark.parametrize("format", ["text", "json", "cypher", "link", "html"])
def test_a_witness_that_repeats_a_long_text(format):
    Path("edges").write_text(f"{HEADER}{'n' * 100_000},T,{'n' * 100_000},\n")
    limit = psutil.Process().memory_info().rss + LIMIT
    result = cli("path", "-e", "S = :T{1000}", "--graph", "edges", "--format", format, "--memory", limit)
    assert_refused(result, 4, "printing 1,000 steps")


def test_rows_with_long_keys_come_in_smaller_batches(compiled):
    Path("edges").write_text(HEADER + "".join(f"{n:x<1000},T,hub,\n" for n in range(400)))
    question = "query", "-e", "S = :T ^:T", "--graph", "edges", "--memory", str(LIMIT)
    assert within_limit(*COMMAND, *question) == (0, "")


def test_a_large_file_given_as_the_program():
    with open("program", "wb") as file:
        file.truncate(500 * MB)
    code, message = within_limit(*COMMAND, "query", "program", "--graph", "edges", "--memory", str(LIMIT))
    assert (code, "too many for a program" in message) == (4, True)


def test_a_command_ends_at_the_limit_even_inside_a_library():
    script = """
import hashlib
from cfpq_neo4j.__main__ import main
from cfpq_neo4j.cli.app import app, command
from cfpq_neo4j.cli.limits import Limits

def greedy(limits: Limits):
    limits.budget()
    hashlib.scrypt(b"", salt=b"", n=2**19, r=8, p=1, maxmem=2**30)

app.command()(command(greedy))
main()
"""
    code, message = within_limit("-c", script, "greedy", "--memory", str(LIMIT))
    assert (code, "memory limit of 300 MB" in message) == (4, True)


V1 = {"memory.limit_in_bytes": 2**63 - 4096, "memory.usage_in_bytes": 50 * MB, "memory.stat": ""}
V2 = {"memory.max": "max", "memory.current": 50 * MB, "memory.stat": ""}
# The process's group, the type and root of the mount, and the groups in it. Each leaves 100 MB free.
CONTAINERS = {
    "version 2": ("0::/", "cgroup2", "/", {".": V2 | {"memory.max": 150 * MB}}),
    "an outer group": (
        "0::/pod/app",
        "cgroup2",
        "/",
        {"pod": V2 | {"memory.max": 150 * MB}, "pod/app": V2 | {"memory.max": 900 * MB}},
    ),
    "cached files": (
        "0::/app",
        "cgroup2",
        "/",
        {"app": V2 | {"memory.max": 120 * MB, "memory.stat": f"anon 5\ninactive_file {30 * MB}"}},
    ),
    "version 1, with a part of the tree": (
        "5:cpu:/other\n4:memory:/docker/7f/app\n0::/",
        "cgroup",
        "/docker/7f",
        {".": V1, "app": V1 | {"memory.limit_in_bytes": 150 * MB}},
    ),
    "version 1, with a hidden outer group": (
        "4:memory:/docker/7f",
        "cgroup",
        "/docker/7f",
        {".": V1 | {"memory.stat": f"hierarchical_memory_limit {150 * MB}"}},
    ),
}


@pytest.fixture
def made_up_system(tmp_path, monkeypatch):
    monkeypatch.setattr(budget, "PROCESS", tmp_path)
    monkeypatch.setattr(budget, "_default_memory", budget._default_memory.__wrapped__)


@pytest.mark.parametrize("container", CONTAINERS)
def test_the_default_limit_is_within_that_of_a_container(container, tmp_path, made_up_system):
    own, version, root, groups = CONTAINERS[container]
    Path("cgroup").write_text(own)
    Path("mountinfo").write_text(f"40 36 0:36 {root} {tmp_path}/groups rw shared:9 - {version} cgroup rw\n")
    for group, files in groups.items():
        Path("groups", group).mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            Path("groups", group, name).write_text(f"{content}\n")
    assert Budget().memory_left() == pytest.approx(80 * MB, abs=2 * MB)


def test_a_system_without_control_groups(made_up_system):
    assert Budget().memory_left() == pytest.approx(0.8 * psutil.virtual_memory().available, rel=0.3)
