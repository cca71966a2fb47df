"""Syncs beside an application that never rests, pausing and killing them at random.

    python scripts/soak.py [--rounds 200] [--seed 0]

The application creates, edits and deletes nodes and relationships, and keeps its own record of them. Half
of its new nodes are decoys: they get the ids of deleted ones and look much like them, but are in no answer.
After every few commits it checks that its data is whole, and that no derived relationship, label or property
is on a node that was never in an answer. The rounds take turns:

- A plain sync is paused, and perhaps killed. A sync without the application must then leave the exact answer.
- A watch is paused. Once the application rests, it must become exact without its periodic comparison.
- Several callers name each commit's nodes, and are paused. Their last call must leave the exact answer.

The seed fixes the application's choices and the pauses, but not how the two interleave.
"""

import argparse
import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import count
from random import Random

import neo4j
from database_lib import temporary_server

import cfpq_neo4j as cfpq
from cfpq_neo4j.tuning import TUNING

PROGRAM = """
    Reads = @User[active = true] :MEMBER+ :GRANT[right = "read"] @Doc[secret = false];
    Reader(user, count(doc) AS docs) :- Reads(user, doc);
    Audience(doc, count(user) AS readers) :- Reads(user, doc);
    DERIVE :CAN_READ FROM Reads WITH WITNESS;
    DERIVE LABEL :Reader FROM Reader;
    DERIVE PROPERTIES FROM Audience;"""
NAME = "soak"
POPULATION = 80
CALLERS = 3
# These stay, and through them every node that is no decoy is in an answer from its first moment. Otherwise a
# read that mixes two moments could find an answer that never held, which no sync can rule out.
ADMIN, STAFF, HANDBOOK = "admin", "staff", "handbook"

NODES = """MATCH (n) WHERE NOT n:_Cfpq
    RETURN collect([[label IN labels(n) WHERE label <> 'Reader'], n {.*, docs: null, readers: null}])"""
ON_NODES = """MATCH (n) WHERE n:Reader OR n.docs IS NOT NULL OR n.readers IS NOT NULL
    RETURN collect([n.id, n:Reader, n.docs, n.readers])"""
EDGES = """MATCH (a)-[r]->(b) WHERE r.number IS NOT NULL
    RETURN collect([r.number, a.id, type(r), b.id, r.right])"""
TOUCHED = "MATCH (a)-[r:CAN_READ {_cfpq: $name}]->(b) RETURN collect(DISTINCT a.id) + collect(DISTINCT b.id)"
DERIVED = "MATCH (a)-[r]->(b) WHERE r.number IS NULL RETURN collect([a.id, type(r), b.id])"
WRITING = "MATCH (c:_Cfpq {state: 'writing'}) RETURN collect(c.pid)"
STATES = "MATCH (c:_Cfpq) RETURN collect(c.state)"
CREATE = """CALL () { UNWIND $nodes AS node CREATE (n:$(node[0])) SET n = node[1] }
    UNWIND $edges AS edge MATCH (a {id: edge[1]}) MATCH (b {id: edge[3]})
    CREATE (a)-[:$(edge[2]) {number: edge[0], right: edge[4]}]->(b)"""

PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(["cfpq_neo4j.api.database", "cfpq_neo4j.engine"])


