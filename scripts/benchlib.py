"""What the benchmarks share: timing, the public graphs, and a line of the report."""

import gc
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")

GRAPHS = Path(__file__).resolve().parents[2] / "shared" / "graphs"


def best_of(runs: int, job: Callable[[], Result]) -> tuple[float, Result]:
    """The seconds of the quickest run, and the result of the last."""
    seconds = []
    for _ in range(runs):
        gc.collect()
        started = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def shared_graph(name: str) -> Path:
    return _shared(f"{name}.csv.gz")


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
