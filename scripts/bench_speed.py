"""Lists and counts all pairs of the twelve speed cases and java_eclipse, beside FastMatrixCFPQ and Ascent.

    python scripts/bench_speed.py --peer CHECKOUT --peer-python PYTHON --ascent PROGRAM [--plot FILE] [GRAPH…]

Each side has a process of its own for each case. Times are the best of several runs, and leave out loading
the libraries, the graph and the rules. Ours include indexing, and planning too unless Ascent is the better
peer, since its rules are compiled beforehand. Memory is the peak of the whole process.
"""

import argparse
import dataclasses
import pickle
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchlib import SPEED_CASES, best_of, fresh, report, run_measured, shared_graph, shared_program

from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine import evaluate
from cfpq_neo4j.files import read_files
from cfpq_neo4j.language import parse
from cfpq_neo4j.planner import make_plan
from cfpq_neo4j.tuning import TUNING

CASES = [*SPEED_CASES, ("java_eclipse", "indexed", "POINTS_TO")]
RUNS = 7


class Figures(NamedTuple):
    seconds: float
    pairs: int
    peak: int


class Result(NamedTuple):
    matrices: Figures
    ascent: Figures | None
    listing: float
    counting: float
    peak: int

    @property
    def theirs(self) -> float:
        return min(peer.seconds for peer in (self.matrices, self.ascent) if peer)


def time_here(file: str, program: str, rule: str) -> None:
    graph, parsed = pickle.loads(Path(file).read_bytes()), parse(shared_program(program))
    TUNING.kernels = "compiled"
    planning, plan = best_of(RUNS, lambda: make_plan(parsed, rule))
    listing, pairs = best_of(RUNS, lambda: sum(map(len, evaluate(plan, fresh(graph), {}, Budget()).slices())))
    counting, counted = best_of(RUNS, lambda: evaluate(plan, fresh(graph), {}, Budget()).count())
    assert pairs == counted
    print(planning, listing, counting, pairs)


def measure(case: tuple[str, str, str], peers: argparse.Namespace) -> Result:
    from peer import run_ascent, run_peer, write_input

    file, program, rule = shared_graph(case[0]), *case[1:]
    with tempfile.TemporaryDirectory() as folder:
        arrays = Path(folder, "graph.pickle")
        arrays.write_bytes(pickle.dumps(dataclasses.replace(read_files([file]).graph, node_properties={})))
        command = [peers.peer, peers.peer_python.absolute(), write_input(file, rule, Path(folder))]
        matrices = Figures(*run_peer(*command))
        if matrices.seconds < 5:
            matrices = min(matrices, *(Figures(*run_peer(*command)) for _ in range(2)))
        ascent = run_ascent(peers.ascent, file, rule, Path(folder))
        output, peak = run_measured([sys.executable, __file__, "--case", arrays, program, rule])
    planning, listing, counting, pairs = map(float, output.split())
    if matrices.pairs != pairs or (ascent and ascent[1] != pairs):
        sys.exit(f"The counts for {case} differ: {pairs}, {matrices}, {ascent}")
    planning *= not ascent or ascent[0] > matrices.seconds
    return Result(matrices, ascent and Figures(*ascent), planning + listing, planning + counting, peak)


def compare(cases: list[tuple[str, str, str]], peers: argparse.Namespace) -> dict[str, Result]:
    print("| Graph | Rule | Pairs | FastMatrixCFPQ | Ascent | Listing | Counting | Lead | Its MB | Our MB |")
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    results = {}
    for case in cases:
        own = results[f"{case[0]} {case[2]}"] = measure(case, peers)
        seconds = [own.matrices.seconds, own.ascent and own.ascent.seconds, own.listing, own.counting]
        cells = [f"{own.matrices.pairs:,}", *(f"{1000 * each:,.1f}" if each else "" for each in seconds)]
        cells += [
            f"{own.theirs / own.listing:.1f}",
            *(f"{peak / 1e6:,.0f}" for peak in (own.matrices.peak, own.peak)),
        ]
        print(f"| {case[0]} | {case[2]} | {' | '.join(cells)} |", flush=True)
    return results


def plot(results: dict[str, Result], file: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    axes = figure.subplots()
    they, we = [own.theirs for own in results.values()], [own.listing for own in results.values()]
    axes.hlines(list(results), we, they, color="lightgrey", zorder=1)
    axes.scatter(we, list(results), color="#E4572E", label="cfpq-neo4j")
    axes.scatter(they, list(results), color="#29335C", marker="s", label="the better peer")
    axes.set(xscale="log", xlabel="seconds to list all pairs (left is faster)")
    axes.invert_yaxis()
    axes.legend()
    figure.savefig(file, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("graphs", nargs="*", metavar="GRAPH", help="only the cases of these graphs")
    parser.add_argument("--peer", type=Path, help="a checkout of CFPQ_PyAlgo at ed81b85")
    parser.add_argument("--peer-python", type=Path, help="a Python with the peer's requirements")
    parser.add_argument("--ascent", type=Path, help="the program that shared/ascent builds")
    parser.add_argument("--plot", type=Path)
    parser.add_argument("--case", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.case:
        return time_here(*arguments.case)
    if not (arguments.peer and arguments.peer_python and arguments.ascent):
        parser.error("--peer, --peer-python and --ascent are required")
    results = compare(
        [case for case in CASES if case[0] in arguments.graphs or not arguments.graphs], arguments
    )
    for job in "listing", "counting":
        speedups = [own.theirs / getattr(own, job) for own in results.values()]
        print(
            f"{job}, times as fast as the better peer: {statistics.geometric_mean(speedups):.3g} in the mean"
        )
        report("  in the worst case", min(speedups), 1, at_most=False)
    return plot(results, arguments.plot) if arguments.plot else None


if __name__ == "__main__":
    main()
