"""Evaluation on a real Dask cluster."""

import socket
import sys
import warnings

import numpy as np
import psutil
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import cfpq_neo4j as cfpq
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.cli.app import run
from cfpq_neo4j.engine import IN_TURN, cluster_worker, evaluate
from cfpq_neo4j.engine import cluster as calls
from cfpq_neo4j.engine.cluster import Cluster as OnCluster
from cfpq_neo4j.errors import (
    CfpqWarning,
    DatabaseError,
    InputError,
    LimitError,
    MemoryLimitError,
    ProgramError,
)
from cfpq_neo4j.language import parse
from cfpq_neo4j.plan import Goal
from cfpq_neo4j.planner import make_plan
from tests.support import database
from tests.support.cluster import Cluster
from tests.support.database import connection  # noqa: F401
from tests.support.engine import Trial, answer, numbered_graph
from tests.support.query_strategies import group_programs, query_programs
from tests.support.recursive_strategies import recursive_program
from tests.support.strategies import PARAMS, graphs, rule_programs
from tests.support.tables import graph_of, in_order, rows_of
from tests.support.trials import try_many
from tests.support.tuning import tune
from tests.support.value_strategies import weighted_graph

some = settings(max_examples=settings().max_examples // 2, phases=[Phase.generate])
SIBLINGS = "S = :P ^:P;"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("dask")) as cluster:
        yield cluster


@pytest.fixture
def executor(cluster):
    return OnCluster(cluster.client)


def siblings(count):
    return numbered_graph(count + 1, P=(np.arange(count), np.full(count, count)))


def ring(size):
    return numbered_graph(size, a=(np.arange(size), np.roll(np.arange(size), 1)))


def table(result):
    """All rows in their order, each with its length if it has one."""
    arrays = (
        r.nodes if r.lengths is None else np.column_stack([r.nodes, r.lengths]) for r in result.slices()
    )
    return [tuple(row) for array in arrays for row in array.tolist()]


def test_the_cluster_listens_only_on_loopback(cluster):
    processes = [psutil.Process(process.pid) for process in [cluster.scheduler, *cluster.workers]]
    hosts = {c.laddr.ip for process in processes for c in process.net_connections() if c.status == "LISTEN"}
    assert hosts == {"127.0.0.1"}


