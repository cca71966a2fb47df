"""What the benchmarks share: timing, the public graphs, and a line of the report."""

import dataclasses
import gc
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np

from cfpq_neo4j.arrays import Ints
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine import evaluate
from cfpq_neo4j.graph.column import Column
from cfpq_neo4j.graph.graph import ArrayGraph
from cfpq_neo4j.language import parse
from cfpq_neo4j.language.tree import Program
from cfpq_neo4j.planner import make_plan

Result = TypeVar("Result")

GRAPHS = Path(__file__).resolve().parents[2] / "shared" / "graphs"

# The twelve cases by which solvers are compared: a graph, a program and a rule.
SPEED_CASES = [
    ("pathways", "queries", "Q1"),
    ("enzyme", "queries", "GEO"),
    ("go", "queries", "ISA"),
    ("taxonomy", "queries", "ISA"),
    ("taxonomy", "queries", "ANCESTORS"),
    ("c_gzip", "queries", "C_ALIAS"),
    ("java_sunflow", "indexed", "POINTS_TO"),
    ("aa_leela", "indexed", "FIELD_ALIAS"),
    ("aa_x264", "indexed", "FIELD_ALIAS"),
    ("aa_povray", "indexed", "FIELD_ALIAS"),
    ("vf_leela", "indexed", "VALUE_FLOW"),
    ("vf_x264", "indexed", "VALUE_FLOW"),
]


def best_of(runs: int, job: Callable[[], Result]) -> tuple[float, Result]:
    """The seconds of the quickest run, and the result of the last."""
    seconds = []
    for _ in range(runs):
        gc.collect()
        started = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def run_measured(command: list[str | Path], folder: Path | None = None) -> tuple[str, int]:
    """The output of a command, and the peak memory of its process in bytes."""
    # A process inherits its parent's peak, so a small go-between starts it.
    go_between = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    printed = subprocess.check_output([sys.executable, "-c", go_between, *command], cwd=folder, text=True)
    output, _, peak = printed.rstrip().rpartition("\n")
    return output, int(peak) * (1 if sys.platform == "darwin" else 1024)


def count_pairs(
    program: str | Program, name: str, graph: ArrayGraph, sources: list[int] | None = None
) -> int:
    """From a program, or its text, to the size of its answer. `sources` are node positions."""
    given = {} if sources is None else {0: np.array(sources)}
    plan = make_plan(parse(program) if isinstance(program, str) else program, name, {}, frozenset(given))
    return evaluate(plan, graph, given, Budget()).count()


def list_pairs(program: Program, name: str, graph: ArrayGraph, threads: int | None = None) -> int:
    """As `count_pairs`, but every pair is built in an array."""
    return sum(map(len, evaluate(make_plan(program, name), graph, {}, Budget(threads=threads)).slices()))


def fresh(graph: ArrayGraph) -> ArrayGraph:
    """The same graph without the indexes that earlier questions built."""
    return dataclasses.replace(graph)


def made_graph(node_count: int, edges: dict[str, tuple[Ints, Ints]], **properties: Ints) -> ArrayGraph:
    """A graph from the sources and targets of each type, and integer properties of all its relationships."""
    bounds = np.cumsum([0, *(len(sources) for sources, _ in edges.values())]).tolist()
    sources, targets = (np.concatenate(ends).astype(np.int32) for ends in zip(*edges.values(), strict=True))
    types = {name: range(*bounds[at : at + 2]) for at, name in enumerate(edges)}
    columns = {name: Column.of_array(values) for name, values in properties.items()}
    return ArrayGraph(
        np.arange(node_count), np.arange(len(sources)), sources, targets, types, edge_properties=columns
    )


def grid(side: int) -> ArrayGraph:
    """Crossings with a :ROAD each way between neighbours. The first half lead to higher numbers."""
    nodes = np.arange(side * side).reshape(side, side)
    first = np.concatenate([nodes[:-1].ravel(), nodes[:, :-1].ravel()])
    second = np.concatenate([nodes[1:].ravel(), nodes[:, 1:].ravel()])
    roads = np.concatenate([first, second]), np.concatenate([second, first])
    return made_graph(
        side * side, {"ROAD": roads}, km=np.random.default_rng(1).integers(1, 99, len(roads[0]))
    )


CALLS = "Matched = (:ASSIGN | :CALL[site AS s] Matched :RETURN[site = s])*"


def call_graph(functions: int, sites: int) -> ArrayGraph:
    """Functions of six nodes in a line, in which two steps are calls, numbered with this many distinct sites.

    Two calls of one function never share a site, so the answer does not depend on `sites`.
    """
    first = 6 * np.arange(functions)
    # The last hundred functions call nothing, and each other calls two of the hundred after it.
    callers = np.repeat(first[:-100], 2)
    callees = callers + 6 * np.random.default_rng(1).integers(1, 101, len(callers))
    before = callers + np.tile([1, 3], functions - 100)
    assigns = np.setdiff1d((first[:, np.newaxis] + np.arange(5)).ravel(), before)
    edges = {"ASSIGN": (assigns, assigns + 1), "CALL": (before, callees), "RETURN": (callees + 5, before + 1)}
    site = np.arange(len(before)) % sites
    return made_graph(6 * functions, edges, site=np.concatenate([np.zeros_like(assigns), site, site]))


def shared_graph(name: str) -> Path:
    return _shared(f"{name}.csv.gz" if (GRAPHS / f"{name}.csv.gz").exists() else f"large/{name}.csv.gz")


def shared_program(name: str) -> str:
    """The text of `queries.cfpq` or `indexed.cfpq`."""
    return _shared(name if name.endswith(".cfpq") else f"{name}.cfpq").read_text(encoding="utf-8")


def report(label: str, value: float, target: float, at_most: bool = True) -> bool:
    met = value <= target if at_most else value >= target
    bound = "at most" if at_most else "at least"
    print(f"{label}: {value:.3g} (target: {bound} {target:g}, {'met' if met else 'MISSED'})", flush=True)
    return met


def _shared(file: str) -> Path:
    if not (GRAPHS / file).exists():
        sys.exit(f"This benchmark needs {GRAPHS / file}, which is not part of the project.")
    return GRAPHS / file
