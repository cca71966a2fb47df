"""Two Dask workers against one process without Dask, on jobs of a minute or more.

    python scripts/bench_cluster.py [JOB…]

It needs Linux and root. The scheduler with the client, and each worker, get a network namespace that only the
others can reach. The lone process and each worker have one core. Times include sending the graph, but not
starting the workers. It also measures the costs that more workers would not shorten.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager

import numpy as np
from benchlib import best_of, fresh, grid, made_graph, report
from distributed import Client

from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine import IN_TURN, evaluate
from cfpq_neo4j.engine.cluster import Cluster
from cfpq_neo4j.language import parse
from cfpq_neo4j.plan import Goal
from cfpq_neo4j.planner import make_plan

# A range of addresses that is reserved for benchmarks.
HEAD, WORKERS = "198.18.0.1", ["198.18.0.2", "198.18.0.3"]
SCHEDULER = f"tcp://{HEAD}:8786"


def one_way_grid(side):
    roads = grid(side)
    half = roads.edge_count // 2
    return made_graph(roads.node_count, {"ROAD": (roads.sources[:half], roads.targets[:half])})


# For each job, its graph for the length of a side, that length, and its goal.
JOBS = {"pairs": (one_way_grid, 1400, Goal.ROWS), "lengths": (grid, 135, Goal.PATHS)}


def ip(*words):
    subprocess.run(["ip", *words], check=True)


def start_cluster(stack, folder):
    """Returns the command that enters the scheduler's namespace."""
    spaces = [f"cfpq-{os.getpid()}-{number}" for number in range(1 + len(WORKERS))]
    for space in spaces:
        ip("netns", "add", space)
        stack.callback(ip, "netns", "delete", space)
        ip("-n", space, "link", "set", "lo", "up")
    ip("-n", spaces[0], "link", "add", "own", "type", "bridge")
    for number, space in enumerate(spaces[1:]):
        ip("-n", spaces[0], "link", "add", f"to{number}", "type", "veth", "peer", "own", "netns", space)
        ip("-n", spaces[0], "link", "set", f"to{number}", "master", "own", "up")
    commands = [["-m", "distributed.cli.dask_scheduler"]]
    commands += [["-m", "distributed.cli.dask_worker", SCHEDULER, "--no-nanny", "--nthreads", "1"]] * 2
    for space, host, cores, command in zip(
        spaces, [HEAD, *WORKERS], ["0,1", "0", "1"], commands, strict=True
    ):
        ip("-n", space, "address", "add", f"{host}/24", "dev", "own")
        ip("-n", space, "link", "set", "own", "up")
        inside = ["ip", "netns", "exec", space, "taskset", "-c", cores, sys.executable]
        options = ["--host", host, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        process = subprocess.Popen([*inside, *command, *options], cwd=folder, stderr=subprocess.DEVNULL)
        stack.callback(process.wait)
        stack.callback(process.kill)
    return ["ip", "netns", "exec", spaces[0], sys.executable]


@contextmanager
def on_one_core():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {0})
    yield
    os.sched_setaffinity(0, cores)


def compare(job, client):
    make, side, goal = JOBS[job]

    def count(graph, executor, sources=None):
        given = {} if sources is None else {0: sources}
        plan = make_plan(parse("S = :ROAD+"), "S", {}, frozenset(given), goal=goal)
        return best_of(1, lambda: evaluate(plan, fresh(graph), given, Budget(threads=1), executor).count())

    small, graph = make(side // 4), make(side)
    for executor in IN_TURN, Cluster(client):  # Each process loads the kernels on first use.
        count(small, executor)
    with on_one_core():
        alone, pairs = count(graph, IN_TURN)
    together, again = count(graph, Cluster(client))
    assert pairs == again
    print(f"{job}: {pairs:,} pairs, {alone:.1f} s alone and {together:.1f} s on two workers")
    report("  times as fast", alone / together, 1.7, at_most=False)
    last = np.arange(graph.node_count - 2, graph.node_count)
    sending, nothing = count(graph, Cluster(client), last)[0], make(2)
    slices = count(make(32), Cluster(client, slices=1024))[0] - count(make(32), Cluster(client, slices=2))[0]
    size = sum(array.nbytes for array in (graph.node_ids, graph.edge_ids, graph.sources, graph.targets))
    print(
        f"  a task without work: {count(nothing, Cluster(client))[0]:.2f} s; each further slice: "
        f"{slices:.1f} ms"
    )
    print(
        f"  sending {size / 1e6:.0f} MB to both workers, and indexing them there: {sending:.2f} s", flush=True
    )


def main(jobs):
    if os.environ.get("INSIDE"):
        with Client(SCHEDULER, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(len(WORKERS), timeout=60)
            time.sleep(1)
            for job in jobs or JOBS:
                compare(job, client)
        return
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        inside = start_cluster(stack, folder)
        subprocess.run([*inside, __file__, *jobs], env=os.environ | {"INSIDE": "1"}, check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