class Application:
    """The only writer of the user's data. `nodes` and `edges` are its record of that.

    It calls `tell` with the keys of the nodes that each commit changed.
    """

    def __init__(self, driver: neo4j.Driver, random: Random) -> None:
        self.nodes: dict[str, tuple[str, dict]] = {}
        self.edges: dict[int, tuple[str, str, str, str | None]] = {}
        self.commits = 0
        self.tell: Callable[[list[str]], object] = list
        self._driver = driver
        self._random = random
        self._numbers = count()
        self._decoys: set[str] = set()
        self._ever_answered: set[str] = set()
        nodes = [("User", {"id": ADMIN, "active": True}), ("Group", {"id": STAFF})]
        nodes.append(("Doc", {"id": HANDBOOK, "secret": False}))
        self._create(nodes, [(ADMIN, "MEMBER", STAFF, None), (STAFF, "GRANT", HANDBOOK, "read")])
        while len(self.nodes) < POPULATION:
            self._add_node()

    def work(self, stop: threading.Event) -> None:
        actions = [self._replace_node] * 3 + [self._add_edge, self._delete_edge, self._edit]
        while not stop.wait(0.05):
            for action in self._random.choices(actions, k=5):
                action()
            self.check()

    def check(self) -> None:
        strangers = {*self.ask(TOUCHED), *(row[0] for row in self.ask(ON_NODES))} - self._ever_answered
        assert not strangers, f"derived data touches {strangers}, which were in no answer"
        nodes = {
            own["id"]: (*labels, {name: value for name, value in own.items() if value is not None})
            for labels, own in self.ask(NODES)
        }
        assert nodes == self.nodes, "nodes differ"
        assert sorted(map(tuple, self.ask(EDGES))) == [(n, *edge) for n, edge in self.edges.items()]

    def ask(self, statement: str) -> list:
        return self._driver.execute_query(statement, name=NAME).records[0][0]

    def answer(self) -> set[tuple[str, str]]:
        """The program's answer on the record, by plain search."""
        groups, docs = defaultdict(list), defaultdict(list)
        for source, type_, target, right in self.edges.values():
            if type_ == "MEMBER":
                groups[source].append(target)
            elif right == "read" and self._is("Doc", target, secret=False):
                docs[source].append(target)
        pairs = set()
        for user in (key for key in self.nodes if self._is("User", key, active=True)):
            reached = list(dict.fromkeys(groups[user]))
            for group in reached:
                reached += {outer for outer in groups[group] if outer not in reached}
                pairs.update((user, doc) for doc in docs[group])
        return pairs

    def is_exact(self) -> bool:
        pairs = self.answer()
        on_nodes = [[user, True, docs, None] for user, docs in Counter(user for user, _ in pairs).items()]
        on_nodes += [[doc, False, None, users] for doc, users in Counter(doc for _, doc in pairs).items()]
        wanted = sorted([user, "CAN_READ", doc] for user, doc in pairs), sorted(on_nodes)
        return (sorted(self.ask(DERIVED)), sorted(self.ask(ON_NODES))) == wanted

    @contextmanager
    def working(self) -> Iterator[None]:
        stop = threading.Event()
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(self.work, stop)
            try:
                yield
            finally:
                stop.set()
            running.result()
        self.check()

    def _is(self, label: str, key: str, **properties: bool) -> bool:
        return self.nodes[key][0] == label and properties.items() <= self.nodes[key][1].items()

    def _add_node(self) -> None:
        key = f"n{next(self._numbers)}"
        member, grant = (key, "MEMBER", STAFF, None), (STAFF, "GRANT", key, "read")
        real = [("User", {"active": True}, member), ("Doc", {"secret": False}, grant)] * 2
        real.append(("Group", {}, (STAFF, "MEMBER", key, None)))
        decoys = [
            ("Robot", {"active": True}, member),
            ("User", {"active": False}, member),
            ("Payroll", {"secret": False}, grant),
            ("Doc", {"secret": True}, grant),
            ("Doc", {"secret": False}, (STAFF, "GRANT", key, "none")),
        ]
        is_decoy = self._random.random() < 0.5
        label, properties, edge = self._random.choice(decoys if is_decoy else real)
        self._decoys |= {key} if is_decoy else set()
        self._create([(label, {"id": key, **properties})], [edge])

    def _replace_node(self) -> None:
        key = self._random.choice([key for key in self.nodes if key not in (ADMIN, STAFF, HANDBOOK)])
        del self.nodes[key]
        neighbours = [end for edge in self.edges.values() if key in edge[::2] for end in edge[::2]]
        self.edges = {number: edge for number, edge in self.edges.items() if key not in edge[::2]}
        self._commit(neighbours, "MATCH (n {id: $key}) DETACH DELETE n", key=key)
        self._add_node()

    def _add_edge(self) -> None:
        user, group, other, doc = map(self._real, ("User", "Group", "Group", "Doc"))
        choices = [(user, "MEMBER", group, None), (group, "MEMBER", other, None)]
        choices += [(group, "GRANT", doc, "read"), (user, "CAN_READ", doc, None)]
        self._create([], [self._random.choice(choices)])

    def _delete_edge(self) -> None:
        number = self._random.choice(list(self.edges)[2:])
        self._commit(
            [*self.edges.pop(number)[::2]], "MATCH ()-[r {number: $number}]->() DELETE r", number=number
        )

    def _edit(self) -> None:
        label, name = self._random.choice([("User", "active"), ("Doc", "secret"), ("Doc", "read")])
        key = self._real(label)
        if key not in (ADMIN, HANDBOOK):
            self.nodes[key][1][name] = not self.nodes[key][1].get(name)
            self._commit(
                [key], "MATCH (n {id: $key}) SET n += $properties", key=key, properties=self.nodes[key][1]
            )

    def _real(self, label: str) -> str:
        return self._random.choice([k for k in self.nodes if self._is(label, k) and k not in self._decoys])

    def _create(self, nodes: list[tuple[str, dict]], edges: list[tuple]) -> None:
        numbered = {next(self._numbers): edge for edge in edges}
        self.nodes |= {own["id"]: (label, own) for label, own in nodes}
        self.edges |= numbered
        changed = [own["id"] for _, own in nodes] + [end for edge in edges for end in edge[::2]]
        self._commit(
            changed, CREATE, nodes=nodes, edges=[(number, *edge) for number, edge in numbered.items()]
        )

    def _commit(self, changed: list[str], statement: str, **parameters: object) -> None:
        self._ever_answered.update(end for pair in self.answer() for end in pair)
        self._driver.execute_query(statement, parameters)
        self.commits += 1
        self.tell(changed)


