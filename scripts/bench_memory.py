"""Answers larger than the memory limit, through the command line. Memory is the peak of the whole process."""

import sys
import tempfile
from pathlib import Path

import pyarrow.parquet
from benchlib import best_of, report, run_measured, shared_graph

SIBLINGS = 100_000
LIMIT = ["--memory", "1GB"]


def query(program: str, graph: Path, *options: str | Path) -> tuple[float, str, int]:
    command = [sys.executable, "-m", "cfpq_neo4j", "query", "-e", program, "--graph", graph, *options]
    seconds, (output, peak) = best_of(2, lambda: run_measured(command))
    return seconds, output, peak


def count_siblings(folder: Path) -> None:
    edges = folder / "siblings.csv"
    edges.write_text("source,type,target\n" + "".join(f"{n},CHILD_OF,parent\n" for n in range(SIBLINGS)))
    # Under the first rule all siblings share one row. Under the second each has its own, 1.25 GB in all.
    for rule in ("S = :CHILD_OF S? ^:CHILD_OF", "S = :CHILD_OF ^:CHILD_OF | ()"):
        seconds, output, peak = query(rule, edges, "--count", *LIMIT)
        assert int(output) == SIBLINGS**2 + rule.endswith("()"), output
        print(f"{rule}: {int(output):,} pairs counted in {seconds:.2f} s")
        report("  peak, GB", peak / 1e9, 1)


def write_ancestors(folder: Path) -> None:
    file = folder / "ancestors.parquet"
    question = ("ANCESTORS = :is_a+", shared_graph("taxonomy"), "--output", file)
    unbounded, bounded = query(*question), query(*question, *LIMIT)
    rows = pyarrow.parquet.read_metadata(file).num_rows
    assert rows == 15_660_430, rows
    print(f"{rows:,} rows written in {bounded[0]:.2f} s within 1 GB, {unbounded[0]:.2f} s without a limit")
    report("  peak, GB", bounded[2] / 1e9, 1)
    report("  times the unbounded time", bounded[0] / unbounded[0], 2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        count_siblings(Path(temporary))
        write_ancestors(Path(temporary))
