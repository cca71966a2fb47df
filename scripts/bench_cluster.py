"""When a cluster pays: two workers against one, and the total work at 2, 16 and 256 slices.

It starts a scheduler and workers on loopback. Times include sending the graph, but not starting the
workers. Work is the processor time of all workers, as a multiple of one process without Dask.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import psutil
from benchlib import best_of, fresh, shared_graph, shared_program

from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine import IN_TURN, evaluate
from cfpq_neo4j.engine.cluster import Cluster as OnCluster
from cfpq_neo4j.files import read_files
from cfpq_neo4j.language import parse
from cfpq_neo4j.plan import Goal
from cfpq_neo4j.planner import make_plan

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tests.support.cluster import Cluster

CASES = {
    "usroads": ("large/datalog", "TC"),
    "fe_ocean": ("large/datalog", "TC"),
    "taxonomy": ("queries", "ANCESTORS"),
    "aa_povray": ("indexed", "FIELD_ALIAS"),
}
SLICES = (2, 16, 256)
MOST_ROWS = 100_000_000


class Case:
    def __init__(self, name, goal):
        program, rule = CASES[name]
        self.title = f"{name} {rule}"
        self.graph = read_files([shared_graph(name)]).graph
        self.plan = make_plan(parse(shared_program(program)), rule, goal=goal)
        self.size = self.count(IN_TURN)

    def answer(self, executor):
        return evaluate(self.plan, fresh(self.graph), {}, Budget(), executor)

    def count(self, executor):
        return self.answer(executor).count()

    def fetch(self, executor):
        return sum(map(len, self.answer(executor).slices()))

    def seconds(self, runs, job, executor):
        seconds, size = best_of(runs, lambda: job(executor))
        assert size == self.size, f"{self.title}: {size:,} pairs, not {self.size:,}"
        return seconds


def work_of(cluster):
    return sum(sum(psutil.Process(worker.pid).cpu_times()[:2]) for worker in cluster.workers)


def compare_speed(case, one, two, runs):
    executors = [IN_TURN, OnCluster(one.client), OnCluster(two.client)]
    for label, job in [("count", case.count), ("rows", case.fetch)][: 1 + (case.size <= MOST_ROWS)]:
        alone, by_one, by_two = (case.seconds(runs, job, executor) for executor in executors)
        print(
            f"  {label}: {alone:.2f} s without Dask, {by_one:.2f} s on one worker, {by_two:.2f} s on two; "
            f"two are {by_one / by_two:.2f} times as fast as one, at {case.size / by_two / 1e6:.1f}M pairs/s"
        )


def compare_work(case, two):
    started = time.process_time()
    case.count(IN_TURN)
    alone = time.process_time() - started
    for slices in SLICES:
        before = work_of(two)
        case.seconds(1, case.count, OnCluster(two.client, slices=slices))
        print(f"  {slices} slices on two workers: {(work_of(two) - before) / alone:.2f} times the work")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graphs", nargs="*", default=list(CASES), metavar="GRAPH", help=", ".join(CASES))
    parser.add_argument("--lengths", action="store_true", help="find shortest lengths too")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as first,
        tempfile.TemporaryDirectory() as second,
        Cluster(first, workers=1, memory="8GB") as one,
        Cluster(second, workers=2, memory="8GB") as two,
    ):
        for name in options.graphs:
            case = Case(name, Goal.PATHS if options.lengths else Goal.ROWS)
            print(f"{case.title}: {case.size:,} pairs", flush=True)
            for cluster in (one, two):  # Workers load the kernels on first use.
                case.count(OnCluster(cluster.client))
            compare_speed(case, one, two, options.runs)
            compare_work(case, two)


if __name__ == "__main__":
    main()