def connect_slowly(uri: str, auth: tuple[str, str]) -> cfpq.Database:
    """Small batches leave time between the read and the last write, as a large graph does."""
    TUNING.write_batch = 20
    warnings.filterwarnings("ignore", "The data kept changing")
    return cfpq.connect(uri, auth=auth)


def sync_once(uri: str, auth: tuple[str, str]) -> None:
    connect_slowly(uri, auth).sync(PROGRAM, NAME)


def watch(uri: str, auth: tuple[str, str]) -> None:
    TUNING.verifying_seconds = 1e6
    list(connect_slowly(uri, auth).watch(PROGRAM, NAME, interval=0.02))


def call(uri: str, auth: tuple[str, str], changes: multiprocessing.Queue) -> None:
    """Names all that has come since its last call, until `None` comes."""
    database, names = connect_slowly(uri, auth), []
    while None not in names:
        names = [changes.get()]
        while not changes.empty():
            names.append(changes.get())
        database.sync(PROGRAM, NAME, changed=[key for keys in names for key in keys or ()])


@contextmanager
def started(job: Callable[..., None], *arguments: object) -> Iterator[multiprocessing.Process]:
    process = PROCESSES.Process(target=job, args=arguments)
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()
    assert process.exitcode in (0, -signal.SIGKILL), "a sync failed"


def pause(process: multiprocessing.Process, random: Random) -> None:
    """For long enough that ids are reused meanwhile."""
    seconds = random.uniform(0.5, 2.5)
    if process.is_alive():
        os.kill(process.pid, signal.SIGSTOP)
        time.sleep(seconds)
        os.kill(process.pid, signal.SIGCONT)


def sync_round(application: Application, login: tuple, random: Random) -> str:
    # A pause does most harm between the read and the last write.
    awaits_writing = random.random() < 0.8
    run, rest = random.uniform(0, 0.1 if awaits_writing else 1), random.choice([None, random.random()])
    with application.working(), started(sync_once, *login) as process:
        while awaits_writing and process.is_alive() and process.pid not in application.ask(WRITING):
            time.sleep(0.02)
        process.join(run)
        pause(process, random)
        process.join(rest)
    with cfpq.connect(login[0], auth=login[1]) as database:
        assert database.sync(PROGRAM, NAME).current
    return f"syncs {'killed' if process.exitcode else 'finished'}"


def watch_round(application: Application, login: tuple, random: Random) -> str:
    with started(watch, *login) as process:
        with application.working():
            time.sleep(random.uniform(1, 2))
            pause(process, random)
            time.sleep(random.random())
        deadline = time.monotonic() + 60
        while not application.is_exact() or application.ask(STATES) != ["complete"]:
            assert time.monotonic() < deadline and process.is_alive(), "a watch did not catch up"
            time.sleep(0.1)
        # It may have been exact by chance, in the middle of catching up.
        time.sleep(0.5)
    return "watches"


def callers_round(application: Application, login: tuple, random: Random) -> str:
    queues = [PROCESSES.Queue() for _ in range(CALLERS)]
    application.tell = lambda keys: queues[application.commits % CALLERS].put(keys)
    with ExitStack() as stack:
        callers = [stack.enter_context(started(call, *login, queue)) for queue in queues]
        with application.working():
            time.sleep(random.uniform(1, 2))
            pause(random.choice(callers), random)
            time.sleep(random.random())
        for queue, caller in zip(queues, callers, strict=True):
            queue.put(None)
            caller.join()
    application.tell = list
    return "rounds of callers"


def soak(driver: neo4j.Driver, uri: str, auth: tuple[str, str], rounds: int, seed: int) -> Counter:
    """Raises `AssertionError` at the first fault. The database must be empty."""
    random, tally = Random(seed), Counter()
    application = Application(driver, Random(random.random()))
    for number in range(rounds):
        one_round = (sync_round, callers_round, watch_round)[number % 3]
        tally[one_round(application, (uri, auth), random)] += 1
        assert application.is_exact(), f"the answer is not exact after a {one_round.__name__}"
        if one_round is watch_round and random.random() < 0.7:
            cfpq.connect(driver).drop(name=NAME)
            assert not application.ask(ON_NODES), "drop left labels or properties"
        application.check()
        tally["commits of the application"] = application.commits
        if number % 10 == 9:
            print(f"round {number + 1}: {dict(tally)}", flush=True)
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with temporary_server(heap="1g") as (server, driver):
        soak(driver, server.uri, server.auth, options.rounds, options.seed)
    print("The user's data stayed whole, nothing false was written, and every quiet sync was exact.")


if __name__ == "__main__":
    main()