@some
@given(rule_programs(), graphs(), st.sampled_from([Goal.ROWS, Goal.PATHS]), st.randoms(use_true_random=True))
def test_rules_agree_with_plain_evaluation(cluster, text, graph, goal, random):
    trial = Trial(text, graph)
    ends = [random.choice([None, None, random.sample(trial.names, len(trial.names) // 2 + 1)]) for _ in "st"]
    plain = table(trial.ask(*ends, goal=goal))
    shared = trial.ask(*ends, goal=goal, executor=OnCluster(cluster.client, slices=random.randint(1, 4)))
    assert sorted(table(shared)) == sorted(plain)
    assert shared.count() == len(plain)
    if goal is Goal.PATHS and plain:
        sources, targets, lengths = np.array(plain).T
        walks = shared.walks(sources, targets)
        assert np.diff(walks.offsets).tolist() == lengths.tolist()
        assert trial.accepts(walks).all()


def test_max_length_bounds_a_rule(executor):
    found = answer("S = :a+", ring(9), max_length=2, executor=executor)
    assert found.count() == len(table(found)) == 18


# Three compared paths, one of them context-free, can need more than a worker's memory on five nodes.
groups = st.tuples(group_programs(decidable=True), graphs(max_nodes=3, max_edges=6))


@some
@given(st.tuples(query_programs(), graphs()) | groups, st.booleans())
def test_queries_agree_with_plain_evaluation(executor, case, is_given):
    text, graph = case
    graph, program = Trial(text, graph).graph, parse(text)
    columns = len(make_plan(program, "Q", PARAMS).answer.variables)
    given = {columns - 1: np.arange(0, graph.node_count, 2)} if is_given and columns else {}
    plan = make_plan(program, "Q", PARAMS, frozenset(given))
    plain, shared = (evaluate(plan, graph, given, Budget(), own) for own in (IN_TURN, executor))
    assert sorted(table(shared)) == sorted(table(plain))
    assert shared.count() == plain.count()


@pytest.mark.filterwarnings("ignore::cfpq_neo4j.CfpqWarning")
def test_recursive_programs_agree_with_plain_evaluation(executor):
    def check(random):
        (text, names), rows = recursive_program(random), weighted_graph(random, acyclic=False)
        graph, plan = Trial(text, rows).graph, make_plan(parse(text), random.choice(names))
        plain, shared = (
            sorted(table(evaluate(plan, graph, {}, Budget(), own))) for own in (IN_TURN, executor)
        )
        assert shared == plain, text
        return len(plain)

    try_many(check, "cluster", share=0.4, least_answered=1 / 3)


@pytest.mark.parametrize("text", [SIBLINGS, "S(a, b) :- (a)-/ :P ^:P /->(b);"])
def test_results_come_in_bounded_amounts_and_the_graph_goes_once(cluster, monkeypatch, text):
    tune(monkeypatch, call_numbers=2000)
    sent, on_workers = [], calls.on_workers

    def note(client, function, *arguments, only=None):
        sent.extend((arguments[0], name) for name in only or ())
        return on_workers(client, function, *arguments, only=only)

    monkeypatch.setattr(calls, "on_workers", note)
    graph, executor, sources = siblings(100), OnCluster(cluster.client, slices=2), []
    for rows in answer(text, graph, executor=executor).slices():
        assert rows.nodes.size <= 2000
        assert sum(map(len, cluster.client.has_what().values())) <= 2 * 2 * calls.CALLS_AHEAD
        sources += rows.nodes[:, 0].tolist()
    assert sources == np.repeat(np.arange(100), 100).tolist()
    assert answer(text, graph, executor=executor).count() == 100 * 100
    # To each of two workers: one graph and two questions.
    assert len(sent) == len(set(sent)) == 6


def test_workers_pass_the_graph_on_to_each_other(cluster, monkeypatch):
    tune(monkeypatch, served_workers=1)
    used, on_workers = [], calls.on_workers

    def note(client, function, *arguments, only=None):
        used.extend([function.__name__] * len(only or ()))
        return on_workers(client, function, *arguments, only=only)

    monkeypatch.setattr(calls, "on_workers", note)
    assert answer("S = :a;", ring(300_000), executor=OnCluster(cluster.client)).count() == 300_000
    assert used == ["hold", "take_from_peer"] * 2


def test_a_worker_keeps_its_solver_between_slices_and_drops_it_at_the_end(cluster, executor):
    def solvers():
        things = {token: held.thing for token, held in cluster_worker._held.items()}
        return {token: id(t._rule) for token, t in things.items() if "_rule" in getattr(t, "__dict__", ())}

    shared = answer(SIBLINGS, siblings(64), executor=executor)
    seen = {
        (name, own[shared._calls._token])
        for _ in shared.slices()
        for name, own in cluster.client.run(solvers).items()
        if shared._calls._token in own
    }
    assert len(seen) == len({name for name, _ in seen}) == 2
    assert all(shared._calls._token not in own for own in cluster.client.run(solvers).values())


def test_warnings_and_errors_of_workers_reach_the_caller(executor):
    graph = Trial("S = :T;", ([{"source": "a", "type": "T", "target": "b", "p": 1}], [])).graph
    with warnings.catch_warnings(record=True, action="always", category=CfpqWarning) as caught:
        assert answer("S = :T[p = 'x'];", graph, executor=executor).count() == 0
    assert ["never equal" in str(warning.message) for warning in caught] == [True]
    with pytest.raises(ProgramError, match=r"1:\d+: Cannot calculate"):
        answer("S = :T[p AS v] ^:T[p = v * 'x'];", graph, executor=executor).count()


def test_the_time_limit_stops_the_workers_too(cluster):
    executor = OnCluster(cluster.client)
    with pytest.raises(LimitError, match="time limit"):
        answer("S = S S | :a;", ring(20_000), goal=Goal.PATHS, budget=Budget(0.5), executor=executor).count()
    assert answer(SIBLINGS, siblings(3), budget=Budget(90), executor=executor).count() == 9


def test_a_sync_survives_the_death_of_a_worker(cluster, driver, connection):  # noqa: F811
    database.put(driver, [f"n{i} P n{(i - 1) // 2}" for i in range(1, 40)])
    text = "S = :P S? ^:P; A = :P+; DERIVE :PEER FROM S WITH WITNESS; DERIVE :ABOVE FROM A;"
    victim, waits = cluster.workers[0], []

    def kill_midway(doing):
        waits.append(doing.startswith("waiting for"))
        if sum(waits) == 5 and victim in cluster.workers:
            cluster.kill(victim)

    try:
        report = database.sync(
            connection, text, budget=Budget(progress=kill_midway), scheduler=cluster.address
        )
        assert victim.poll() is not None and report.current
        database.assert_exact(driver, text)
    finally:
        cluster.add_workers(2 - len(cluster.workers))


@pytest.mark.short
def test_the_command_line_and_python_take_a_scheduler(cluster, tmp_path, capsys):
    (tmp_path / "edges.csv").write_text("source,type,target\na,P,c\nb,P,c\n")

    def finished():
        return cluster.client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    before = finished()
    arguments = ["-e", SIBLINGS, "--graph", str(tmp_path / "edges.csv"), "--scheduler", cluster.address]
    assert run(["query", *arguments, "--from", "b"]) == 0
    assert sorted(capsys.readouterr().out.split()) == ["b,a", "b,b", "source,target"]
    between = finished()
    assert cfpq.from_files(tmp_path / "edges.csv").count(SIBLINGS, scheduler=cluster.client) == 4
    assert before < between < finished()


def test_groups_stay_whole_when_the_work_is_divided(cluster):
    """On a chain with two relationships from each node to the next, of 1 km and of 2."""
    size = 30
    edges = [{"source": a, "type": "R", "target": a + 1, "km": km} for a in range(size - 1) for km in (1, 2)]
    graph, spans = graph_of(edges), range(1, size)

    def ask(head):
        before = cluster.client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        rows = rows_of(graph.query(f"Q({head}) :- p = (a)-/ :R+ /->(b);", scheduler=cluster.client))
        assert cluster.client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
        return rows

    totals = "count(b) AS pairs, max(sum(p.km)) AS longest, count(p) AS paths"
    assert ask(f"a, {totals}") == in_order([size - 1 - n, n, 2 * n, 2 ** (n + 1) - 2] for n in spans)
    assert ask(f"b, {totals}") == [[n, n, 2 * n, 2 ** (n + 1) - 2] for n in spans]
    paths = sum(2 ** (n + 1) - 2 for n in spans)
    assert ask(f"{totals}, count(DISTINCT b) AS ends") == [[sum(spans), 2 * (size - 1), paths, size - 1]]


def test_a_new_worker_takes_over_and_keeps_to_its_memory_and_version(tmp_path, monkeypatch):
    with Cluster(tmp_path, workers=1) as cluster:
        executor = OnCluster(cluster.client, slices=20)
        slices = answer(SIBLINGS, siblings(20), executor=executor).slices()
        first = len(next(slices))
        cluster.kill(cluster.workers[0])
        cluster.add_workers(1)
        assert first + sum(map(len, slices)) == 400

        def shrink(dask_worker, pause):
            dask_worker.memory_manager.memory_limit = 10_000_000
            dask_worker.memory_manager.memory_pause_fraction = pause

        answer(
            "S = :a;", ring(50_000), goal=Goal.PATHS, executor=executor
        ).count()  # Loads the compiled code.
        cluster.client.run(shrink, pause=False)
        with pytest.raises(MemoryLimitError, match=r"7 MB .* worker tcp://127.* rule S.*--memory-limit"):
            answer("S = :a S :a | :a;", ring(20_000), goal=Goal.PATHS, executor=executor).count()
        tune(monkeypatch, workerless_seconds=0.2)
        cluster.client.run(shrink, pause=0.8)
        cluster.until(
            lambda: cluster.client.run_on_scheduler(lambda dask_scheduler: not dask_scheduler.running)
        )
        with pytest.raises(LimitError, match="paused all workers"):
            answer(SIBLINGS, siblings(2), executor=executor).count()

        cluster.kill(cluster.workers[0])
        with pytest.warns(CfpqWarning, match="no worker"), pytest.raises(DatabaseError, match="dask worker"):
            answer(SIBLINGS, siblings(2), executor=executor).count()

        (tmp_path / "cfpq_neo4j-0.0.1.dist-info").mkdir()
        (tmp_path / "cfpq_neo4j-0.0.1.dist-info/METADATA").write_text("Name: cfpq-neo4j\nVersion: 0.0.1\n")
        cluster.add_workers(1, PYTHONPATH=str(tmp_path))
        with pytest.raises(DatabaseError, match=r"worker tcp://127\S+ has cfpq-neo4j 0\.0\.1\. Install"):
            OnCluster(cluster.client)

        cluster.scheduler.kill()
        with pytest.raises(DatabaseError, match="scheduler"):
            answer(SIBLINGS, siblings(2), executor=executor).count()


def test_an_unreachable_scheduler():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(DatabaseError, match=f"No Dask scheduler answers at {address}"):
            OnCluster(address)


@pytest.mark.parametrize("scheduler", ["", 8786, "nonsense://127.0.0.1:1", "tcp://127.0.0.1:port"])
def test_a_bad_address(scheduler):
    with pytest.raises(InputError, match="tcp://HOST:8786"):
        OnCluster(scheduler)


def test_a_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"extra `dask`.*pip install"):
        OnCluster("unused")
